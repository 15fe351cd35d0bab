//! Scratch space within a region.

use std::panic::catch_unwind;

use slab_tls::Region;

use super::{SLAB_BYTES, address, builder};

fn count_words(region: &Region<'_>) -> usize {
    std::iter::from_fn(|| region.alloc(0_u64).ok()).count()
}

#[test]
fn scopes_in_a_loop_reuse_their_memory_while_the_region_keeps_their_results() {
    let slab = builder().warm_limit_bytes(0).build().unwrap();
    let region = slab.region();
    let work = |n: u64| {
        region.scope(|scratch| {
            let numbers = scratch.alloc_slice_fill(1000, n).unwrap();
            (address(numbers), region.alloc(numbers.iter().sum::<u64>()).unwrap())
        })
    };
    let results: Vec<_> = (0..400).map(work).collect();
    assert!(results.iter().zip(0..).all(|((at, sum), n)| (*at, **sum) == (results[0].0, n * 1000)));
    assert_eq!(region.allocated_bytes(), 400 * 8);
    assert_eq!((slab.stats().region_bytes, slab.stats().released_bytes), (3 * SLAB_BYTES, 0));
    assert_eq!(address(region.alloc_bytes(8000).unwrap()), results[0].0);
}

#[test]
fn a_region_and_its_scopes_share_one_limit() {
    let slab = builder().build().unwrap();
    let mut region = slab.region().with_limit_bytes(80_000);
    for _ in 0..2 {
        region.alloc_bytes(8000).unwrap();
        assert_eq!(region.scope(count_words), 9000);
        region.scope(|outer| {
            outer.alloc_bytes(40_000).unwrap();
            assert!(region.alloc_bytes(32_001).is_err());
            region.alloc_bytes(8000).unwrap();
            let inner = outer.scope(count_words);
            assert!((2800..=3000).contains(&inner), "{inner}");
        });
        assert_eq!(count_words(&region), 8000);
        region.reset();
    }
}

#[test]
fn the_last_allocation_still_grows_to_the_limit_after_a_scope() {
    let slab = builder().build().unwrap();
    let region = slab.region().with_limit_bytes(4000);
    region.scope(|_| ());
    let mut numbers = region.vec();
    assert_eq!((0_u64..).take_while(|&n| numbers.push(n).is_ok()).count(), 500);
}

#[test]
fn a_scope_that_panics_gives_back_its_memory_and_its_share_of_the_limit() {
    let slab = builder().build().unwrap();
    let region = slab.region().with_limit_bytes(1 << 20);
    let fail = |scratch: &Region<'_>| {
        scratch.alloc_bytes(100).and_then(|_| scratch.alloc_bytes(500_000)).unwrap();
        panic!("in a scope");
    };
    assert!(catch_unwind(|| region.scope(fail)).is_err());
    assert_eq!(slab.stats().region_bytes, 0);
    assert!(region.alloc_bytes(1 << 20).is_ok());
}

//! Large blocks in the warm reserve, with its periods ended by hand.

use cache_metrics::Observe;

use super::{builder_on, timeless};
use crate::Slab;
use crate::system::Backend;

const MIB: usize = 1 << 20;

fn slabs() -> [Slab; 2] {
    [Backend::best(), Backend::Portable].map(|backend| timeless(builder_on(backend)))
}

fn frame(slab: &Slab, bytes: usize) {
    let region = slab.region();
    let buffer = region.alloc_bytes(bytes).unwrap();
    assert_eq!((buffer[0], buffer[bytes - 1]), (0, 0));
    buffer.fill(1);
}

fn warm_up(slab: &Slab, bytes: usize) {
    (0..2).for_each(|_| frame(slab, bytes));
    assert!(slab.stats().warm_bytes >= bytes as u64);
}

#[test]
fn a_block_goes_back_the_first_time_stays_while_frames_repeat_and_goes_after_the_last() {
    for bytes in [257 << 10, 8 * MIB] {
        for slab in slabs() {
            frame(&slab, bytes);
            assert_eq!(slab.snapshot().bytes, Some(0));
            let released_bytes = slab.stats().released_bytes;
            for _ in 0..5 {
                frame(&slab, bytes);
                assert!(slab.age_reserve());
                let stats = slab.stats();
                assert_eq!(
                    (stats.warm_bytes, stats.released_bytes),
                    (released_bytes, released_bytes)
                );
            }
            assert!(!slab.age_reserve());
            assert_eq!((slab.snapshot().bytes, slab.stats().reserved_bytes), (Some(0), 0));
        }
    }
}

#[test]
fn frames_that_grow_a_vector_come_to_release_nothing() {
    for slab in slabs() {
        let released = [(); 12].map(|()| {
            let region = slab.region();
            let mut chunks = region.vec();
            (0..4000).for_each(|n: u32| chunks.push([n; 256]).unwrap());
            assert!(chunks.iter().zip(0..).all(|(chunk, n)| chunk[0] == n && chunk[255] == n));
            slab.stats().released_bytes
        });
        assert_eq!(released[8], released[11]);
    }
}

#[test]
fn a_lasting_region_does_not_carry_off_a_much_larger_block() {
    for slab in slabs() {
        warm_up(&slab, 8 * MIB);
        let region = slab.region();
        region.alloc_bytes(MIB).unwrap();
        while slab.age_reserve() {}
        assert!(slab.snapshot().bytes < Some(2 * MIB as u64));
    }
}

#[test]
fn warm_blocks_obey_the_cap_and_make_way_for_trim_and_the_limit() {
    let capped = timeless(Slab::builder().warm_limit_bytes(MIB));
    (0..4).for_each(|_| frame(&capped, 2 * MIB));
    assert_eq!(capped.stats().warm_bytes, 0);

    let limited = timeless(Slab::builder().limit_bytes(4 * MIB));
    warm_up(&limited, 2 * MIB);
    assert_eq!(limited.stats().warm_bytes, limited.trim());
    warm_up(&limited, 2 * MIB);
    frame(&limited, 3 * MIB);
}

//! Collections in a region.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec as VecIn;
use test_support::DropLedger;

use super::{builder, slabs};

#[test]
fn vectors_boxes_and_maps_live_in_a_region_and_drop_their_contents() {
    for slab in slabs() {
        let (region, ledger) = (slab.region(), DropLedger::new());
        let (mut map, mut boxes) = (hashbrown::HashMap::new_in(&region), VecIn::new_in(&region));
        for n in 0..20_000 {
            map.insert(&*region.alloc_fmt(format_args!("key {n}")).unwrap(), n);
            boxes.push(Box::new_in((n, ledger.track()), &region));
        }
        assert!(boxes.iter().all(|boxed| map[&*format!("key {}", boxed.0)] == boxed.0));
        drop(boxes);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn the_last_allocation_grows_shrinks_and_is_freed_in_place() {
    let slab = builder().build().unwrap();
    let region = slab.region();
    let mut numbers = VecIn::with_capacity_in(1, &region);
    let start = numbers.as_ptr();
    (0..256_u64).for_each(|n| numbers.push(n));
    assert_eq!((numbers.as_ptr(), region.allocated_bytes()), (start, 2048));
    numbers.truncate(10);
    numbers.shrink_to_fit();
    assert_eq!((numbers.as_ptr(), region.allocated_bytes()), (start, 80));
    drop(numbers);
    assert_eq!(region.allocated_bytes(), 0);
}

#[test]
fn a_large_vector_leaves_no_copies_behind_and_goes_back_when_dropped() {
    let slab = builder().build().unwrap();
    let region = slab.region().with_limit_bytes(9 << 20);
    let mut numbers = VecIn::new_in(&region);
    (0..1 << 20).for_each(|n: u64| numbers.push(n));
    assert!(numbers.try_reserve(1).is_err() && numbers.iter().copied().eq(0..1 << 20));
    assert!(slab.stats().region_bytes < 9 << 20);
    drop(numbers);
    assert!(slab.stats().region_bytes < 1 << 20 && region.allocated_bytes() < 1 << 20);
}

#[test]
fn every_call_of_the_trait_keeps_the_contents_of_every_block() {
    fn bytes<'a>(start: NonNull<u8>, layout: Layout) -> &'a mut [u8] {
        assert!(start.addr().get().is_multiple_of(layout.align()));
        // SAFETY: each block is allocated zeroed or filled, and looked at by one caller at a time.
        unsafe { std::slice::from_raw_parts_mut(start.as_ptr(), layout.size()) }
    }
    for (slab, seed) in slabs().zip(0..) {
        let (region, mut rng) = (&slab.region(), fastrand::Rng::with_seed(seed));
        let mut live: Vec<(NonNull<u8>, Layout, u8)> = Vec::new();
        for _ in 0..4000 {
            let size_bits = if rng.u8(..20) == 0 { 20 } else { rng.u32(..12) };
            let align_bits = if rng.u8(..10) == 0 { rng.u32(..18) } else { rng.u32(..5) };
            let new =
                Layout::from_size_align(rng.usize(..1 << size_bits), 1 << align_bits).unwrap();
            let start = if live.len() < rng.usize(1..30) {
                region.allocate_zeroed(new).unwrap().cast()
            } else {
                let at = if rng.bool() { live.len() - 1 } else { rng.usize(..live.len()) };
                let (start, old, stamp) = live.remove(at);
                assert!(*bytes(start, old) == vec![stamp; old.size()]);
                // SAFETY: the block is live, has this layout, and is used only through the result.
                let moved = unsafe {
                    match rng.u8(..3) {
                        0 => {
                            region.deallocate(start, old);
                            continue;
                        }
                        _ if new.size() >= old.size() => region.grow_zeroed(start, old, new),
                        _ => region.shrink(start, old, new),
                    }
                };
                let mut expected = vec![stamp; old.size()];
                expected.resize(new.size(), 0);
                assert!(*bytes(moved.unwrap().cast(), new) == expected);
                moved.unwrap().cast()
            };
            let stamp = rng.u8(1..);
            bytes(start, new).fill(stamp);
            live.push((start, new, stamp));
        }
    }
}

#[test]
fn a_large_block_that_shrinks_and_regrows_is_counted_once() {
    const BYTES: usize = 1 << 20;
    let slab = builder().build().unwrap();
    for small in [8, 100_000, 600_000] {
        let region = slab.region().with_limit_bytes(BYTES);
        let mut bytes = VecIn::<u8, _>::with_capacity_in(BYTES, &region);
        bytes.extend_from_slice(b"contents");
        for _ in 0..10 {
            bytes.shrink_to(small);
            bytes.try_reserve_exact(BYTES - bytes.len()).unwrap();
            assert_eq!((region.allocated_bytes(), &*bytes), (BYTES, &b"contents"[..]));
        }
        bytes.shrink_to(small);
        drop(bytes);
        assert_eq!((region.allocated_bytes(), slab.stats().region_bytes), (0, 0));
    }
}

#[test]
fn a_large_block_that_shrinks_to_nothing_is_freed() {
    const BYTES: usize = 1 << 20;
    let slab = builder().build().unwrap();
    let region = slab.region().with_limit_bytes(BYTES);
    let mut bytes = VecIn::<u8, _>::new_in(&region);
    for _ in 0..3 {
        bytes.try_reserve_exact(BYTES).unwrap();
        bytes.shrink_to_fit();
        assert_eq!((region.allocated_bytes(), slab.stats().region_bytes), (0, 0));
    }
}

use std::alloc::Layout;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};

use slab_tls::{AllocError, EpochGuard, OwnedRegion, OwnedSyncRegion, Region, RegionError, Slab};
use test_support::DropLedger;

use super::{SLAB_BYTES, address, builder, slabs};

fn slab() -> Slab {
    builder().build().unwrap()
}

#[test]
fn the_types_have_the_traits_that_tasks_need() {
    fn shared<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    fn spawnable<T: Send + Unpin + UnwindSafe + 'static>() {}
    shared::<(Slab, EpochGuard<'_>, slab_tls::Builder, OwnedSyncRegion)>();
    spawnable::<OwnedRegion>();
}

#[test]
fn no_two_allocations_overlap_at_any_size_and_alignment() {
    for (slab, seed) in slabs().zip(0..) {
        let (mut rng, mut regions) =
            (fastrand::Rng::with_seed(seed), [slab.region(), slab.region()]);
        for round in 0..12 {
            let (mut ranges, mut sizes) = (BTreeMap::new(), [0; 2]);
            for _ in 0..600 {
                let [size_bits, align_bits] =
                    [20, 21].map(|most| rng.u32(..=most).min(rng.u32(..=most)));
                let layout =
                    Layout::from_size_align(rng.usize(..=1 << size_bits), 1 << align_bits).unwrap();
                let which = rng.usize(..2);
                let start = regions[which].alloc_layout(layout).unwrap();
                let (at, size, stamp) = (start.addr().get(), layout.size(), rng.u8(..));
                assert!(at.is_multiple_of(layout.align()));
                // SAFETY: the memory is new and of this size.
                unsafe { start.write_bytes(stamp, size) };
                let below = ranges.range(..at + size).next_back();
                assert!(
                    size == 0
                        || below.is_none_or(|(at_below, &(_, size, _))| at_below + size <= at)
                );
                ranges.extend((size > 0).then_some((at, (start, size, stamp))));
                sizes[which] += size;
            }
            for (start, size, stamp) in ranges.into_values() {
                // SAFETY: it was written above, and its region has not been reset.
                let bytes = unsafe { std::slice::from_raw_parts(start.as_ptr(), size) };
                assert!(bytes == vec![stamp; size]);
            }
            assert!(
                regions.iter().zip(sizes).all(|(region, size)| region.allocated_bytes() >= size)
            );
            regions[0].reset();
            regions[1] = slab.region();
            if round % 5 == 0 {
                slab.trim();
            }
        }
        drop(regions);
        assert_eq!(slab.stats().slabs, 0);
    }
}

#[test]
fn sizes_around_the_end_of_a_block_fit() {
    let slab = slab();
    for len in [4096, 8192, 256 << 10, 260 << 10].into_iter().flat_map(|edge| edge - 72..edge + 9) {
        let region = slab.region();
        let (first, next) = (region.alloc_bytes(len).unwrap(), region.alloc(u64::MAX).unwrap());
        first.fill(1);
        assert_eq!((*next, region.allocated_bytes()), (u64::MAX, len.next_multiple_of(8) + 8));
    }
}

#[test]
fn strings_and_slices_of_every_short_length_are_copied_exactly() {
    let slab = slab();
    let (region, text) = (slab.region(), String::from_iter((b'!'..=b'~').map(char::from)));
    let numbers = Vec::from_iter(0..40_u16);
    let texts = Vec::from_iter((0..80).map(|len| region.alloc_str(&text[3..3 + len]).unwrap()));
    let slices =
        Vec::from_iter((0..40).map(|len| region.alloc_slice_copy(&numbers[..len]).unwrap()));
    assert!(texts.into_iter().zip(0..).all(|(copy, len)| *copy == text[3..3 + len]));
    assert!(slices.into_iter().zip(0..).all(|(copy, len)| *copy == numbers[..len]));
}

#[test]
fn zero_sized_values_take_nothing_and_over_aligned_ones_are_aligned() {
    #[derive(Clone, Copy)]
    #[repr(align(8192))]
    struct Aligned<T>(T);
    let slab = slab();
    let region = slab.region().with_limit_bytes(0);
    assert!(address(region.alloc(Aligned(())).unwrap()).is_multiple_of(8192));
    assert!(address(region.alloc_slice_copy::<Aligned<u8>>(&[]).unwrap()).is_multiple_of(8192));
    assert_eq!(region.alloc_slice_copy(&[(); usize::MAX]).unwrap().len(), usize::MAX);
    assert_eq!(
        region.alloc_slice_from_iter((0..99).filter(|n| n % 3 == 0).map(drop)).unwrap().len(),
        33
    );
    assert_eq!(region.alloc_str("").unwrap(), "");
    assert_eq!(slab.stats().reserved_bytes, 0);

    let region = slab.region();
    let slice = region.alloc_slice_from_iter((0..70_u8).filter(|_| true).map(Aligned)).unwrap();
    assert!(address(slice).is_multiple_of(8192) && slice.iter().map(|item| item.0).eq(0..70));
}

#[test]
fn no_destructor_runs_on_reset_or_drop() {
    struct Loud;
    impl Drop for Loud {
        fn drop(&mut self) {
            panic!("a region ran a destructor");
        }
    }
    let slab = slab();
    let mut region = slab.region();
    for _ in 0..2 {
        region.reset();
        region.alloc((Loud, 1)).unwrap();
        region.alloc_with(|| (Loud, 2)).unwrap();
        region.alloc_slice_from_iter([(Loud, 3), (Loud, 4)]).unwrap();
    }
}

#[test]
fn closures_iterators_and_formatters_may_use_the_region() {
    struct Nested<'r>(&'r Region<'r>, &'r Cell<&'r str>);
    impl fmt::Display for Nested<'_> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.1.set(self.0.alloc_fmt(format_args!("{:>100}", 1)).unwrap());
            f.write_str(self.1.get())
        }
    }
    let slab = slab();
    let region = slab.region();
    let outer = region.alloc_with(|| (1, region.alloc_bytes(10_000).unwrap(), 2)).unwrap();
    let name = |n: u32| &*region.alloc_fmt(format_args!("name {n}")).unwrap();
    let names = region.alloc_slice_from_iter((0..30_000).filter(|_| true).map(name)).unwrap();
    let inner = Cell::new("");
    let text = region.alloc_fmt(format_args!("<{0}|{0}>", Nested(&region, &inner))).unwrap();
    assert_eq!(
        (&*text, inner.get()),
        (&*format!("<{0:>100}|{0:>100}>", 1), &*format!("{:>100}", 1))
    );
    assert!(names.iter().zip(0..).all(|(name, n)| *name == format!("name {n}")));
    assert_eq!((outer.0, &*outer.1, outer.2, names.len()), (1, &[0; 10_000][..], 2, 30_000));
}

#[test]
fn an_iterator_that_lies_about_its_length_gives_what_it_yields() {
    struct Liar(std::ops::Range<u32>, usize);
    impl Iterator for Liar {
        type Item = u32;
        fn next(&mut self) -> Option<u32> {
            self.0.next()
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.1, Some(self.1))
        }
    }
    let slab = slab();
    let region = slab.region();
    let slices = [0, 3, 1000].map(|hint| region.alloc_slice_from_iter(Liar(0..100, hint)).unwrap());
    assert!(slices.iter().all(|slice| slice.iter().copied().eq(0..100)));
    let absurd = region.alloc_slice_from_iter(Liar(0..1, usize::MAX));
    assert_eq!(absurd, Err(AllocError::OutOfMemory { value: () }));
}

#[test]
fn a_panic_or_a_refusal_drops_what_was_collected_and_leaves_the_region_usable() {
    let (slab, ledger) = (slab(), DropLedger::new());
    let region = slab.region().with_limit_bytes(10_000);
    let kept = region.alloc_str("kept").unwrap();
    let failing = (0..).map(|n| if n < 50 { ledger.track() } else { panic!("in an iterator") });
    let collect =
        AssertUnwindSafe(|| region.alloc_slice_from_iter(failing.take_while(|_| true)).is_ok());
    assert!(catch_unwind(collect).is_err());
    assert!(region.alloc_slice_from_iter(std::iter::from_fn(|| Some(ledger.track()))).is_err());
    ledger.assert_all_dropped_once();
    assert!(catch_unwind(|| region.alloc_with::<u8>(|| panic!("in a closure")).is_ok()).is_err());
    assert_eq!((&*kept, region.alloc(5)), ("kept", Ok(&mut 5)));
}

#[test]
fn a_formatter_that_fails_or_hides_a_failure_gives_an_error() {
    let slab = slab();
    let region = slab.region().with_limit_bytes(100);
    let failing = fmt::from_fn(|_| Err(fmt::Error));
    assert_eq!(region.alloc_fmt(format_args!("a{failing}")), Err(AllocError::Format { value: () }));
    let hiding = fmt::from_fn(|f| f.write_str(&"x".repeat(200)).or(Ok(())));
    let error = region.alloc_fmt(format_args!("a{hiding}b")).unwrap_err();
    assert_eq!(error.to_string(), "the region's limit of 100 bytes is reached");
    assert_eq!(region.allocated_bytes(), 0);
}

#[test]
fn a_regions_limit_is_filled_exactly_and_survives_a_reset() {
    let slab = slab();
    for limit_bytes in [8, 1000, 100_000] {
        let mut region = slab.region().with_limit_bytes(limit_bytes);
        for _ in 0..2 {
            assert_eq!((0_u64..).map_while(|n| region.alloc(n).ok()).count(), limit_bytes / 8);
            assert_eq!(
                region.alloc(7),
                Err(AllocError::RegionLimitReached { value: 7, limit_bytes })
            );
            assert!(region.alloc_with::<u8>(|| unreachable!()).is_err());
            assert!(region.alloc_bytes(1 << 20).is_err());
            assert!(slab.stats().region_bytes < limit_bytes as u64 + 2 * SLAB_BYTES);
            region.reset();
        }
    }
    let region = slab.region().with_limit_bytes(1000);
    assert_eq!(region.alloc_slice_from_iter((0..125_u64).filter(|_| true)).unwrap().len(), 125);
}

#[test]
fn the_allocators_limit_applies_to_regions_and_absurd_sizes_are_errors() {
    let limit_bytes = 5 * 4096;
    let limited = builder().limit_bytes(limit_bytes).build().unwrap();
    let region = limited.region();
    assert_eq!(
        region.alloc_bytes(1 << 20),
        Err(AllocError::LimitReached { value: (), limit_bytes })
    );
    assert_eq!(std::iter::from_fn(|| region.alloc([0_u8; 2000]).ok()).count(), 10);
    assert_eq!(limited.stats().region_bytes, limit_bytes as u64);

    let slab = slab();
    let region = slab.region();
    for len in [isize::MAX as usize - 4096, isize::MAX as usize, usize::MAX] {
        assert_eq!(region.alloc_bytes(len), Err(AllocError::OutOfMemory { value: () }));
    }
    assert_eq!((region.allocated_bytes(), slab.stats().slabs), (0, 0));
}

#[test]
fn reset_keeps_one_block_and_uses_it_again() {
    for slab in slabs() {
        let mut region = slab.region();
        (0..2000).for_each(|_| region.alloc_bytes(1000).unwrap().fill(1));
        region.alloc_bytes(1 << 20).unwrap();
        region.reset();
        assert_eq!((region.allocated_bytes(), slab.stats().region_bytes), (0, 256 << 10));
        assert!(region.alloc_bytes(200_000).unwrap().iter().all(|&byte| byte == 0));
        assert_eq!(slab.stats().region_bytes, 256 << 10);
    }
}

#[test]
fn slices_are_filled_with_a_value_or_from_their_indices() {
    let slab = slab();
    let region = slab.region().with_limit_bytes(1000);
    assert_eq!(region.alloc_slice_fill(3, "a").unwrap(), ["a"; 3]);
    let made = region.alloc_slice_fill_with(3, |index| *region.alloc(index * 2).unwrap());
    assert_eq!(made.unwrap(), [0, 2, 4]);
    assert!(region.alloc_slice_fill(1000, 0_u8).is_err());
    assert!(region.alloc_slice_fill_with::<u8>(1000, |_| unreachable!()).is_err());
    assert!(region.alloc_slice_fill(usize::MAX, 0_u64).is_err());
}

#[test]
fn every_refusal_converts_to_a_region_error_that_says_the_same() {
    let epoch = slab().open_epoch().unwrap();
    let (value, limit_bytes) = ("borrowed", 8);
    let closed = AllocError::EpochClosed { value, epoch };
    for (error, expected) in [
        (AllocError::OutOfMemory { value }, RegionError::OutOfMemory),
        (AllocError::Format { value }, RegionError::Format),
        (
            AllocError::LimitReached { value, limit_bytes },
            RegionError::LimitReached { limit_bytes },
        ),
        (
            AllocError::RegionLimitReached { value, limit_bytes },
            RegionError::RegionLimitReached { limit_bytes },
        ),
        (closed, RegionError::Epoch(closed.split().1)),
    ] {
        assert_eq!(RegionError::from(error), expected);
        assert_eq!(error.to_string(), expected.to_string());
    }
}

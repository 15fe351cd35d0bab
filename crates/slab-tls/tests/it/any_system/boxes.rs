use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use slab_tls::{AllocError, Epoch, Slab, SlabBox};
use test_support::{DropLedger, watchdog};

use super::{address, fill, slabs};

#[test]
fn a_box_owns_its_value_and_drops_it_once() {
    for slab in slabs() {
        let (epoch, ledger) = (slab.open_epoch().unwrap(), DropLedger::new());
        let mut boxed = slab.alloc(epoch, (1, ledger.track())).unwrap();
        boxed.0 += 1;
        assert_eq!((boxed.0, slab.len(), ledger.live()), (2, 1, 1));
        drop(boxed);
        assert!(slab.is_empty());

        let moved = SlabBox::into_inner(slab.alloc(epoch, ledger.track()).unwrap());
        assert_eq!((slab.len(), ledger.live()), (0, 1));
        drop(moved);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn zero_sized_values_are_counted_and_dropped() {
    thread_local!(static DROPS: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });
    #[repr(align(64))]
    struct Nothing;
    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + 1);
        }
    }
    for slab in slabs() {
        DROPS.set(0);
        let epoch = slab.open_epoch().unwrap();
        let [boxed, freed, owned] = [(); 3].map(|()| slab.alloc(epoch, Nothing).unwrap());
        assert_eq!((slab.len(), address(&*boxed) % 64), (3, 0));
        let [freed, owned] = [freed, owned].map(SlabBox::into_handle);
        assert_ne!(freed, owned);
        drop(boxed);
        slab.free(freed).unwrap();
        assert_eq!(DROPS.get(), 2);
        drop(slab);
        assert_eq!(DROPS.get(), 3);
    }
}

#[test]
fn aligned_types_are_aligned_in_every_class() {
    #[repr(align(64))]
    struct Line<const N: usize>([u8; N]);
    #[repr(align(32))]
    struct Half<const N: usize>([u8; N]);
    fn check<T>(slab: &Slab, epoch: Epoch, make: fn() -> T) {
        let boxes: Vec<_> = (0..150).map(|_| slab.alloc(epoch, make()).unwrap()).collect();
        assert!(boxes.iter().all(|boxed| address(&**boxed).is_multiple_of(align_of::<T>())));
    }
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        macro_rules! check {
            ($($size:literal)*) => {$(
                check(&slab, epoch, || Line([1; $size]));
                check(&slab, epoch, || Half([1; $size]));
            )*};
        }
        check!(1 65 97 129 193 257 385 513 768);
    }
}

#[test]
fn a_value_that_fits_no_class_is_handed_back() {
    #[derive(Debug, PartialEq)]
    #[repr(align(128))]
    struct Wide(u8);
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let error = slab.alloc(epoch, [7_u8; 769]).unwrap_err();
        assert_eq!(error, AllocError::TooLarge { value: [7; 769], size_bytes: 769 });
        assert!(error.to_string().contains("769 bytes"));
        let error = slab.alloc(epoch, Wide(3)).unwrap_err();
        assert_eq!(error, AllocError::OverAligned { value: Wide(3), align_bytes: 128 });
        assert_eq!(error.into_value(), Wide(3));
        for size_bytes in [769, usize::MAX] {
            let error = slab.alloc_bytes(epoch, size_bytes).unwrap_err();
            assert_eq!(error, AllocError::TooLarge { value: (), size_bytes });
        }
        assert_eq!(slab.stats().reserved_bytes, 0);
    }
}

#[test]
fn bytes_never_show_an_earlier_object() {
    for slab in slabs() {
        let (mut seen, mut reused) = (HashSet::new(), 0);
        // The second epoch gets the slabs that the first released.
        for _ in 0..2 {
            let epoch = slab.open_epoch().unwrap();
            for len in (0..=768).chain((0..=768).rev()) {
                let mut bytes = slab.alloc_bytes(epoch, len).unwrap();
                assert_eq!(*bytes, *vec![0; len]);
                bytes.fill(0xff);
                reused += usize::from(!seen.insert(address(&*bytes)));
            }
            slab.close_epoch(epoch).unwrap();
        }
        assert!(reused > 1000);
    }
}

#[test]
fn a_destructor_that_panics_still_frees_its_slot() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("in a destructor");
        }
    }
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let [boxed, owned] = [(); 2].map(|()| slab.alloc(epoch, Bomb).unwrap());
        let handle = SlabBox::into_handle(owned);
        assert!(catch_unwind(AssertUnwindSafe(|| drop(boxed))).is_err());
        assert!(catch_unwind(|| slab.free(handle)).is_err());
        assert_eq!(*slab.alloc(epoch, 5).unwrap(), 5);
        assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 0);
    }
}

#[test]
fn a_destructor_may_use_the_allocator_and_close_its_own_epoch() {
    struct Meddler<'a>(&'a Slab, Epoch);
    impl Drop for Meddler<'_> {
        fn drop(&mut self) {
            drop(fill(self.0, self.1, 100));
            self.0.trim();
            assert_eq!(self.0.stats().live_objects, 1);
            assert_eq!(self.0.close_epoch(self.1).unwrap().live_objects, 1);
        }
    }
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        watchdog(|| drop(slab.alloc(epoch, Meddler(&slab, epoch)).unwrap()));
        assert_eq!(slab.stats().slabs, 0);
    }
}

#[test]
fn two_allocators_on_one_thread_keep_their_slots_apart() {
    for (one, other) in slabs().zip(slabs()) {
        let epochs = [one.open_epoch().unwrap(), other.open_epoch().unwrap()];
        let place = address(&*one.alloc(epochs[0], [0_u64; 16]).unwrap());
        let kept = fill(&other, epochs[1], 300);
        assert!(kept.iter().all(|object| address(&**object) != place));
        assert_eq!((one.len(), other.len()), (0, 300));
        drop(one);
        assert!(kept.iter().zip(0..).all(|(object, stamp)| **object == [stamp; 16]));
        assert_eq!(*other.alloc(epochs[1], 1).unwrap(), 1);
    }
}

#[test]
fn objects_beyond_the_first_run_of_address_space_are_like_any_other() {
    let slab = super::builder().build().unwrap();
    let epoch = slab.open_epoch().unwrap();
    let alloc = |stamp: u32| SlabBox::into_handle(slab.alloc(epoch, [stamp; 192]).unwrap());
    let handles: Vec<_> = (0..35_000).map(alloc).collect();
    assert_eq!(slab.stats().reserved_bytes, 3 * (16 << 20));
    slab.close_epoch(epoch).unwrap();
    for (handle, stamp) in handles.into_iter().zip(0..) {
        assert_eq!(*slab.take(handle).unwrap(), [stamp; 192]);
    }
    assert_eq!(slab.stats().slabs, 0);
}

#[test]
fn boxes_compare_and_hash_as_their_objects_do() {
    let slab = super::builder().build().unwrap();
    let epoch = slab.open_epoch().unwrap();
    let boxes = || [3, 1, 3, 2].map(|n| slab.alloc(epoch, n).unwrap());
    let hashed = std::collections::HashSet::from(boxes());
    assert!(hashed.len() == 3 && hashed.contains(&2) && !hashed.contains(&4));
    let sorted = std::collections::BTreeSet::from(boxes());
    assert!(sorted.iter().map(|boxed| **boxed).eq(1..=3));
    let [three, one, ..] = boxes();
    assert!(one < three && one != three);
    assert_eq!(format!("{one:p}"), format!("{:p}", &*one));
}

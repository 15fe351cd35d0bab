//! Address space.

use slab_tls::{HandleError, SlabBox};

use super::{builder, fill, slabs};

#[test]
fn small_epochs_and_regions_take_little_address_space_and_trim_gives_it_back() {
    let slab = builder().limit_bytes(64 << 20).build().unwrap();
    let epochs: Vec<_> = (0..10_000).map(|_| slab.open_epoch().unwrap()).collect();
    let boxes: Vec<_> = epochs.iter().map(|&epoch| slab.alloc(epoch, 7_u64).unwrap()).collect();
    assert!(slab.stats().reserved_bytes <= 10_000 * (8 << 10));
    drop(boxes);
    epochs.into_iter().for_each(|epoch| _ = slab.close_epoch(epoch).unwrap());
    slab.trim();
    assert_eq!(slab.stats().reserved_bytes, 0);

    let regions: Vec<_> = (0..10_000).map(|_| slab.region()).collect();
    regions.iter().for_each(|region| _ = region.alloc(7_u64).unwrap());
    assert!(slab.stats().reserved_bytes <= 10_000 * (8 << 10));
}

#[test]
fn trim_unmaps_around_a_survivor_and_under_an_open_epoch() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let mut objects = fill(&slab, epoch, 250_000);
        let survivor = objects.swap_remove(125_000);
        drop(objects);
        assert_eq!(slab.stats().reserved_bytes, 48 << 20);
        slab.trim();
        assert_eq!(slab.stats().reserved_bytes, 16 << 20);
        assert!(fill(&slab, epoch, 250_000).iter().zip(0..).all(|(object, n)| **object == [n; 16]));
        assert_eq!((*survivor, slab.stats().reserved_bytes), ([125_000; 16], 48 << 20));
    }
}

#[test]
fn a_handle_stays_stale_when_its_run_is_unmapped_and_mapped_again() {
    for slab in slabs() {
        let (epoch, mut stale) = (slab.open_epoch().unwrap(), Vec::new());
        for number in 0..5 {
            let handle = SlabBox::into_handle(slab.alloc(epoch, number).unwrap());
            assert!(stale.iter().all(|&old| slab.free(old) == Err(HandleError::Stale)));
            assert_eq!(*slab.take(handle).unwrap(), number);
            stale.push(handle);
            slab.trim();
            assert!(slab.stats().reserved_bytes < 2 << 20);
            assert!(stale.iter().all(|&old| slab.get(old).err() == Some(HandleError::Stale)));
        }
    }
}

//! Slots that run out of generations.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use crate::class::{Class, MAX_SIZE, SLAB_BYTES};
use crate::pages::{GENERATION_SHIFT, Slot};
use crate::{HandleError, Slab, SlabBox};

fn slot_of<T>(object: &T) -> Slot {
    // SAFETY: each test passes an object that is in a slab.
    unsafe { Slot::from_address(NonNull::from(object).cast()) }
}

/// Lets the slot of `boxed` have one more handle, as four billion earlier ones would.
fn wear_out<T>(boxed: &SlabBox<'_, T>) -> Slot {
    let slot = slot_of::<T>(boxed);
    let word = &slot.page().words()[slot.index(Class::of(size_of::<T>()).unwrap())];
    word.store(u64::from(u32::MAX - 1) << GENERATION_SHIFT, Relaxed);
    slot
}

#[test]
fn a_slot_retires_rather_than_let_its_generation_wrap() {
    let slab = Slab::new();
    let epoch = slab.open_epoch().unwrap();
    let boxed = slab.alloc(epoch, String::from("kept")).unwrap();
    let worn = wear_out(&boxed);
    let last = SlabBox::into_handle(boxed);
    assert_eq!(slot_of(&*slab.get(last).unwrap()), worn);

    let moved = SlabBox::into_handle(slab.take(last).unwrap());
    assert_ne!(slot_of(&*slab.get(moved).unwrap()), worn);
    assert_eq!(slab.free(last), Err(HandleError::Stale));
    assert_eq!(slab.stats().epochs[0].live_objects, 1);
    assert_eq!(*slab.take(moved).unwrap(), "kept");

    slab.trim();
    let others: Vec<_> = (0..200).map(|n| slab.alloc(epoch, n).unwrap()).collect();
    assert!(others.iter().all(|other| slot_of(&**other) != worn));
    drop(others);
    assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 0);
    let next = slab.alloc(slab.open_epoch().unwrap(), 0).unwrap();
    assert_ne!(slot_of(&*next).page(), worn.page());
}

#[test]
fn an_object_leaves_a_retired_slot_even_in_a_closed_epoch_at_the_limit() {
    let slab = Slab::builder().limit_bytes(SLAB_BYTES).build().unwrap();
    let epoch = slab.open_epoch().unwrap();
    let boxes = [0, 1, 2, 3, 4].map(|n| slab.alloc(epoch, [n as u8; MAX_SIZE]).unwrap());
    slab.close_epoch(epoch).unwrap();
    let renew = |boxed| {
        wear_out(&boxed);
        SlabBox::into_handle(slab.take(SlabBox::into_handle(boxed)).unwrap())
    };
    for (handle, n) in boxes.map(renew).into_iter().zip(0..) {
        assert_eq!(*slab.take(handle).unwrap(), [n; MAX_SIZE]);
    }
    assert_eq!((slab.len(), slab.stats().slabs), (0, 0));
}

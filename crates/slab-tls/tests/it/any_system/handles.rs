use std::collections::HashSet;
use std::panic::catch_unwind;

use slab_tls::{Handle, HandleError, Slab, SlabBox};
use test_support::DropLedger;

use super::{Object, address, slabs};

fn assert_refused<T: Sync>(slab: &Slab, handle: Handle<T>, error: HandleError) {
    assert_eq!(slab.get(handle).err(), Some(error));
    assert_eq!(slab.get_mut(handle).err(), Some(error));
    assert_eq!(slab.take(handle).err(), Some(error));
    assert_eq!(slab.free(handle), Err(error));
}

#[test]
fn handles_are_small_and_travel_between_threads() {
    fn is_plain<T: Copy + Send + Sync + 'static>() {}
    is_plain::<Handle<std::cell::Cell<u8>>>();
    assert_eq!(size_of::<Option<Handle<Object>>>(), 16);
    assert_eq!(size_of::<Handle<[u8]>>(), 16);
    assert_eq!(size_of::<Option<SlabBox<'_, Object>>>(), size_of::<usize>());
}

#[test]
fn take_invalidates_every_copy() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let handle = SlabBox::into_handle(slab.alloc(epoch, String::from("one")).unwrap());
        let mut boxed = slab.take(handle).unwrap();
        assert_refused(&slab, handle, HandleError::Stale);
        boxed.push('!');
        let again = SlabBox::into_handle(boxed);
        assert_refused(&slab, handle, HandleError::Stale);
        assert_eq!(*slab.get(again).unwrap(), "one!");
        slab.free(again).unwrap();
        assert_refused(&slab, again, HandleError::Stale);
    }
}

#[test]
fn a_stale_handle_never_reaches_the_slots_next_occupant() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let first = slab.alloc(epoch, 1_u64).unwrap();
        let place = address(&*first);
        let stale = SlabBox::into_handle(first);
        slab.free(stale).unwrap();
        let next = slab.alloc(epoch, String::from("next")).unwrap();
        assert_eq!(address(&*next), place);
        assert_refused(&slab, stale, HandleError::Stale);
        let next = SlabBox::into_handle(next);
        assert_refused(&slab, stale, HandleError::Stale);
        assert_eq!(*slab.take(next).unwrap(), "next");
    }
}

#[test]
fn generations_do_not_repeat_when_a_slab_is_released_and_reused_for_another_class() {
    for slab in slabs() {
        let (mut stale, mut pages) = (HashSet::<Handle<[u8]>>::new(), HashSet::new());
        for round in 0..30 {
            let epoch = slab.open_epoch().unwrap();
            let alloc = || slab.alloc_bytes(epoch, [64, 768, 96][round % 3]).unwrap();
            let boxes = [(); 5].map(|()| alloc());
            pages.extend(boxes.iter().map(|bytes| address(&**bytes) / 4096));
            // Every fourth round leaves the words alone, and must not lower the slab's mark.
            let fresh: Vec<_> =
                boxes.into_iter().filter(|_| round % 4 != 3).map(SlabBox::into_handle).collect();
            assert!(stale.iter().all(|&old| slab.free(old) == Err(HandleError::Stale)));
            for handle in fresh {
                slab.free(handle).unwrap();
                assert!(stale.insert(handle));
            }
            assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 0);
            assert!(stale.iter().all(|&old| slab.get(old).err() == Some(HandleError::Stale)));
        }
        assert!(pages.len() < 10, "the slabs were reused");
    }
}

#[test]
fn another_allocators_handle_is_refused_even_for_the_same_place() {
    for (one, other) in slabs().zip(slabs()) {
        let number = one.alloc(one.open_epoch().unwrap(), 7_usize).unwrap();
        let text = other.alloc(other.open_epoch().unwrap(), String::from("text")).unwrap();
        assert_eq!(address(&*number) % (16 << 20), address(&*text) % (16 << 20));
        let (number, text) = (SlabBox::into_handle(number), SlabBox::into_handle(text));
        assert_refused(&one, text, HandleError::Foreign);
        assert_refused(&other, number, HandleError::Foreign);
        assert_eq!(*other.get(text).unwrap(), "text");
        drop(one);
        assert_refused(&super::builder().build().unwrap(), number, HandleError::Foreign);
    }
}

#[test]
fn a_reader_pins_the_slot_until_the_last_is_done() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let handle = SlabBox::into_handle(slab.alloc(epoch, 9).unwrap());
        let readers = [slab.get(handle).unwrap(), slab.get(handle).unwrap()];
        slab.close_epoch(epoch).unwrap();
        for reader in readers {
            assert_eq!(slab.take(handle).err(), Some(HandleError::Busy));
            assert_eq!(slab.free(handle), Err(HandleError::Busy));
            assert_eq!(*reader, 9);
        }
        assert_eq!(slab.free(handle), Ok(()));
    }
}

#[test]
fn leaked_readers_never_overflow_the_count() {
    let slab = super::builder().build().unwrap();
    let handle = SlabBox::into_handle(slab.alloc(slab.open_epoch().unwrap(), 9).unwrap());
    let first = slab.get(handle).unwrap();
    let leaked = (0..1 << 21).map_while(|_| slab.get(handle).ok()).map(std::mem::forget).count();
    assert_eq!(leaked, (1 << 20) - 2);
    assert_refused(&slab, handle, HandleError::Busy);
    drop(first);
    assert_eq!(*slab.get(handle).unwrap(), 9);
}

#[test]
fn dropping_the_allocator_drops_what_its_handles_still_own_and_nothing_else() {
    for slab in slabs() {
        let ledger = DropLedger::new();
        let epochs = [slab.open_epoch().unwrap(), slab.open_epoch().unwrap()];
        let alloc = |n: usize| slab.alloc(epochs[n % 2], ledger.track()).unwrap();
        let handles: Vec<_> = (0..300).map(alloc).map(SlabBox::into_handle).collect();
        slab.close_epoch(epochs[0]).unwrap();
        handles[..100].iter().for_each(|&handle| slab.free(handle).unwrap());
        // These have no destructor, and take the slots of objects that had one.
        (0..100).for_each(|n| _ = SlabBox::into_handle(slab.alloc(epochs[1], n).unwrap()));
        let taken = SlabBox::into_inner(slab.take(handles[100]).unwrap());
        assert_eq!(ledger.live(), 200);
        drop(slab);
        assert_eq!(ledger.live(), 1);
        drop(taken);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn a_destructor_that_panics_while_the_allocator_drops_does_not_stop_the_others() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("in a destructor");
        }
    }
    let (slab, ledger) = (super::builder().build().unwrap(), DropLedger::new());
    let epoch = slab.open_epoch().unwrap();
    for _ in 0..3 {
        _ = SlabBox::into_handle(slab.alloc(epoch, (Bomb, ledger.track())).unwrap());
    }
    assert!(catch_unwind(|| drop(slab)).is_err());
    ledger.assert_all_dropped_once();
}

#[test]
fn a_writer_has_the_object_to_itself_and_keeps_every_copy_of_the_handle_valid() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let handle = SlabBox::into_handle(slab.alloc(epoch, String::from("one")).unwrap());
        let reader = slab.get(handle).unwrap();
        assert_eq!(slab.get_mut(handle).err(), Some(HandleError::Busy));
        drop(reader);
        let mut writer = slab.get_mut(handle).unwrap();
        writer.push('!');
        assert_refused(&slab, handle, HandleError::Busy);
        drop(writer);
        assert_eq!(*slab.get(handle).unwrap(), "one!");
        assert_eq!(*slab.take(handle).unwrap(), "one!");
    }
}

//! Slabs that one thread owns, and what other threads can still do with them.

use std::collections::HashSet;
use std::sync::mpsc::{Sender, channel};
use std::thread;

use slab_tls::{Slab, SlabBox};
use test_support::watchdog;

use crate::cache::fill;

/// Runs `first` on another thread, and then `second` on its result while that thread sleeps.
fn while_owner_sleeps<T: Send>(first: impl FnOnce() -> T + Send, second: impl FnOnce(T)) {
    let (send, result) = channel();
    let (wake, alarm): (Sender<()>, _) = channel();
    watchdog(|| {
        thread::scope(|scope| {
            scope.spawn(move || {
                send.send(first()).unwrap();
                alarm.recv().unwrap_err();
            });
            let _wakes_when_dropped = wake;
            second(result.recv().unwrap());
        });
    });
}

/// The same after that thread has exited.
fn after_owner_exits<T: Send>(first: impl FnOnce() -> T + Send, second: impl FnOnce(T)) {
    // An explicit join, unlike the end of a scope, waits for the thread's destructors.
    second(watchdog(|| thread::scope(|scope| scope.spawn(first).join().unwrap())));
}

#[test]
fn a_closed_epochs_slabs_go_back_one_by_one_whatever_their_owner_is_doing() {
    // Few enough that the closer gives up its heap, and enough that it keeps it.
    for slabs in [2, 100] {
        let slab = Slab::new();
        let survivors = || slab.with_epoch(|epoch| fill(&slab, epoch, 32 * slabs)).unwrap();
        let free = |mut objects: Vec<SlabBox<'_, _>>| {
            for left in (0..slabs).rev() {
                objects.truncate(32 * left);
                assert_eq!(slab.stats().slabs, left as u64);
            }
            assert_eq!(slab.stats().epochs, []);
        };
        free(survivors());
        while_owner_sleeps(survivors, free);
        after_owner_exits(survivors, free);
    }
}

#[test]
fn a_close_releases_what_was_freed_into_a_sleeping_owners_slabs() {
    let slab = Slab::new();
    let epoch = slab.open_epoch().unwrap();
    while_owner_sleeps(
        || fill(&slab, epoch, 3200),
        |mut objects| {
            fastrand::Rng::with_seed(8).shuffle(&mut objects);
            objects.truncate(1);
            assert_eq!(slab.stats().epochs[0].live_objects, 1);
            let report = slab.close_epoch(epoch).unwrap();
            assert_eq!((report.live_objects, report.live_slabs, slab.stats().slabs), (1, 1, 1));
        },
    );
}

#[test]
fn an_owner_reuses_what_other_threads_free() {
    let slab = Slab::new();
    let epoch = slab.open_epoch().unwrap();
    let slabs = [(); 10].map(|()| {
        let objects = fill(&slab, epoch, 3200);
        after_owner_exits(|| drop(objects), |()| ());
        slab.stats().slabs
    });
    assert_eq!(slabs[0], slabs[9]);
}

#[test]
fn a_growing_thread_takes_over_the_free_slots_of_one_that_is_idle_or_gone() {
    const OBJECTS: usize = 32 * 400;
    for sleeps in [true, false] {
        // The owner frees half of each slab, or leaves all the freeing to the other thread.
        for frees_its_own in [true, false] {
            let slab = Slab::new();
            let epoch = slab.open_epoch().unwrap();
            let _own_heap = fill(&slab, epoch, 1);
            let first = || {
                let mut objects = fill(&slab, epoch, OBJECTS);
                let mut keep = [true, !frees_its_own].into_iter().cycle();
                objects.retain(|_| keep.next().unwrap());
                objects
            };
            let second = |mut objects: Vec<_>| {
                if !frees_its_own {
                    objects.clear();
                }
                let before = slab.stats().slabs;
                objects.extend(fill(&slab, epoch, OBJECTS - objects.len()));
                assert!(slab.stats().slabs <= before + 16, "{before}, then {}", slab.stats().slabs);
                let places: HashSet<_> = objects.iter().map(|object| object.as_ptr()).collect();
                assert_eq!(places.len(), OBJECTS);
                assert_eq!(slab.stats().epochs[0].live_objects, OBJECTS as u64 + 1);
            };
            if sleeps {
                while_owner_sleeps(first, second)
            } else {
                after_owner_exits(first, second)
            }
            assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 1);
        }
    }
}

#[test]
fn threads_that_come_and_go_hand_their_slabs_on() {
    let slab = Slab::new();
    let epoch = slab.open_epoch().unwrap();
    let mut objects = Vec::new();
    for _ in 0..64 {
        after_owner_exits(|| fill(&slab, epoch, 1), |object| objects.extend(object));
    }
    assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 2);
}

#[test]
fn a_thread_takes_its_slabs_back_after_a_trim() {
    let slab = Slab::builder().bypass_threshold(0.0).build().unwrap();
    let objects = fill(&slab, slab.open_epoch().unwrap(), 100);
    slab.trim();
    drop(objects);
    assert_eq!(slab.stats().total.frees_cached, 100);
}

#[test]
fn a_newcomer_leaves_a_living_threads_heap_to_it() {
    let slab = Slab::builder().bypass_threshold(0.0).build().unwrap();
    let epoch = slab.open_epoch().unwrap();
    let objects = fill(&slab, epoch, 128);
    slab.trim();
    while_owner_sleeps(
        || fill(&slab, epoch, 1),
        |_theirs| {
            drop(objects);
            assert_eq!(slab.stats().total.frees_cached, 128);
        },
    );
}

#[test]
fn taking_a_heap_back_revokes_nobody() {
    let slab = Slab::builder().bypass_threshold(0.0).build().unwrap();
    let epoch = slab.open_epoch().unwrap();
    let (ask, asked) = channel();
    let (tell, told) = channel();
    let _objects = fill(&slab, epoch, 32 * 16);
    let slab = &slab;
    watchdog(|| {
        thread::scope(|scope| {
            scope.spawn(move || {
                let mut objects = fill(slab, epoch, 32 * 100);
                tell.send(()).unwrap();
                asked.recv().unwrap();
                objects.clear();
                tell.send(()).unwrap();
                asked.recv().unwrap_err();
            });
            let ask = ask;
            told.recv().unwrap();
            slab.trim();
            ask.send(()).unwrap();
            told.recv().unwrap();
            let cached = || slab.stats().epochs[0].cached_slots;
            let before = cached();
            let _object = fill(slab, epoch, 1);
            assert!(before > 100 && cached() >= before);
        });
    });
}

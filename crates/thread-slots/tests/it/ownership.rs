//! Who gets which slot.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Barrier, Weak};

use crossbeam_utils::CachePadded;
use test_support::watchdog;
use thread_slots::ThreadSlots;

use crate::on_thread;

#[test]
fn instances_and_threads_have_slots_of_their_own() {
    let [first, second]: [ThreadSlots<u32>; 2] = [1, 2].map(|n| ThreadSlots::new(move || n));
    *first.enter().unwrap() += 10;
    assert_eq!(*second.enter().unwrap(), 2);
    assert_eq!(on_thread(|| *first.enter().unwrap()), 1);
    assert_eq!(*first.enter().unwrap(), 11);
}

#[test]
fn a_new_instance_never_inherits_a_dropped_one() {
    for n in 0..100 {
        let slots: ThreadSlots<u32> = ThreadSlots::new(move || n);
        assert!(slots.enter_if_recent().is_none());
        assert_eq!(std::mem::replace(&mut *slots.enter_as_recent().unwrap(), u32::MAX), n);
    }
}

#[test]
fn enter_if_present_never_makes_a_slot() {
    let slots: ThreadSlots<u32> = ThreadSlots::new(|| 7);
    assert!(slots.enter_if_present().is_none());
    assert_eq!(slots.shared().count(), 0);
}

#[test]
fn only_the_threads_most_recent_instance_is_recent() {
    let [first, second]: [ThreadSlots<u32>; 2] = [1, 2].map(|n| ThreadSlots::new(move || n));
    let recent = || [&first, &second].map(|slots| slots.enter_if_recent().map(|n| *n));
    assert_eq!(recent(), [None, None]);
    drop(first.enter_as_recent());
    drop(second.enter());
    assert_eq!(recent(), [Some(1), None]);
    assert_eq!(on_thread(recent), [None, None]);
    drop(second.enter_as_recent());
    assert_eq!(recent(), [None, Some(2)]);
}

#[test]
fn a_second_guard_is_refused_until_the_first_ends() {
    let slots: ThreadSlots<u32> = ThreadSlots::new(|| 7);
    let guard = slots.enter();
    assert!(slots.enter().is_none());
    assert!(slots.enter().is_none(), "a refusal must not clear the flag");
    drop(guard);
    assert_eq!(slots.enter().as_deref(), Some(&7));
}

#[test]
fn an_initialiser_that_reenters_is_turned_away() {
    let slots = Arc::new_cyclic(|this: &Weak<ThreadSlots<[bool; 2]>>| {
        let this = this.clone();
        ThreadSlots::new(move || {
            let this = this.upgrade().unwrap();
            this.visit(|_, _| unreachable!("no slot is live yet"));
            [this.enter().is_some(), this.current().is_some()]
        })
    });
    assert_eq!(*slots.enter().unwrap(), [false; 2]);
}

#[test]
fn an_initialiser_may_use_another_instance() {
    let inner: ThreadSlots<u32> = ThreadSlots::new(|| 20);
    let outer: ThreadSlots<u32> = ThreadSlots::new(move || *inner.enter().unwrap() + 1);
    assert_eq!(on_thread(|| *outer.enter().unwrap()), 21);
}

#[test]
fn an_initialiser_that_panics_is_tried_again() {
    let fail = AtomicBool::new(true);
    let slots: ThreadSlots<u32> = ThreadSlots::new(move || {
        assert!(!fail.swap(false, Relaxed), "the first call fails");
        3
    });
    assert!(catch_unwind(AssertUnwindSafe(|| drop(slots.enter()))).is_err());
    assert_eq!(*slots.enter().unwrap(), 3);
}

#[test]
fn a_thousand_running_threads_get_a_thousand_padded_slots() {
    const THREADS: usize = 1000;
    let slots: ThreadSlots<(), AtomicU64> = ThreadSlots::new(|| ());
    let all_running = Barrier::new(THREADS);
    let line = || {
        let address = std::ptr::from_ref(slots.current().unwrap()).addr();
        all_running.wait();
        address / align_of::<CachePadded<u8>>()
    };
    let lines: HashSet<_> = watchdog(|| {
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(line)).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    });
    assert_eq!(lines.len(), THREADS);
}

#[test]
fn an_instance_finds_its_own_slot_whichever_is_the_recent_one() {
    let is_quick = thread_slots::barrier::register();
    let instances = [1, 2].map(|n| ThreadSlots::<u8>::new(move || n));
    let read = || instances.each_ref().map(|slots| slots.enter_if_recent_or_present().map(|n| *n));
    assert_eq!(read(), [None, None]);
    instances.iter().for_each(|slots| drop(slots.enter()));
    for recent in &instances {
        drop(recent.enter_as_recent());
        // A thread beyond the near table finds only its recent instance.
        let present = instances.each_ref().map(|slots| slots.enter_if_present().is_some());
        for ((slots, found), (n, present)) in instances.iter().zip(read()).zip((1..).zip(present)) {
            assert_eq!(found, (present || (is_quick && std::ptr::eq(slots, recent))).then_some(n));
        }
    }
}

//! Reaching other threads' slots.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;

use test_support::watchdog;
use thread_slots::ThreadSlots;

use crate::on_thread;

#[test]
fn try_visit_skips_a_busy_owner_and_visit_waits_for_it() {
    let slots: ThreadSlots<u32> = ThreadSlots::new(|| 0);
    let step = Barrier::new(2);
    let mut seen = Vec::new();
    watchdog(|| {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut guard = slots.enter().unwrap();
                step.wait();
                step.wait();
                (0..200).for_each(|_| std::thread::yield_now());
                *guard = 9;
                drop(guard);
                step.wait();
            });
            step.wait();
            let skipped = slots.try_visit(|n, _| seen.push(*n));
            step.wait();
            let waited = slots.visit(|n, _| seen.push(*n));
            step.wait();
            assert_eq!((skipped, waited), (1, 0));
        });
    });
    assert_eq!(seen, [9]);
}

#[test]
fn a_visit_from_inside_a_guard_or_a_visit_skips_the_held_slot() {
    let slots: ThreadSlots<u32> = ThreadSlots::new(|| 0);
    let nested = || slots.visit(|_, _| unreachable!("the only slot is held"));
    watchdog(|| {
        let guard = slots.enter();
        assert_eq!(nested(), 1);
        drop(guard);

        let mut inside = None;
        assert_eq!(slots.visit(|_, _| inside = Some((nested(), slots.enter().is_some()))), 0);
        assert_eq!(inside, Some((1, false)));
    });
}

#[test]
fn a_visit_reaches_each_of_hundreds_of_threads_once() {
    const THREADS: usize = 300;
    let slots: ThreadSlots<u32> = ThreadSlots::new(|| 0);
    let step = Barrier::new(THREADS + 1);
    let owner = || (drop(slots.enter()), step.wait(), step.wait(), *slots.enter().unwrap()).3;
    watchdog(|| {
        std::thread::scope(|scope| {
            let owners = [(); THREADS].map(|()| scope.spawn(owner));
            step.wait();
            let skipped = slots.visit(|n, _| *n += 1);
            step.wait();
            assert_eq!((skipped, owners.map(|owner| owner.join().unwrap())), (0, [1; THREADS]));
        });
    });
}

#[test]
fn a_visitor_that_panics_lets_the_owner_back_in() {
    let slots: ThreadSlots<u32> = ThreadSlots::new(|| 4);
    drop(slots.enter());
    let visit = || slots.visit(|_, _| panic!("visitor"));
    assert!(on_thread(|| catch_unwind(AssertUnwindSafe(visit)).is_err()));
    assert_eq!(slots.enter().as_deref(), Some(&4));
}

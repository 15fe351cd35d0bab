//! The end of a thread and the end of an instance, in either order.

use std::cell::RefCell;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::channel;
use std::sync::{Arc, Barrier, LazyLock, Mutex, Weak};

use test_support::{DropLedger, Tracked, watchdog};
use thread_slots::{Builder, SlotGuard, ThreadSlots};

use crate::{Worker, on_thread};

fn tracked(ledger: &DropLedger) -> Builder<Tracked> {
    let ledger = ledger.clone();
    ThreadSlots::builder(move || ledger.track())
}

#[test]
fn the_hook_gets_what_the_thread_left() {
    let slots = ThreadSlots::builder(|| 0)
        .on_exit(|local: &mut u64, total: &AtomicU64| _ = total.fetch_add(*local, SeqCst))
        .build();
    for n in 1..=4 {
        on_thread(|| *slots.enter().unwrap() += n);
    }
    assert_eq!(slots.shared().map(|total| total.load(SeqCst)).sum::<u64>(), 10);
    assert_eq!(slots.visit(|_, _| unreachable!("every thread has gone")), 0);
}

#[test]
fn an_instance_that_goes_first_drops_the_state_and_never_calls_the_hook() {
    let (ledger, called) = (DropLedger::new(), Arc::new(AtomicBool::new(false)));
    let flag = Arc::clone(&called);
    let slots = Arc::new(tracked(&ledger).on_exit(move |_, _| flag.store(true, SeqCst)).build());
    let (worker, handle) = (Worker::new(), Arc::clone(&slots));
    worker.run(move || drop(handle.enter()));
    assert_eq!(ledger.live(), 1);

    drop(slots);
    ledger.assert_all_dropped_once();
    assert_eq!(Arc::strong_count(&called), 1, "the hook goes with the instance");
    drop(worker);
    assert!(!called.load(SeqCst));
}

#[test]
fn dropping_the_instance_waits_for_a_running_hook() {
    let ledger = DropLedger::new();
    let started = Arc::new(Barrier::new(2));
    let in_hook = Arc::clone(&started);
    let slots = tracked(&ledger).on_exit(move |_, _| {
        in_hook.wait();
        (0..2000).for_each(|_| std::thread::yield_now());
    });
    let slots = Arc::new(slots.build());
    let handle = Arc::clone(&slots);
    watchdog(|| {
        let thread = std::thread::spawn(move || drop(handle.enter()));
        started.wait();
        drop(Arc::into_inner(slots).unwrap());
        ledger.assert_all_dropped_once();
        thread.join().unwrap();
    });
}

#[test]
fn a_hook_may_drop_its_own_instance() {
    let ledger = DropLedger::new();
    let owner = Arc::new(Mutex::new(None));
    let in_hook = Arc::clone(&owner);
    let slots = tracked(&ledger).on_exit(move |_, _| drop(in_hook.lock().unwrap().take())).build();
    drop(slots.enter());
    *owner.lock().unwrap() = Some(slots);
    watchdog(|| on_thread(|| drop(owner.lock().unwrap().as_ref().unwrap().enter())));
    assert_eq!(ledger.issued(), 2);
    ledger.assert_all_dropped_once();
}

#[test]
fn a_hook_that_calls_back_finds_no_slot_and_does_not_wait_for_itself() {
    let (report, seen) = channel();
    let slots = Arc::new_cyclic(|this: &Weak<ThreadSlots<u8>>| {
        let this = this.clone();
        let hook = move |_: &mut u8, _: &()| {
            let this = this.upgrade().unwrap();
            report.send((this.enter().is_some(), this.visit(|_, _| ()))).unwrap();
        };
        ThreadSlots::builder(|| 0).on_exit(hook).build()
    });
    watchdog(|| on_thread(|| drop(slots.enter())));
    assert_eq!(seen.try_recv(), Ok((false, 1)));
}

#[test]
fn a_panic_in_the_hook_or_in_drop_is_contained() {
    struct Bomb(Tracked);
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("dropping {}", self.0.id());
        }
    }
    let ledger = DropLedger::new();
    let issuer = ledger.clone();
    let slots: ThreadSlots<Bomb> =
        ThreadSlots::builder(move || Bomb(issuer.track())).on_exit(|_, _| panic!("hook")).build();
    let ids = [(); 2].map(|()| on_thread(|| slots.enter().unwrap().0.id()));
    assert_eq!(ids, [0, 1]);
    ledger.assert_all_dropped_once();
}

#[test]
fn use_from_a_thread_local_destructor_leaks_nothing_in_any_order() {
    struct UseOnDrop(Arc<ThreadSlots<Tracked>>, DropLedger);
    impl Drop for UseOnDrop {
        fn drop(&mut self) {
            self.0.enter_if_recent().inspect(|state| assert_eq!(state.id() + 1, self.1.issued()));
            drop(self.0.enter());
            self.0.visit(|_, _| ());
        }
    }
    thread_local!(static USER: RefCell<Option<UseOnDrop>> = const { RefCell::new(None) });

    let ledger = DropLedger::new();
    let slots = Arc::new(tracked(&ledger).build());
    let arm = || USER.set(Some(UseOnDrop(Arc::clone(&slots), ledger.clone())));
    let enter = || drop(slots.enter_as_recent());
    watchdog(|| {
        on_thread(|| (arm(), enter()));
        on_thread(|| (enter(), arm()));
        on_thread(arm);
    });
    assert!(ledger.issued() >= 2);
    ledger.assert_all_dropped_once();
}

#[test]
fn a_guard_kept_in_a_thread_local_ends_while_a_visitor_waits_for_it() {
    static SLOTS: LazyLock<ThreadSlots<u8>> = LazyLock::new(|| ThreadSlots::new(|| 0));
    thread_local!(static KEPT: RefCell<Option<SlotGuard<'static, u8>>> = const { RefCell::new(None) });

    let step = Barrier::new(2);
    let mut seen = Vec::new();
    // The first slot that the visitor reaches, which shows that it has claimed them all.
    drop(SLOTS.enter());
    watchdog(|| {
        std::thread::scope(|scope| {
            let owner = scope.spawn(|| {
                // Touched first, so that it is destroyed after the thread has left its slots.
                KEPT.set(None);
                KEPT.set(SLOTS.enter());
                KEPT.with_borrow_mut(|guard| **guard.as_mut().unwrap() = 1);
                step.wait();
                step.wait();
            });
            step.wait();
            SLOTS.visit(|n, _| {
                if *n == 0 {
                    step.wait();
                }
                seen.push(*n);
            });
            owner.join().unwrap();
        });
    });
    assert_eq!(seen, [0, 1]);
}

#[test]
fn state_behind_a_leaked_guard_lasts_as_long_as_the_instance() {
    let ledger = DropLedger::new();
    let slots = tracked(&ledger).build();
    on_thread(|| std::mem::forget(slots.enter()));
    assert_eq!(ledger.live(), 1);
    assert_eq!(slots.try_visit(|_, _| unreachable!("the guard never ended")), 1);
    drop(slots);
    ledger.assert_all_dropped_once();
}

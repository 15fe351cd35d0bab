//! Many threads wake, cancel and drop tasks at once.

#![cfg(not(loom))]

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use cache_scheduler::Task;
use test_support::{DropLedger, watchdog};

/// Each burst of wakes ends with a wait for a run that has seen the last of them.
fn churn(seed: u64, ledger: &DropLedger) {
    let mut rng = fastrand::Rng::with_seed(seed);
    for _ in 0..150 {
        let (written, (saw, seen)) = (Arc::new(AtomicU64::new(0)), channel());
        let (read, tracked) = (Arc::clone(&written), ledger.track());
        let again = rng.bool().then(|| Duration::from_micros(rng.u64(..500)));
        let task = Task::new(move || saw.send((read.load(Relaxed), tracked.id())).ok().and(again));
        if rng.bool() {
            task.prepare().unwrap();
        }
        for _ in 0..rng.u8(..8) {
            for _ in 0..rng.u8(1..20) {
                written.fetch_add(1, Relaxed);
                match rng.u8(..4) {
                    0 => task.wake_after(Duration::from_micros(rng.u64(..200))),
                    _ => task.wake(),
                }
            }
            assert!(seen.iter().any(|(value, _)| value == written.load(Relaxed)));
        }
        task.wake();
        if rng.bool() {
            task.cancel();
            assert_eq!(Arc::strong_count(&written), 1);
        }
    }
}

#[test]
fn no_wake_is_lost_and_every_closure_is_dropped_once() {
    let ledger = &DropLedger::new();
    watchdog(|| {
        thread::scope(|scope| (0..4).for_each(|seed| _ = scope.spawn(move || churn(seed, ledger))));
        while ledger.live() > 0 {
            thread::sleep(Duration::from_millis(1));
        }
    });
    ledger.assert_all_dropped_once();
}

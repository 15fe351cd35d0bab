//! What a reader holds back, and what it does not.

use std::sync::Barrier;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use dualcache_ff::DualCacheFF;
use test_support::{DropLedger, watchdog};

use crate::support::*;

#[test]
fn a_value_outlives_its_removal_while_it_is_being_read() {
    let (cache, ledger) = (DualCacheFF::new(10), DropLedger::new());
    cache.insert(1, ledger.track());
    watchdog(|| {
        with_stalled_reader(&cache, 1, || {
            cache.clear();
            cache.sync();
            assert_eq!((ledger.live(), cache.contains_key(&1)), (1, false));
        });
        cache.sync();
    });
    ledger.assert_all_dropped_once();
}

#[test]
fn a_nested_read_does_not_end_the_outer_one() {
    let (cache, ledger) = (DualCacheFF::new(10), DropLedger::new());
    cache.insert(1, ledger.track());
    cache.read(&1, |_| {
        assert!(cache.invalidate(&1) && !cache.contains_key(&1));
        watchdog(|| cache.sync());
        assert_eq!(ledger.live(), 1);
    });
    cache.sync();
    ledger.assert_all_dropped_once();
}

#[test]
fn an_idle_thread_holds_nothing_back() {
    let (cache, ledger, step) = (DualCacheFF::new(10), DropLedger::new(), Barrier::new(2));
    cache.insert(1, ledger.track());
    watchdog(|| {
        thread::scope(|scope| {
            scope.spawn(|| {
                cache.read(&1, |_| ());
                cache.insert(1, ledger.track());
                step.wait();
                step.wait();
            });
            step.wait();
            cache.invalidate(&1);
            until(|| ledger.live() == 0);
            step.wait();
        });
    });
}

#[test]
fn a_stalled_reader_makes_writers_wait_and_offer_decline() {
    const WRITES: usize = 60_000;
    for (weight, most_held) in [(1, 15_000), (10_000, 1000)] {
        let (ledger, written) = (DropLedger::new(), AtomicUsize::new(0));
        let cache = builder(100_000).weigher(move |_, _| weight).build().unwrap();
        cache.insert(0, ledger.track());
        let write = || {
            while written.fetch_add(1, SeqCst) < WRITES {
                cache.insert(1, ledger.track());
            }
        };
        watchdog(|| {
            thread::scope(|scope| {
                with_stalled_reader(&cache, 0, || {
                    scope.spawn(write);
                    until(|| {
                        let before = written.load(SeqCst);
                        thread::sleep(Duration::from_millis(50));
                        written.load(SeqCst) == before
                            && !cache.offer(before as u64 + 2, ledger.track())
                    });
                    assert!(ledger.live() < most_held, "{}", ledger.live());
                    assert!(cache.contains_key(&1));
                });
            });
        });
        assert!(written.load(SeqCst) > WRITES);
        drop(cache);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn a_write_from_inside_a_read_never_waits() {
    let cache = DualCacheFF::new(10);
    let worker = cache.worker().unwrap();
    cache.insert(0, 0);
    watchdog(|| {
        cache.read(&0, |_| (0..30_000).for_each(|n| cache.insert(0, n)));
        worker.read(&0, |_| (0..30_000).for_each(|n| worker.insert(0, n)));
        cache.retain(|_, _| ((0..30_000).for_each(|n| cache.insert(0, n)), true).1);
    });
    assert_eq!(cache.get(&0), Some(29_999));
}

#[test]
fn readers_of_two_caches_may_write_to_each_others() {
    let (caches, both_reading) = ([(); 2].map(|()| DualCacheFF::new(10)), Barrier::new(2));
    let cross = |n: usize| {
        caches[n].insert(0, 0);
        caches[n].read(&0, |_| {
            both_reading.wait();
            (0..30_000).for_each(|value| caches[1 - n].insert(1, value));
            both_reading.wait();
        });
    };
    watchdog(|| thread::scope(|scope| _ = [0, 1].map(|n| scope.spawn(move || cross(n)))));
    assert!(caches.iter().all(|cache| cache.get(&1) == Some(29_999)));
}

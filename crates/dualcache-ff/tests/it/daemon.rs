use std::time::Duration;

use dualcache_ff::{Cause, DualCacheFF, NextPoll};
use test_support::{DropLedger, watchdog};

use crate::support::*;

/// Waits until the daemon has not polled for a hundred of its intervals.
fn until_parked<V>(cache: &DualCacheFF<u64, V>) -> u64 {
    let mut last = u64::MAX;
    until(|| {
        std::thread::sleep(Duration::from_millis(100));
        std::mem::replace(&mut last, cache.stats().polls) == last
    });
    last
}

#[test]
fn the_daemon_parks_when_idle_and_a_write_wakes_it() {
    watchdog(|| {
        let ledger = DropLedger::new();
        let cache = builder(100).time_to_live(secs(3600)).build().unwrap();
        for round in 1..=2 {
            let polls = until_parked(&cache);
            cache.insert(1, ledger.track());
            cache.insert(1, ledger.track());
            until(|| ledger.live() == 1 && cache.stats().polls > polls);
            assert_eq!(ledger.issued(), 2 * round);
        }
    });
}

#[test]
fn a_parked_daemon_wakes_for_a_deadline() {
    watchdog(|| {
        let departures = Departures::default();
        let cache = builder(100).eviction_listener(departures.listener()).build().unwrap();
        cache.insert_with_ttl(1, 1, secs(3600));
        until_parked(&cache);
        cache.insert_with_ttl(2, 2, Duration::from_millis(30));
        until(|| departures.take() == [(2, 2, Cause::Expired)]);
        assert_eq!(cache.len(), 1);
    });
}

#[test]
fn a_headless_daemon_says_when_to_poll_again() {
    let (clock, interval) = (TestClock::default(), Duration::from_millis(7));
    let builder = builder(100).clock(clock.reader()).poll_interval(interval);
    let (cache, mut daemon) = builder.build_headless().unwrap();
    assert_eq!(daemon.poll(), NextPoll::Idle { deadline: None });

    cache.insert_with_ttl(1, 1, secs(5));
    cache.insert_with_ttl(2, 2, secs(60));
    assert_eq!(daemon.poll(), NextPoll::After(interval));
    assert_eq!(daemon.poll(), NextPoll::Idle { deadline: Some(secs(5)) });

    // A timer goes with its entry, so nothing wakes for it.
    cache.remove(&1);
    daemon.poll();
    assert_eq!(daemon.poll(), NextPoll::Idle { deadline: Some(secs(60)) });
    clock.advance(secs(60));
    assert_eq!((daemon.poll(), cache.len()), (NextPoll::Idle { deadline: None }, 0));

    drop(cache);
    assert_eq!(daemon.poll(), NextPoll::Stopped);
}

#[test]
fn reading_entries_that_are_already_hot_gives_the_daemon_no_work() {
    let (cache, mut daemon) = builder(100).build_headless().unwrap();
    (0..100).for_each(|key| cache.insert(key, key));
    let mut read_and_poll = || {
        (0..500).for_each(|n| _ = cache.get(&(n % 100)));
        daemon.poll()
    };
    assert!(matches!(read_and_poll(), NextPoll::After(_)));
    let polls: Vec<_> = (0..10).map(|_| read_and_poll()).collect();
    assert_eq!(polls[5..], [NextPoll::Idle { deadline: None }; 5]);
}

#[test]
fn a_part_filled_batch_of_an_idle_thread_counts_once_the_threshold_has_passed() {
    for (ticks, is_promoted) in [(1, false), (5, true)] {
        let builder = builder(1000).t1_slots(8).flush_tick_threshold(5);
        let (cache, mut daemon) = builder.build_headless().unwrap();
        cache.insert(0, ());
        let reader = cache.worker().unwrap();
        (0..200).for_each(|_| assert_eq!(reader.get(&0), Some(())));
        for tick in 0..ticks {
            cache.insert(50 + tick, ());
            daemon.poll();
        }
        cache.get(&0);
        assert_eq!(cache.stats().t1_hits == 1, is_promoted, "after {ticks} ticks");
    }
}

#[test]
fn a_blocked_listener_holds_up_no_other_cache() {
    let (stay, leave) = std::sync::mpsc::channel::<()>();
    let leave = std::sync::Mutex::new(leave);
    let blocked = builder(10).eviction_listener(move |_, _, _| _ = leave.lock().unwrap().recv());
    let (blocked, other, ledger) =
        (blocked.build().unwrap(), DualCacheFF::new(10), DropLedger::new());
    watchdog(|| {
        (0..2).for_each(|value| blocked.insert(1, value));
        until(|| blocked.stats().polls > 0);
        (0..2).for_each(|_| other.insert(1, ledger.track()));
        until(|| ledger.live() == 1);
        drop(stay);
    });
}

#[test]
fn the_last_handle_drops_every_entry_before_it_returns() {
    let ledger = DropLedger::new();
    for _ in 0..50 {
        let cache = DualCacheFF::new(50);
        let other = cache.clone();
        (0..200).for_each(|key| cache.insert(key % 80, ledger.track()));
        drop(cache);
        assert!(other.contains_key(&(199 % 80)));
        watchdog(|| drop(other));
        ledger.assert_all_dropped_once();
    }
}

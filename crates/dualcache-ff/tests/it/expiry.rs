use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use dualcache_ff::{Cause, Compute, DualCacheFF};

use crate::support::*;

#[test]
fn an_expired_entry_is_never_returned_even_with_no_daemon() {
    let clock = TestClock::default();
    let cache = unpolled(builder(100).time_to_live(secs(10)).clock(clock.reader()).t1_slots(8));
    (0..5).for_each(|key| cache.insert(key, key));
    (0..1000).for_each(|_| _ = cache.get(&0));
    cache.sync();
    clock.advance(secs(10) - Duration::from_nanos(1));
    assert_eq!((cache.get(&0), cache.stats().t1_hits), (Some(0), 1));

    clock.advance(Duration::from_nanos(1));
    assert_eq!(
        (cache.get(&0), cache.read(&0, |_| ()), cache.contains_key(&0)),
        (None, None, false)
    );
    assert_eq!(cache.iter().count(), 0);
    assert_eq!(cache.remove(&1), None);
    assert_eq!(cache.compute(2, |value| value.map_or(Compute::Keep, |_| panic!())), None);
    assert_eq!(cache.get_or_insert_with(3, || 30), 30);
    cache.retain(|&key, _| (assert_eq!(key, 3), true).1);
}

#[test]
fn reads_restart_the_idle_time_but_not_the_time_to_live() {
    let clock = TestClock::default();
    let builder = builder(100).time_to_idle(secs(10)).time_to_live(secs(25));
    let cache = builder.clock(clock.reader()).build().unwrap();
    cache.insert("read", ());
    cache.insert("peeked", ());
    for (wait, read, peeked) in
        [(9, true, true), (9, true, false), (6, true, false), (1, false, false)]
    {
        clock.advance(secs(wait));
        cache.sync();
        assert_eq!((cache.get("read").is_some(), cache.contains_key("peeked")), (read, peeked));
        assert_eq!(cache.len(), usize::from(read) + usize::from(peeked));
    }
}

#[test]
fn each_write_sets_its_own_deadline() {
    let clock = TestClock::default();
    let cache = builder(100).time_to_live(secs(10)).clock(clock.reader()).build().unwrap();
    (1..=3).for_each(|key| cache.insert(key, ()));
    cache.sync();
    cache.insert_with_ttl(1, (), secs(1));
    cache.insert_with_ttl(2, (), secs(100));
    cache.insert_with_ttl(3, (), Duration::MAX);
    for (wait, len) in [(1, 2), (98, 2), (1, 1), (10_000_000_000, 1)] {
        clock.advance(secs(wait));
        cache.sync();
        assert_eq!((cache.len(), cache.iter().count()), (len, len));
    }
}

#[test]
fn the_system_clock_never_serves_an_entry_past_its_deadline() {
    // One within the coarse clock's margin from the start, and one that comes into it.
    for ttl in [5, 600].map(Duration::from_millis) {
        let cache = unpolled(builder(10));
        cache.insert_with_ttl(1, 1, ttl);
        let (written, mut asked) = (Instant::now(), Duration::ZERO);
        while cache.get(&1).is_some() {
            assert!(asked < ttl, "served {asked:?} after it was written");
            asked = written.elapsed();
        }
    }
}

#[test]
fn expire_after_times_a_value_whichever_way_it_arrives() {
    let clock = TestClock::default();
    let builder = builder(100).clock(clock.reader()).time_to_live(secs(50));
    let cache: Cache = unpolled(builder.expire_after(|_, &value| (value > 0).then(|| secs(value))));
    cache.insert(1, 1);
    cache.offer(2, 2);
    cache.get_or_insert_with(3, || 3);
    cache.get_or_load(&4, || Ok::<_, ()>(Some(4))).unwrap();
    cache.get_or_load_all([5], |_| Ok::<_, ()>(vec![(5, 5)])).unwrap();
    cache.insert(6, 1);
    cache.compute(6, |_| Compute::Insert(6));
    cache.compute_locked(7, |_| Ok::<_, ()>(Compute::Insert(7))).unwrap();
    cache.insert_with_ttl(8, 1, secs(8));
    cache.insert(50, 0);
    for key in (1..=8).chain([50]) {
        assert_eq!(cache.time_left(&key), Some(secs(key)));
    }
    clock.advance(secs(4));
    assert_eq!((cache.get(&4), cache.time_left(&4), cache.get(&5)), (None, None, Some(5)));
}

#[test]
fn the_time_left_can_be_changed_without_a_notice() {
    let (clock, departures) = (TestClock::default(), Departures::default());
    let cache = unpolled(builder(9).clock(clock.reader()).eviction_listener(departures.listener()));
    cache.insert(1, 1);
    assert_eq!(cache.time_left(&1), Some(Duration::MAX));
    for ttl in [secs(5), Duration::MAX, secs(9)] {
        assert!(cache.set_time_left(&1, ttl));
        assert_eq!((cache.time_left(&1), cache.get(&1)), (Some(ttl), Some(1)));
    }
    clock.advance(secs(9));
    assert!(!cache.set_time_left(&1, secs(5)) && !cache.set_time_left(&2, secs(5)));
    cache.insert(2, 2);
    assert!(cache.set_time_left(&2, Duration::ZERO) && !cache.contains_key(&2));
    cache.sync();
    assert_eq!(departures.take(), [(1, 1, Cause::Expired), (2, 2, Cause::Expired)]);
}

#[test]
fn a_peek_counts_for_nothing() {
    let clock = TestClock::default();
    let cache = unpolled(builder(9).clock(clock.reader()).time_to_idle(secs(10)));
    cache.insert(1, 1);
    clock.advance(secs(9));
    assert_eq!(
        (cache.peek(&1), cache.peek(&2), cache.time_left(&1)),
        (Some(1), None, Some(secs(1)))
    );
    assert_eq!((cache.stats().hits, cache.stats().misses), (0, 0));
}

#[test]
fn a_ttl_of_zero_only_removes_the_older_value() {
    let departures = Departures::default();
    let cache = builder(100).eviction_listener(departures.listener()).build().unwrap();
    cache.insert(1, 1);
    cache.insert_with_ttl(1, 2, Duration::ZERO);
    assert_eq!((cache.get(&1), cache.len()), (None, 0));
    cache.sync();
    assert_eq!(departures.take(), [(1, 1, Cause::Replaced), (1, 2, Cause::Expired)]);

    for builder in
        [builder(9).time_to_live(Duration::ZERO), builder(9).time_to_idle(Duration::ZERO)]
    {
        let cache = builder.build().unwrap();
        assert_eq!((cache.get_or_insert_with(1, || 1), cache.get(&1)), (1, None));
    }
}

#[test]
fn a_clock_at_the_end_of_its_range_expires_entries_early_rather_than_never() {
    let cache = builder(100).clock(|| Duration::MAX).build().unwrap();
    cache.insert_with_ttl(1, (), secs(1));
    cache.insert(2, ());
    assert_eq!((cache.get(&1), cache.get(&2)), (None, Some(())));
}

#[test]
fn expired_entries_make_room_before_live_ones_are_evicted() {
    let clock = TestClock::default();
    let cache = unpolled(builder(50).clock(clock.reader()));
    (0..25).for_each(|key| cache.insert(key, ()));
    (25..50).for_each(|key| cache.insert_with_ttl(key, (), secs(1)));
    clock.advance(secs(1));
    (50..75).for_each(|key| cache.insert(key, ()));
    assert_eq!((cache.stats().evicted, cache.stats().expired), (0, 25));
}

#[test]
fn a_cache_without_expiry_never_reads_the_clock() {
    let builder = builder(100).weigher(|_, _| 2).clock(|| panic!("the clock was read"));
    let (cache, mut daemon) = builder.build_headless().unwrap();
    for key in 0..1000 {
        cache.insert(key, key);
        cache.insert_with_ttl(key, key, Duration::MAX);
        cache.offer(key + 1, key);
        cache.get_or_insert_with(key / 2, || key);
        cache.compute(key, |_| Compute::Insert(0));
        cache.remove(&(key / 3));
        daemon.poll();
    }
    cache.retain(|key, _| key % 2 == 0);
    cache.sync();
    assert_eq!(cache.iter().count(), cache.len());
    cache.clear();
}

#[test]
fn a_slow_read_cannot_renew_an_entry_that_a_write_took_for_expired() {
    type Write = fn(&DualCacheFF<u64, u64>);
    let writes: [Write; 5] = [
        |cache| cache.retain(|_, _| false),
        |cache| cache.clear(),
        |cache| _ = cache.remove(&1),
        |cache| _ = cache.offer(1, 2),
        |cache| _ = cache.compute(1, |_| Compute::Remove),
    ];
    for write in writes {
        let (clock, meeting) = (TestClock::default(), Arc::new(Barrier::new(2)));
        let (time, pause) = (clock.reader(), meeting.clone());
        let slow_clock = move || {
            let now = time();
            if thread::current().name() == Some("slow") {
                pause.wait();
                pause.wait();
            }
            now
        };
        let cache = unpolled(builder(10).time_to_idle(secs(10)).clock(slow_clock));
        cache.insert(1, 1);
        clock.advance(secs(9));
        test_support::watchdog(|| {
            thread::scope(|scope| {
                let slow = thread::Builder::new().name("slow".into());
                slow.spawn_scoped(scope, || cache.get(&1)).unwrap();
                meeting.wait();
                clock.advance(secs(2));
                write(&cache);
                meeting.wait();
            });
        });
        assert_ne!(cache.get(&1), Some(1));
    }
}

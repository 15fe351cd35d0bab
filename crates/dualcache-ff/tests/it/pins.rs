use dualcache_ff::{Cause, Compute};

use crate::support::*;

#[test]
fn a_pinned_entry_outlasts_any_traffic_and_overwrites_until_its_last_guard_goes() {
    for capacity in [2, 50, 3000] {
        let cache = Cache::new(capacity);
        cache.insert(0, 0);
        let (first, second) = (cache.pin(&0).unwrap(), cache.pin(&0).unwrap());
        for round in 1..4 {
            (0..10_000).for_each(|n| _ = cache.get_or_insert_with(round * 10_000 + n / 3, || 0));
            assert_eq!(cache.peek(&0), Some(round - 1));
            cache.insert(0, round);
        }
        drop(first);
        cache.set_capacity(0);
        assert_eq!((cache.peek(&0), cache.len()), (Some(3), 1));
        drop(second);
        assert!(cache.is_empty());
    }
}

#[test]
fn removal_and_expiry_end_a_pin() {
    let clock = TestClock::default();
    let cache = unpolled(builder(2).clock(clock.reader()));
    cache.insert(1, 1);
    cache.insert_with_ttl(2, 2, secs(1));
    let _guards = [1, 2].map(|key| cache.pin(&key).unwrap());
    clock.advance(secs(1));
    assert_eq!((cache.remove(&1), cache.get(&2)), (Some(1), None));
    assert!(cache.pin(&1).is_none() && cache.pin(&2).is_none());
    cache.sync();
    cache.insert(1, 3);
    cache.set_capacity(0);
    assert!(cache.is_empty());
}

#[test]
fn a_value_that_replaces_an_expired_one_does_not_inherit_its_pin() {
    let writes: [fn(&Cache); 3] = [
        |cache| cache.insert(1, 2),
        |cache| _ = cache.get_or_insert_with(1, || 2),
        |cache| _ = cache.compute(1, |_| Compute::Insert(2)),
    ];
    for write in writes {
        let clock = TestClock::default();
        let cache = unpolled(builder(2).clock(clock.reader()));
        cache.insert_with_ttl(1, 1, secs(1));
        let _guard = cache.pin(&1).unwrap();
        clock.advance(secs(1));
        write(&cache);
        assert_eq!(cache.peek(&1), Some(2));
        cache.set_capacity(0);
        assert!(cache.is_empty());
    }
}

#[test]
fn an_old_guard_does_not_end_the_pin_of_a_new_entry() {
    let cache = Cache::new(5);
    cache.insert(1, 1);
    let old = cache.pin(&1);
    cache.remove(&1);
    cache.insert(1, 2);
    let _new = cache.pin(&1);
    drop(old);
    cache.set_capacity(0);
    assert_eq!(cache.get(&1), Some(2));
}

#[test]
fn a_write_for_which_pins_leave_no_room_is_not_kept() {
    let departures = Departures::default();
    let cache = builder(1000).eviction_listener(departures.listener()).build().unwrap();
    let mut guards: Vec<_> =
        (0..1000).map(|key| (cache.insert(key, key), cache.pin(&key)).1).collect();
    cache.insert(5000, 5000);
    cache.sync();
    assert_eq!((cache.len(), departures.take()), (1000, vec![(5000, 5000, Cause::Size)]));
    guards.pop();
    for key in 6000..6100 {
        cache.insert(key, key);
        assert_eq!(cache.get(&key), Some(key));
    }
    assert!((0..999).all(|key| cache.contains_key(&key)));
    drop(cache);
}

use dualcache_ff::{Cause, DualCacheFF};
use test_support::watchdog;

use crate::support::*;

#[test]
fn capacity_zero_holds_nothing() {
    let cache = DualCacheFF::new(0);
    cache.insert(1, 1);
    assert!(!cache.offer(2, 2) && !cache.offer(2, 2));
    assert_eq!(cache.get_or_insert_with(3, || 3), 3);
    assert_eq!((cache.len(), cache.get(&1), cache.get(&3)), (0, None, None));
}

#[test]
fn capacity_one_holds_the_last_insert() {
    let cache = DualCacheFF::new(1);
    for key in 1..1000 {
        cache.insert(key, key);
        assert_eq!((cache.get(&key), cache.get(&(key - 1)), cache.len()), (Some(key), None, 1));
    }
}

#[test]
fn nothing_is_evicted_while_everything_fits() {
    for (capacity, keys) in [(7, 7), (1000, 1000), (usize::MAX, 50_000)] {
        let cache = DualCacheFF::new(capacity);
        (0..2 * keys).for_each(|n| cache.insert(n % keys, n));
        cache.sync();
        assert!((0..keys).all(|key| cache.get(&key) == Some(key + keys)));
    }
}

#[test]
fn a_write_is_readable_at_once_whatever_the_daemon_is_evicting() {
    for capacity in [1, 2, 10, 100, 250, 1000, 5000] {
        let builder = builder(capacity).poll_interval(std::time::Duration::from_micros(1));
        let (cache, mut rng) = (builder.build().unwrap(), fastrand::Rng::with_seed(1));
        for value in 0..40_000 {
            let key = rng.usize(..2 * capacity);
            cache.insert(key, value);
            assert_eq!(cache.read(&key, |&value| value), Some(value), "capacity {capacity}");
        }
    }
}

#[test]
fn writers_keep_within_one_percent_with_no_daemon() {
    for capacity in [1, 50, 1000, 20_000] {
        let cache = unpolled(builder(capacity));
        watchdog(|| {
            std::thread::scope(|scope| {
                for thread in 0..6 {
                    let cache = &cache;
                    scope.spawn(move || {
                        for key in 0..15_000 {
                            cache.insert((thread, key), ());
                            assert!(cache.len() <= capacity + capacity / 100);
                        }
                    });
                }
            });
        });
        assert_eq!(cache.iter().count(), cache.len());
        cache.sync();
        assert!((capacity - capacity / 100..=capacity).contains(&cache.len()), "{cache:?}");
    }
}

#[test]
fn an_entry_heavier_than_the_capacity_only_removes_the_older_value() {
    let departures = Departures::default();
    let builder = builder(100).weigher(|_, &value| value as u32);
    let cache = builder.eviction_listener(departures.listener()).build().unwrap();
    cache.insert(1, 10);
    cache.insert(2, 20);
    cache.insert(1, u32::MAX.into());
    assert_eq!((cache.get(&1), cache.get(&2), cache.weight()), (None, Some(20), 20));
    cache.sync();
    assert_eq!(departures.take(), [(1, 10, Cause::Replaced), (1, u32::MAX.into(), Cause::Size)]);
}

#[test]
fn an_entry_as_heavy_as_the_capacity_displaces_all_others() {
    let cache = builder(10_000).weigher(|_, &weight| weight).build().unwrap();
    for heavy in [0, 5000] {
        (0..2000).for_each(|key| cache.insert(key, 5));
        cache.insert(heavy, 10_000);
        cache.sync();
        assert_eq!(cache.iter().collect::<Vec<_>>(), [(heavy, 10_000)]);
    }
}

#[test]
fn a_weight_of_zero_counts_as_one() {
    let cache = builder(10).weigher(|_, _| 0).build().unwrap();
    (0..100).for_each(|key| cache.insert(key, ()));
    assert_eq!((cache.len(), cache.weight()), (10, 10));
}

#[test]
fn the_capacity_can_shrink_and_grow() {
    let cache = DualCacheFF::new(20_000);
    (0..20_000).for_each(|key| cache.insert(key, key));
    cache.set_capacity(10);
    assert_eq!((cache.len(), cache.iter().count(), cache.capacity()), (10, 10, 10));
    cache.set_capacity(usize::MAX);
    (20_000..50_000).for_each(|key| cache.insert(key, key));
    assert_eq!(cache.len(), 30_010);
}

#[test]
fn a_scan_does_not_displace_the_keys_in_use() {
    let cache = unpolled(builder(1000));
    (0..20_000).for_each(|n| cache.get_or_insert_with(n % 500, || ()));
    (1000..50_000).for_each(|key| cache.insert(key, ()));
    let kept = (0..500).filter(|key| cache.contains_key(key)).count();
    assert!(kept >= 480, "{kept}");
}

//! Writes that need more room than one eviction makes.

use dualcache_ff::{Compute, DualCacheFF};

use crate::support::*;

fn weighted(capacity: usize) -> dualcache_ff::Builder<u64, u32> {
    builder(capacity).weigher(|_, &weight| weight)
}

/// A full cache of 1,000 entries that have all had hits.
fn hot() -> DualCacheFF<u64, u32> {
    let cache = weighted(1000).build().unwrap();
    for key in 0..1000 {
        cache.insert(key, 1);
        (0..3).for_each(|_| _ = cache.get(&key));
    }
    cache
}

#[test]
fn every_expired_entry_goes_before_any_live_one() {
    let clock = TestClock::default();
    let cache = unpolled(weighted(20_000).clock(clock.reader()));
    (0..10_000).for_each(|key| cache.insert(key, 1));
    (10_000..20_000).for_each(|key| cache.insert_with_ttl(key, 1, secs(1)));
    clock.advance(secs(1));
    cache.insert(20_000, 9000);
    assert!((0..10_000).chain([20_000]).all(|key| cache.contains_key(&key)));
}

#[test]
fn an_inserted_giant_stays_whatever_it_evicts() {
    let cache = hot();
    cache.insert(5000, 950);
    assert_eq!((cache.get(&5000), cache.len()), (Some(950), 51));
}

#[test]
fn loaded_and_offered_giants_do_not_displace_entries_in_use() {
    let cache = hot();
    for key in 5000..5100 {
        assert_eq!(cache.get_or_insert_with(key, || 950), 950);
        assert_eq!(
            cache.get_or_load_all([key], |_| Ok::<_, ()>(vec![(key, 950)])),
            Ok(vec![Some(950)])
        );
        assert!(!cache.offer(key, 950) && !cache.offer(key, 950));
        (0..200).for_each(|key| _ = cache.get(&key));
    }
    cache.sync();
    assert!((0..1000).all(|key| cache.contains_key(&key)));
}

#[test]
fn a_loaded_giant_is_stored_once_it_is_worth_more_than_its_victims() {
    let cache = hot();
    let mut loads = 0;
    (0..100).for_each(|_| _ = cache.get_or_insert_with(5000, || (loads += 1, 950).1));
    assert!((3..50).contains(&loads), "{loads}");

    let unread = weighted(1000).build().unwrap();
    (0..1000).for_each(|key| unread.insert(key, 1));
    unread.get_or_insert_with(5000, || 950);
    assert_eq!(unread.get(&5000), Some(950));
}

#[test]
fn a_compute_that_grows_its_value_evicts_other_keys() {
    for capacity in [10, 100, 5000] {
        let cache = unpolled(weighted(capacity));
        (0..capacity as u64).for_each(|key| cache.insert(key, 1));
        (1..capacity as u64).for_each(|key| _ = cache.get(&key));
        for step in 1..10 {
            let mut seen = Vec::new();
            let grown = step * capacity as u32 / 9;
            cache.compute(0, |old| (seen.push(old.is_some()), Compute::Insert(grown)).1);
            assert_eq!((seen, cache.peek(&0)), (vec![true], Some(grown)));
        }
        assert_eq!((cache.len(), cache.weight()), (1, capacity as u64));
    }
}

#[test]
fn heavy_writers_are_not_starved_by_light_ones_or_by_each_other() {
    let cache = weighted(5000).build().unwrap();
    let write = |weight: u32, count: u64| {
        for key in 0..count {
            cache.insert(key * 10_000 + u64::from(weight), weight);
            assert!(cache.weight() <= 5000);
        }
    };
    let writers = [(1, 50_000), (2, 50_000), (4999, 300), (5000, 300)];
    test_support::watchdog(|| {
        std::thread::scope(|s| {
            _ = writers.map(|(weight, count)| s.spawn(move || write(weight, count)))
        });
    });
    assert_eq!(cache.iter().map(|(_, weight)| u64::from(weight)).sum::<u64>(), cache.weight());
}

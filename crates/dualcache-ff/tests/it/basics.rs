use std::collections::HashMap;

use cache_metrics::{Capacity, Observe};
use dualcache_ff::{Cause, Compute, DualCacheFF, Equivalent, WorkerError};

use crate::support::*;

#[test]
fn keys_are_looked_up_by_their_borrowed_form() {
    let cache = DualCacheFF::new(10);
    cache.insert("key".to_owned(), vec![1, 2, 3]);
    assert_eq!(cache.get("key"), Some(vec![1, 2, 3]));
    assert_eq!(cache.read("key", Vec::len), Some(3));
    assert!(cache.contains_key("key") && !cache.contains_key("other"));
    assert_eq!(cache.clone().remove("key"), Some(vec![1, 2, 3]));
    assert_eq!(cache.remove("key"), None);
}

#[test]
fn a_tuple_key_is_looked_up_by_an_equivalent_that_borrows() {
    #[derive(Hash)]
    struct Pair<'a>(&'a str, u32);

    impl Equivalent<(String, u32)> for Pair<'_> {
        fn equivalent(&self, key: &(String, u32)) -> bool {
            self.0 == key.0 && self.1 == key.1
        }
    }

    let cache = DualCacheFF::new(10);
    cache.insert(("ada".to_owned(), 7), 36);
    assert_eq!(
        (cache.get_equivalent(&Pair("ada", 7)), cache.peek(&Pair("ada", 8))),
        (Some(36), None)
    );
    assert!(cache.pin(&Pair("ada", 7)).is_some() && cache.invalidate_equivalent(&Pair("ada", 7)));
    assert!(cache.is_empty());
}

#[test]
fn the_type_of_a_looked_up_key_is_inferred_from_the_cache() {
    let cache = Cache::new(10);
    cache.insert(7, 1);
    assert_eq!(cache.get(&"7".parse().unwrap()), Some(1));
}

#[test]
fn neither_keys_nor_values_need_to_be_clone() {
    #[derive(Debug, Hash, PartialEq, Eq)]
    #[repr(align(128))]
    struct Unique(u8);

    let cache = DualCacheFF::new(10);
    cache.insert(Unique(1), Unique(2));
    cache.insert_with_ttl(Unique(3), Unique(4), secs(1000));
    assert_eq!(cache.read(&Unique(3), |v| (v.0, std::ptr::from_ref(v).addr() % 128)), Some((4, 0)));
    assert!(cache.invalidate(&Unique(1)) && !cache.invalidate(&Unique(1)));
}

#[test]
fn keys_and_values_may_have_no_size() {
    let cache = DualCacheFF::new(10);
    (0..1000).for_each(|_| cache.insert((), ()));
    assert_eq!((cache.get(&()), cache.len()), (Some(()), 1));
}

#[test]
fn nothing_comes_back_after_clear() {
    let cache = builder(10_000).weigher(|_, _| 3).t1_slots(4).t2_slots(16).build().unwrap();
    for round in 0..200 {
        (0..round).for_each(|key| cache.insert(key, key));
        (0..round * 20).for_each(|n| _ = cache.get(&(n % 7)));
        cache.clear();
        assert_eq!((cache.len(), cache.weight(), cache.is_empty()), (0, 0, true));
        assert!((0..round).all(|key| cache.get(&key).is_none()));
        assert_eq!(cache.iter().count(), 0);
    }
}

#[test]
fn hot_entries_are_served_from_the_tiers_until_they_are_written() {
    let cache = unpolled(builder(1000).t1_slots(1).t2_slots(64));
    (0..100).for_each(|key| cache.insert(key, 0));
    let heat = || {
        for _ in 0..50 {
            (0..2000).for_each(|n| _ = cache.get(&if n % 4 == 0 { 2 } else { 1 }));
            cache.sync();
        }
    };
    heat();
    let stats = cache.stats();
    assert!(stats.t1_hits > stats.hits / 2 && stats.t2_hits > stats.hits / 20, "{stats:?}");

    cache.insert(1, 1);
    cache.insert(2, 2);
    assert_eq!((cache.get(&1), cache.get(&2)), (Some(1), Some(2)));
    heat();
    assert!(cache.stats().t1_hits > stats.t1_hits + stats.hits / 2);
    cache.remove(&1);
    cache.set_capacity(0);
    assert_eq!((cache.get(&1), cache.get(&2)), (None, None));
}

#[test]
fn iteration_gives_each_lasting_key_once_while_the_table_grows() {
    let cache = DualCacheFF::new(usize::MAX);
    (0..1000).for_each(|key| cache.insert(key, 0));
    let (mut seen, mut next) = (HashMap::new(), 1000);
    for (key, _) in (&cache).into_iter().filter(|&(key, _)| key < 1000) {
        *seen.entry(key).or_insert(0) += 1;
        cache.insert(key, 1);
        (next..next + 10).for_each(|key| cache.insert(key, 0));
        next += 10;
    }
    assert_eq!(seen, (0..1000).map(|key| (key, 1)).collect());
}

#[test]
fn an_iterator_never_gives_a_value_that_has_been_replaced_or_removed() {
    let cache = DualCacheFF::new(1000);
    (0..500).for_each(|key| cache.insert(key, "old"));
    let mut entries = cache.iter();
    entries.next();
    (0..500).for_each(
        |key| if key % 2 == 0 { cache.insert(key, "new") } else { _ = cache.remove(&key) },
    );
    let rest: Vec<_> = entries.collect();
    assert!(rest.len() >= 249 && rest.iter().all(|&(key, value)| key % 2 == 0 && value == "new"));
}

#[test]
fn the_listener_is_told_each_cause() {
    let (clock, departures) = (TestClock::default(), Departures::default());
    let builder = builder(100).clock(clock.reader()).eviction_listener(departures.listener());
    let cache = builder.build().unwrap();
    cache.insert(1, 10);
    cache.insert(1, 11);
    cache.compute(1, |_| Compute::Remove);
    cache.insert_with_ttl(2, 12, secs(1));
    clock.advance(secs(1));
    cache.sync();
    cache.insert(3, 13);
    cache.set_capacity(0);
    cache.sync();
    let expected = [
        (1, 10, Cause::Replaced),
        (1, 11, Cause::Explicit),
        (2, 12, Cause::Expired),
        (3, 13, Cause::Size),
    ];
    assert_eq!(departures.take(), expected);
    let stats = cache.stats();
    assert_eq!([stats.replaced, stats.removed, stats.expired, stats.evicted], [1; 4]);
}

#[test]
fn dropping_the_cache_announces_what_had_left_and_not_what_it_held() {
    let departures = Departures::default();
    let cache = unpolled(builder(100).eviction_listener(departures.listener()));
    cache.insert(1, 1);
    cache.insert(1, 2);
    drop(cache);
    assert_eq!(departures.take(), [(1, 1, Cause::Replaced)]);
}

#[test]
fn the_snapshot_counts_reads_but_not_peeks() {
    let cache = builder(50).weigher(|_, _| 5).build().unwrap();
    cache.insert(1, 1);
    cache.get(&1);
    cache.read(&1, |_| ());
    cache.get_or_insert_with(1, || 0);
    cache.get_or_insert_with(2, || 2);
    cache.contains_key(&1);
    cache.iter().for_each(drop);
    cache.remove(&2);
    cache.sync();
    let snapshot = cache.snapshot();
    assert_eq!((snapshot.hits, snapshot.misses, snapshot.entries), (3, 1, 1));
    assert_eq!(snapshot.capacity, Some(Capacity::Weight(50)));
    assert_eq!(snapshot.evictions(Cause::Explicit), 1);
    assert_eq!(cache.stats().hit_ratio(), 0.75);
}

#[test]
fn there_are_only_as_many_workers_as_threads() {
    let cache = unpolled(builder(10).threads(2));
    let (first, second) = (cache.worker().unwrap(), cache.worker().unwrap());
    assert_eq!(cache.worker().unwrap_err(), WorkerError::TooMany { threads: 2 });
    first.insert(1, 1);
    assert_eq!((second.get(&1), cache.get(&1)), (Some(1), Some(1)));
    drop(second);
    assert_eq!(cache.worker().unwrap().remove(&1), Some(1));
    assert_eq!(first.cache().stats().hits, 2);
}

//! `swap`, `get_many`, `hottest`, `expire_after_create`, and keys that are borrowed.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use dualcache_ff::{Cause, Compute, DefaultHashBuilder, DualCacheFF};
use test_support::watchdog;

use crate::support::*;

#[test]
fn swap_returns_the_live_value_that_it_replaces() {
    let clock = TestClock::default();
    let heard = Departures::default();
    let builder = builder(10).time_to_live(secs(5)).clock(clock.reader());
    let cache = unpolled(builder.eviction_listener(heard.listener()));
    assert_eq!(cache.swap(1, 1), None);
    assert_eq!(cache.swap(1, 2), Some(1));
    clock.advance(secs(5));
    assert_eq!(cache.swap(1, 3), None);
    assert_eq!(cache.get(&1), Some(3));
    cache.sync();
    assert_eq!(heard.take(), [(1, 1, Cause::Replaced), (1, 2, Cause::Expired)]);
}

#[test]
fn a_swap_that_cannot_be_kept_still_returns_the_old_value() {
    let cache: Cache = unpolled(builder(10).weigher(|_, &weight| weight as u32));
    cache.insert(1, 5);
    assert_eq!(cache.swap(1, 11), Some(5));
    assert_eq!(cache.get(&1), None);
}

#[test]
fn get_many_answers_in_order_and_counts_each_key() {
    let cache = Cache::new(1000);
    (0..200).step_by(2).for_each(|key| cache.insert(key, key + 1));
    for len in [0, 1, 31, 32, 33, 64, 200] {
        let keys: Vec<u64> = (0..len).map(|n| n * 7 % 150).collect();
        let expected = keys.iter().map(|key| (key % 2 == 0).then_some(key + 1));
        let before = cache.stats();
        let answers = cache.get_many(&keys);
        assert_eq!(answers.size_hint(), (keys.len(), Some(keys.len())));
        assert!(answers.eq(expected), "{len} keys");
        assert_eq!(cache.stats().hits - before.hits, len.div_ceil(2));
        assert_eq!(cache.stats().misses - before.misses, len / 2);
    }
}

#[test]
fn get_many_reads_each_value_when_it_is_asked_for() {
    let clock = TestClock::default();
    let cache: Cache = unpolled(builder(10).clock(clock.reader()));
    (0..3).for_each(|key| cache.insert(key, 1));
    cache.insert_with_ttl(3, 1, secs(1));
    let mut answers = cache.get_many(&[0, 1, 2, 3]);
    assert_eq!(answers.next(), Some(Some(1)));
    cache.insert(1, 2);
    cache.invalidate(&2);
    clock.advance(secs(1));
    assert!(answers.eq([Some(2), None, None]));
}

#[test]
fn hottest_puts_the_most_used_first_and_counts_no_hit() {
    let cache: Cache = unpolled(builder(1000).hasher(DefaultHashBuilder::with_seed(1)));
    (0..1000).for_each(|key| cache.insert(key, key + 1));
    for key in (0..10).cycle().take(50).chain(10..20) {
        cache.get(&key);
    }
    let hot = cache.hottest(20);
    assert_eq!(hot.len(), 20);
    assert!(hot[..10].iter().all(|entry| entry.key < 10), "{hot:?}");
    assert!(hot[10..].iter().all(|entry| (10..20).contains(&entry.key)), "{hot:?}");
    assert!(hot.iter().all(|entry| entry.value == entry.key + 1));
    assert_eq!(cache.hottest(0), []);
    assert_eq!(cache.hottest(usize::MAX).len(), 1000);
    assert_eq!(cache.stats().hits, 60);
}

#[test]
fn hottest_finds_the_popular_keys_of_a_cache_that_evicts() {
    let cache: Cache = unpolled(builder(1000).hasher(DefaultHashBuilder::with_seed(1)));
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        cache.get_or_insert_with(rng.u64(..50), || 0);
        cache.get_or_insert_with(rng.u64(50..50_000), || 0);
    }
    let popular = cache.hottest(100).iter().filter(|entry| entry.key < 50).count();
    assert!(popular >= 48, "{popular}");
}

#[test]
fn hottest_gives_the_time_left_and_no_expired_entry() {
    let clock = TestClock::default();
    let cache: Cache = unpolled(builder(10).clock(clock.reader()));
    cache.insert(1, 1);
    cache.insert_with_ttl(2, 2, secs(10));
    cache.insert_with_ttl(3, 3, secs(4));
    cache.get(&3);
    clock.advance(secs(4));
    let mut hot: Vec<_> = cache.hottest(2).iter().map(|it| (it.key, it.time_left)).collect();
    hot.sort_unstable();
    assert_eq!(hot, [(1, Duration::MAX), (2, secs(6))]);
}

#[test]
fn no_update_restarts_the_lifetime_from_expire_after_create() {
    let updates: [fn(&Cache); 5] = [
        |cache| cache.insert(1, 1),
        |cache| _ = cache.swap(1, 1),
        |cache| assert!(cache.offer(1, 1)),
        |cache| _ = cache.compute(1, |_| Compute::Insert(1)),
        |cache| _ = cache.compute_locked(1, |_| Ok::<_, ()>(Compute::Insert(1))),
    ];
    for update in updates {
        let clock = TestClock::default();
        let builder = builder(10).expire_after_create(|_, _| Some(secs(3)));
        let cache = unpolled(builder.clock(clock.reader()));
        for left in [3, 2, 1, 3, 2] {
            update(&cache);
            assert_eq!(cache.time_left(&1), Some(secs(left)));
            clock.advance(secs(1));
        }
    }
}

#[test]
fn a_rate_limiter_starts_again_with_each_window() {
    let clock = TestClock::default();
    let builder = builder(10).expire_after_create(|_, _| Some(secs(3)));
    let cache: Cache = unpolled(builder.clock(clock.reader()));
    for expected in [1, 2, 3, 1, 2, 3, 1] {
        let count = cache.compute(1, |old| Compute::Insert(old.map_or(1, |old| old + 1)));
        assert_eq!(count, Some(expected));
        clock.advance(secs(1));
    }
}

#[test]
fn expire_after_create_yields_to_a_given_time_and_may_leave_an_entry_to_the_cache() {
    let clock = TestClock::default();
    let builder = builder(10).time_to_live(secs(100)).clock(clock.reader());
    let cache: Cache = unpolled(builder.expire_after_create(|&key, _| (key == 1).then(|| secs(3))));
    cache.insert_with_ttl(1, 1, secs(50));
    cache.insert(2, 1);
    clock.advance(secs(10));
    cache.insert(1, 2);
    cache.insert(2, 2);
    assert_eq!(cache.time_left(&1), Some(secs(40)));
    assert_eq!(cache.time_left(&2), Some(secs(100)));
}

#[test]
fn shared_string_keys_are_loaded_by_str() {
    let cache = DualCacheFF::<Arc<str>, u64>::new(10);
    let found = |value| Ok::<_, ()>(Some(value));
    assert_eq!(cache.get_or_load_by_ref("a", || found(1)), Ok(Some(1)));
    assert_eq!(cache.get_or_load_by_ref("a", || found(2)), Ok(Some(1)));
    assert_eq!(block_on(cache.get_or_load_by_ref_async("a", ready(found(3)))), Ok(Some(1)));
    assert_eq!(block_on(cache.get_or_load_by_ref_async("b", ready(found(4)))), Ok(Some(4)));
    let handle = cache.with_loader(move |key| found(key.len() as u64));
    assert_eq!(handle.get("three"), Ok(Some(5)));
    assert!(cache.get_many(["a", "b", "three"]).eq([Some(1), Some(4), Some(5)]));
}

#[test]
fn a_batch_whose_keys_come_from_a_closure_can_be_spawned() {
    struct Row {
        id: u64,
    }

    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let cache = Cache::new(10);
    let task = runtime.spawn(async move {
        let rows = [Row { id: 1 }, Row { id: 2 }];
        let load = |ids: Vec<u64>| async move {
            yield_once().await;
            Ok::<_, ()>(ids.into_iter().map(|id| (id, 10 * id)).collect())
        };
        let by_value = cache.get_or_load_all_async(rows.iter().map(|row| row.id), load).await;
        let by_reference = cache.get_or_load_all_async(rows.iter().map(|row| &row.id), load).await;
        [by_value, by_reference]
    });
    for answers in watchdog(|| runtime.block_on(task)).unwrap() {
        assert_eq!(answers, Ok(vec![Some(10), Some(20)]));
    }
}

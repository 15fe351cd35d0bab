//! Tests that move the clock.

use std::time::Duration;

use crate::{Config, PatternCache, Scope};

const MINUTE: Duration = Duration::from_mins(1);

/// With the default TTLs: 5 minutes, and 10 for deferred patterns.
fn cache() -> PatternCache {
    let config = Config { auto_start_eviction_thread: false, ..Config::default() };
    PatternCache::with_config(config).unwrap()
}

fn sweep_after(cache: &PatternCache, time: Duration) {
    cache.shared.patterns.clock.skip(time);
    cache.shared.results.clock.skip(time);
    cache.force_eviction_check();
}

#[test]
fn patterns_and_failures_expire_by_last_use() {
    for ticking in [false, true] {
        let cache = cache();
        cache.shared.patterns.clock.set_ticking(ticking);
        let held = cache.get_or_compile("held").unwrap();
        for pattern in ["used", "unused", "(bad"] {
            let _ = cache.is_match(pattern, "");
        }
        sweep_after(&cache, 4 * MINUTE);
        assert_eq!(cache.is_match("used", ""), Ok(false));
        assert!(held.is_match("held"));
        let before = cache.metrics().pattern_cache.capacity;
        assert_eq!(before.entry_count, 4);

        sweep_after(&cache, 4 * MINUTE);
        let after = cache.metrics().pattern_cache;
        assert_eq!((after.evictions.ttl, after.evictions.lru, cache.len()), (2, 0, 2));
        let freed = before.actual_bytes - after.capacity.actual_bytes;
        assert_eq!(after.evictions.ttl_bytes_freed, freed);

        sweep_after(&cache, 2 * MINUTE);
        let last = cache.metrics().pattern_cache;
        assert_eq!((last.evictions.total, last.evictions.ttl_moved_to_deferred), (4, 1));
        assert_eq!(last.capacity.actual_bytes, 0);
    }
}

#[test]
fn results_expire_by_last_use() {
    let cache = cache();
    let pattern = cache.get_or_compile("a").unwrap();
    for text in ["used", "unused"] {
        cache.put_match_result(&pattern, text, &pattern.captures(text)).unwrap();
    }
    for _ in 0..2 {
        sweep_after(&cache, 4 * MINUTE);
        assert!(cache.get_match_result(&pattern, "used").is_some());
    }
    assert!(cache.get_match_result(&pattern, "unused").is_none());
    sweep_after(&cache, 6 * MINUTE);
    let metrics = cache.metrics().pattern_result_cache;
    assert_eq!((metrics.evictions.ttl, metrics.capacity.actual_bytes), (2, 0));
}

#[test]
fn a_pattern_held_past_the_deferred_ttl_is_reported_once_and_keeps_working() {
    let cache = cache();
    let early = cache.get_or_compile("early").unwrap();
    sweep_after(&cache, 6 * MINUTE);
    let _late = cache.get_or_compile("late").unwrap();
    sweep_after(&cache, 9 * MINUTE);
    let leaks = || {
        let metrics = cache.metrics().deferred_cache;
        (metrics.evictions.forced, metrics.evictions.immediate, metrics.capacity.entry_count)
    };
    assert_eq!(leaks(), (0, 0, 2));
    sweep_after(&cache, 2 * MINUTE);
    assert_eq!(leaks(), (1, 0, 1));

    assert!(early.is_match("early"));
    assert_eq!(cache.is_match("early", "early"), Ok(true));
    assert_eq!(cache.metrics().pattern_cache.misses, 3, "it was forgotten");
    drop(early);
    sweep_after(&cache, 9 * MINUTE);
    assert_eq!(leaks(), (2, 0, 0));
    cache.clear_metrics();
    assert_eq!((leaks(), cache.metrics().pattern_cache.evictions.total), ((0, 0, 0), 0));
}

#[test]
fn a_handle_is_no_leak_while_it_is_used_in_any_way() {
    let cache = cache();
    let [searched, iterated, twinned] = ["a", "b", "c"].map(|p| cache.get_or_compile(p).unwrap());
    let mut matches = iterated.find_iter("bbbbb");
    cache.force_clear(Scope::Patterns);
    let leaks = || {
        let metrics = cache.metrics().deferred_cache;
        (metrics.evictions.forced, metrics.capacity.entry_count)
    };
    for _ in 0..5 {
        assert!(searched.is_match("a") && twinned.as_regex().is_match("c"));
        assert!(matches.next().is_some());
        sweep_after(&cache, 11 * MINUTE);
        assert_eq!(leaks(), (0, 3));
    }
    sweep_after(&cache, 11 * MINUTE);
    assert_eq!(leaks(), (3, 0));
}

#[test]
fn reviving_a_pattern_restarts_its_time_as_deferred() {
    let cache = cache();
    let _held = cache.get_or_compile("a").unwrap();
    for _ in 0..3 {
        cache.force_clear(Scope::Patterns);
        sweep_after(&cache, 9 * MINUTE);
        cache.get_or_compile("a").unwrap();
    }
    let metrics = cache.metrics();
    assert_eq!((metrics.deferred_cache.evictions.forced, metrics.pattern_cache.misses), (0, 1));
}

#[test]
fn idle_patterns_are_evicted_before_scratch_in_use_is_shed() {
    let config = Config { pattern_target_bytes: 256 << 10, ..cache().config().clone() };
    let cache = PatternCache::with_config(config).unwrap();
    for id in 0..10 {
        cache.get_or_compile(&format!("idle{id}[a-z]")).unwrap();
    }
    sweep_after(&cache, MINUTE);
    let hungry = cache.get_or_compile("[ab]*a[ab]{14}[^ab]").unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    while cache.shared.patterns.budget.excess() == 0 {
        hungry.is_match(&(0..50).map(|_| rng.char('a'..='b')).collect::<String>());
    }
    let scratch = cache.stats().figure("scratch_bytes");
    cache.force_eviction_check();
    assert!(cache.len() < 11 && cache.shared.patterns.budget.excess() == 0);
    assert_eq!(cache.stats().figure("scratch_bytes"), scratch);
}

use pattern_cache::{Options, PatternCache, PutError, Scope};

use crate::common::*;

/// A cache in which [`SLOW_PATTERN`] has had its first searches, whose results are never stored.
fn warm_cache() -> PatternCache {
    let cache = cache(|_| ());
    assert_eq!(cache.is_match(SLOW_PATTERN, ""), Ok(false));
    assert!(!cache.captures(SLOW_PATTERN, "").unwrap().is_match());
    cache.clear_metrics();
    cache
}

#[test]
fn a_pattern_that_is_used_once_stores_no_result() {
    let cache = cache(|_| ());
    for id in 0..300 {
        assert_eq!(cache.is_match(&numbered(id), &numbered_input(id)), Ok(true));
        assert!(cache.captures(&numbered(id), &numbered_input(id)).unwrap().is_match());
    }
    assert_eq!(cache.is_match(SLOW_PATTERN, &slow_input(0)), Ok(true));
    assert_eq!(result_bytes(&cache), 0);
}

#[test]
fn a_cached_result_tells_an_absent_group_from_an_empty_one() {
    let cache = cache(|_| ());
    let pattern = cache.get_or_compile("(?<x>a*)(b)?c").unwrap();
    for text in ["c", "d"] {
        assert_eq!(cache.put_match_result(&pattern, text, &pattern.captures(text)), Ok(true));
    }
    let found = cache.get_match_result(&pattern, "c").unwrap();
    assert!(found.groups().eq([Some(""), None]));
    assert_eq!(found.name("x").unwrap().range(), 0..0);
    assert!(!cache.get_match_result(&pattern, "d").unwrap().is_match());
    assert!(cache.get_match_result(&pattern, "e").is_none());
    let metrics = cache.metrics().pattern_result_cache;
    assert_eq!((metrics.hits, metrics.misses), (2, 1));
}

#[test]
fn a_result_put_under_another_pattern_input_or_cache_is_refused_and_counted() {
    let (cache, other_cache) = (cache(|_| ()), cache(|_| ()));
    let [a, b] = ["a", "b"].map(|text| cache.get_or_compile(text).unwrap());
    let any_case = cache.get_or_compile_with("a", &Options::new().case_insensitive(true)).unwrap();
    let foreign = other_cache.get_or_compile("a").unwrap();
    let result = a.captures("a");

    assert_eq!(cache.put_match_result(&b, "a", &result), Err(PutError::WrongPattern));
    assert_eq!(cache.put_match_result(&any_case, "a", &result), Err(PutError::WrongPattern));
    assert_eq!(cache.put_match_result(&a, "b", &result), Err(PutError::WrongInput));
    assert_eq!(cache.put_match_result(&foreign, "a", &result), Err(PutError::WrongCache));
    let prefix = &"ba"[..1];
    assert_eq!(cache.put_match_result(&a, prefix, &a.captures("ba")), Err(PutError::WrongInput));
    assert!(cache.get_match_result(&foreign, "a").is_none());

    let metrics = cache.metrics().pattern_result_cache;
    assert_eq!((metrics.put_errors, metrics.get_errors, metrics.capacity.entry_count), (5, 1, 0));
    assert_eq!(cache.put_match_result(&a, &String::from("a"), &result), Ok(true));
}

#[test]
fn overwriting_a_result_counts_its_bytes_once() {
    let cache = cache(|_| ());
    let pattern = cache.get_or_compile("(a)").unwrap();
    let put = || cache.put_match_result(&pattern, "a", &pattern.captures("a"));
    assert_eq!(put(), Ok(true));
    let once = cache.metrics().pattern_result_cache.capacity;
    assert_eq!((put(), put()), (Ok(true), Ok(true)));
    assert_eq!(cache.metrics().pattern_result_cache.capacity, once);
    assert!(once.entry_count == 1 && once.actual_bytes > 0);
}

#[test]
fn inputs_above_the_threshold_are_not_cached() {
    let text = slow_input(0);
    let cache = cache(|config| config.result_max_input_bytes = text.len() - 1);
    let pattern = cache.get_or_compile(SLOW_PATTERN).unwrap();
    assert_eq!(cache.is_match(SLOW_PATTERN, &text), Ok(true));
    assert_eq!(cache.put_match_result(&pattern, &text, &pattern.captures(&text)), Ok(false));
    assert_eq!(result_bytes(&cache), 0);
    let text = &text[..text.len() - 1];
    assert_eq!(cache.put_match_result(&pattern, text, &pattern.captures(text)), Ok(true));
}

#[test]
fn a_slow_pattern_is_searched_once_for_each_input() {
    let cache = warm_cache();
    for _ in 0..3 {
        for id in 0..10 {
            assert_eq!(cache.is_match(SLOW_PATTERN, &slow_input(id)), Ok(true));
        }
    }
    let metrics = cache.metrics().pattern_result_cache;
    assert_eq!((metrics.hits, metrics.misses), (20, 10));
}

#[test]
fn a_result_without_groups_is_completed_and_then_serves_both_questions() {
    let (cache, text) = (warm_cache(), slow_input(7));
    assert_eq!(cache.is_match(SLOW_PATTERN, &text), Ok(true));
    for _ in 0..2 {
        assert!(cache.captures(SLOW_PATTERN, &text).unwrap().groups().eq([Some("n7")]));
    }
    assert_eq!(cache.is_match(SLOW_PATTERN, &text), Ok(true));
    let metrics = cache.metrics().pattern_result_cache;
    assert_eq!((metrics.hits, metrics.misses, metrics.capacity.entry_count), (2, 2, 1));
}

#[test]
fn results_outlive_their_compiled_pattern() {
    let (cache, text) = (warm_cache(), slow_input(0));
    let first = cache.captures(SLOW_PATTERN, &text).unwrap();
    cache.force_clear(Scope::Patterns);
    assert_eq!(deferred(&cache), 0, "a result is not a handle");
    assert_eq!(cache.captures(SLOW_PATTERN, &text).unwrap(), first);
    assert_eq!((compilations(&cache), cache.metrics().pattern_result_cache.hits), (1, 1));
}

#[test]
fn with_the_result_cache_off_patterns_are_still_cached() {
    let cache = cache(|config| config.result_cache_enabled = false);
    for _ in 0..3 {
        assert_eq!(cache.is_match(SLOW_PATTERN, &slow_input(0)), Ok(true));
    }
    let metrics = cache.metrics().pattern_result_cache;
    assert_eq!((metrics.enabled, metrics.misses, result_bytes(&cache)), (false, 0, 0));
    assert_eq!(compilations(&cache), 1);
}

#[test]
fn results_pass_the_target_stop_at_the_ceiling_and_leave_least_recently_used_first() {
    let cache = cache(|config| config.result_target_bytes = 64 * KIB);
    let pattern = cache.get_or_compile("id").unwrap();
    let put = |id| {
        let text = numbered_input(id);
        cache.put_match_result(&pattern, &text, &pattern.captures(&text)).unwrap()
    };
    let is_cached = |&id: &usize| cache.get_match_result(&pattern, &numbered_input(id)).is_some();
    let stored = (0..).take_while(|&id| put(id)).count();
    assert!((120 * KIB..=128 * KIB).contains(&result_bytes(&cache)));
    assert!(is_cached(&0));

    let before = result_bytes(&cache);
    cache.force_eviction_check();
    let evictions = cache.metrics().pattern_result_cache.evictions;
    assert!((56 * KIB..=64 * KIB).contains(&result_bytes(&cache)));
    assert_eq!(evictions.lru_bytes_freed as usize, before - result_bytes(&cache));
    let survivors = [0].into_iter().chain(evictions.lru as usize + 1..stored);
    assert!((0..stored).filter(is_cached).eq(survivors));
}

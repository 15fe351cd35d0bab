use std::ops::Range;
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use cache_metrics::Value;
use pattern_cache::{PatternCache, Scope};
use test_support::watchdog;

use crate::common::*;

/// A cache whose target holds `count` numbered patterns and no more, while none has searched.
fn holding(count: usize) -> PatternCache {
    let probe = cache(|_| ());
    (0..count).for_each(|id| _ = compiles(&probe, id));
    let bytes = pattern_bytes(&probe);
    cache(|config| config.pattern_target_bytes = bytes + bytes / count / 2)
}

/// Asks for a pattern, and says whether that compiled it.
fn compiles(cache: &PatternCache, id: usize) -> bool {
    let before = compilations(cache);
    cache.get_or_compile(&numbered(id)).unwrap();
    compilations(cache) > before
}

#[test]
fn patterns_that_never_come_back_leave_in_the_order_of_an_exact_lru_list() {
    let (cache, mut list, mut rng) = (holding(8), Vec::new(), fastrand::Rng::with_seed(1));
    let mut fresh = 0..;
    for _ in 0..300 {
        for _ in 0..4 {
            let old = list.get(rng.usize(..14)).copied();
            let id = old.or_else(|| fresh.next()).unwrap();
            assert_eq!(compiles(&cache, id), old.is_none());
            list.retain(|&other| other != id);
            list.push(id);
        }
        assert_eq!(cache.len(), list.len(), "gets do not evict");
        cache.force_eviction_check();
        list.drain(..list.len() - cache.len());
        assert!(list.iter().all(|&id| cache.contains(&numbered(id))));
    }
    assert!((7..=8).contains(&cache.len()));
}

/// Tries the rules in order on one row, with a sweep now and then. Returns the share that hit.
fn pass(cache: &PatternCache, rules: Range<usize>) -> f64 {
    cache.clear_metrics();
    for n in rules {
        assert_eq!(cache.is_match(&format!(r"(^|\.){n}\.com$"), "example.org"), Ok(false));
        if n % 37 == 0 {
            cache.force_eviction_check();
        }
    }
    cache.force_eviction_check();
    cache.metrics().pattern_cache.hit_rate / 100.0
}

#[test]
fn a_loop_over_more_rules_than_fit_hits_those_that_do_and_gives_way_to_another() {
    for count in [450, 1500] {
        let cache = cache(|config| config.pattern_target_bytes = 4 * MIB);
        // The third loop is of rules that the cache remembers evicting.
        for rules in [0..count, 5000..5000 + count, 0..count] {
            (0..2).for_each(|_| _ = pass(&cache, rules.clone()));
            let fits = cache.len() as f64 / count as f64;
            assert!((0.1..0.9).contains(&fits), "{fits}");
            let hits = pass(&cache, rules.clone());
            assert!(hits >= 0.8 * fits, "{rules:?}: {hits} hit, and {fits} fit");
        }
        (0..2).for_each(|_| _ = pass(&cache, count - 150..count + 50));
        assert_eq!(pass(&cache, count - 150..count + 50), 1.0);
    }
}

#[test]
fn a_large_pattern_that_is_used_once_does_not_push_out_the_small_ones() {
    for large in [r"\w{170}", r"\w{130}"] {
        let cache = cache(|config| config.pattern_target_bytes = 8 * MIB);
        pass(&cache, 0..200);
        assert_eq!(cache.is_match(large, "word"), Ok(false));
        assert!(pattern_bytes(&cache) > 8 * MIB);
        cache.force_eviction_check();
        assert_eq!((cache.contains(large), pass(&cache, 0..200)), (false, 1.0));
    }
}

#[test]
fn a_large_pattern_that_comes_back_takes_the_place_of_unused_ones() {
    let cache = cache(|config| config.pattern_target_bytes = 2 * MIB);
    pass(&cache, 0..150);
    for _ in 0..2 {
        assert_eq!(cache.is_match(r"\w{20}", "word"), Ok(false));
        cache.force_eviction_check();
    }
    assert!(cache.contains(r"\w{20}") && cache.len() < 150);
}

#[test]
fn a_new_working_set_displaces_the_old_one() {
    let cache = holding(25);
    for set in [0..20, 100..120] {
        for _ in 0..50 {
            set.clone().for_each(|id| _ = compiles(&cache, id));
            cache.force_eviction_check();
        }
    }
    assert_eq!(compilations(&cache), 40);
    assert!((0..15).all(|id| compiles(&cache, id)));
}

#[test]
fn past_the_ceiling_patterns_are_served_without_being_stored() {
    let cache = holding(10);
    for id in 0..100 {
        assert_eq!(cache.is_match(&numbered(id), &numbered_input(id)), Ok(true));
    }
    let metrics = cache.metrics().pattern_cache;
    assert!((1.5..=2.0).contains(&metrics.capacity.utilization_ratio));
    assert_eq!(metrics.evictions.total, 0);
    assert!(!compiles(&cache, 0) && compiles(&cache, 99) && compiles(&cache, 99));
}

#[test]
fn an_evicted_pattern_is_deferred_until_its_last_handle_drops() {
    let cache = holding(1);
    let held = cache.get_or_compile(&numbered(0)).unwrap();
    let other = thread::scope(|s| s.spawn(|| cache.get_or_compile(&numbered(0))).join()).unwrap();
    let clone = held.clone();
    compiles(&cache, 1);
    cache.force_eviction_check();
    let evictions = cache.metrics().pattern_cache.evictions;
    assert_eq!(
        (evictions.lru, evictions.lru_moved_to_deferred, evictions.moved_to_deferred),
        (1, 1, 1)
    );
    assert!(held.is_match(&numbered_input(0)));

    let bytes = cache.metrics().deferred_cache.capacity.actual_bytes;
    drop((held, other));
    assert_eq!(deferred(&cache), 1);
    drop(clone);
    let metrics = cache.metrics().deferred_cache;
    assert_eq!((metrics.capacity.entry_count, metrics.capacity.actual_bytes), (0, 0));
    assert_eq!((metrics.evictions.immediate, metrics.evictions.total_bytes_freed), (1, bytes));
}

#[test]
fn asking_for_a_deferred_pattern_revives_it() {
    let cache = cache(|_| ());
    let held = cache.get_or_compile(&numbered(0)).unwrap();
    let bytes = pattern_bytes(&cache);
    cache.force_clear(Scope::Patterns);
    assert_eq!((cache.len(), deferred(&cache)), (0, 1));
    assert!(!compiles(&cache, 0));
    drop(held);
    assert_eq!((cache.len(), deferred(&cache), pattern_bytes(&cache)), (1, 0, bytes));
    assert_eq!(cache.metrics().deferred_cache.evictions.total, 0);
}

#[test]
fn an_idle_thread_does_not_pin_an_evicted_pattern() {
    watchdog(|| {
        let cache = &cache(|_| ());
        let ((used, was_used), (finish, finished)) = (channel(), channel::<()>());
        thread::scope(|scope| {
            scope.spawn(move || {
                let matched = cache.get_or_compile("a+").unwrap().is_match("a");
                used.send(matched).unwrap();
                let _ = finished.recv();
            });
            assert!(was_used.recv().unwrap());
            cache.force_clear(Scope::Patterns);
            assert_eq!((pattern_bytes(cache), deferred(cache)), (0, 0));
            drop(finish);
        });
    });
}

#[test]
fn each_scope_clears_what_it_names_and_handles_keep_working() {
    let cases = [
        (Scope::Results, (0, 1, 1)),
        (Scope::Patterns, (1, 0, 2)),
        (Scope::Deferred, (1, 1, 0)),
        (Scope::Main, (0, 0, 2)),
        (Scope::All, (0, 0, 0)),
    ];
    for (scope, left) in cases {
        let cache = cache(|_| ());
        let old = cache.get_or_compile("a").unwrap();
        cache.force_clear(Scope::Patterns);
        let new = cache.get_or_compile("b").unwrap();
        cache.put_match_result(&new, "b", &new.captures("b")).unwrap();

        cache.force_clear(scope);
        assert!(old.is_match("a") && new.is_match("b"));
        let metrics = cache.metrics();
        let results = metrics.pattern_result_cache.capacity.entry_count;
        assert_eq!((results, cache.len(), deferred(&cache)), left, "{scope:?}");
        assert_eq!(result_bytes(&cache) == 0, left.0 == 0);
        assert_eq!(pattern_bytes(&cache) == 0, left.1 == 0);
        assert_eq!(metrics.deferred_cache.capacity.actual_bytes == 0, left.2 == 0);
    }
}

/// A pattern whose lazy DFA gains a state on almost every byte of [`noise`].
const HUNGRY: &str = "[ab]*a[ab]{14}[^ab]";

fn noise(len: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(2);
    (0..len).map(|_| if rng.bool() { 'a' } else { 'b' }).collect()
}

fn scratch_bytes(cache: &PatternCache) -> usize {
    let Some(Value::Gauge(bytes)) = cache.stats().figure("scratch_bytes") else { unreachable!() };
    bytes as usize
}

#[test]
fn scratch_is_counted_and_is_shed_before_a_pattern_in_use_is_evicted() {
    let cache = cache(|config| config.pattern_target_bytes = 256 * KIB);
    let held = cache.get_or_compile(HUNGRY).unwrap();
    let noise = noise(8000);
    let mut pieces = (0..noise.len()).step_by(100).map(|at| &noise[at..at + 100]);
    while pattern_bytes(&cache) <= 256 * KIB {
        assert!(!held.is_match(pieces.next().unwrap()));
    }
    assert!(scratch_bytes(&cache) > 200 * KIB);
    cache.force_eviction_check();
    assert_eq!((scratch_bytes(&cache), cache.len()), (0, 1));
    assert!(pattern_bytes(&cache) < 64 * KIB);
}

#[test]
fn a_search_that_ends_above_the_ceiling_drops_its_scratch() {
    let cache = cache(|config| config.pattern_target_bytes = 64 * KIB);
    let held = cache.get_or_compile(HUNGRY).unwrap();
    for len in [8000, 100_000] {
        assert!(!held.is_match(&noise(20)));
        assert!(scratch_bytes(&cache) > 0);
        assert!(!held.is_match(&noise(len)));
        assert_eq!((scratch_bytes(&cache), cache.len()), (0, 1));
    }
}

#[test]
fn a_thread_that_exits_frees_its_scratch_and_keeps_its_counts() {
    let cache = cache(|_| ());
    cache.get_or_compile(HUNGRY).unwrap();
    let bytes = pattern_bytes(&cache);
    let search = || (0..5).all(|_| cache.is_match(HUNGRY, &noise(1000)) == Ok(false));
    assert!(thread::scope(|scope| scope.spawn(search).join().unwrap()));
    assert_eq!((pattern_bytes(&cache), cache.metrics().pattern_cache.hits), (bytes, 5));
}

#[test]
fn as_regex_is_built_once_and_charged_and_cannot_pass_the_ceiling() {
    let roomy = cache(|_| ());
    let held = roomy.get_or_compile(&numbered(0)).unwrap();
    let before = pattern_bytes(&roomy);
    let regex = held.as_regex();
    let after = pattern_bytes(&roomy);
    assert!(after > 2 * before);
    assert!(std::ptr::eq(regex, roomy.get_or_compile(&numbered(0)).unwrap().as_regex()));
    assert_eq!(pattern_bytes(&roomy), after);
    roomy.clear();
    assert_eq!(pattern_bytes(&roomy), 0);

    let tight = cache(|config| config.pattern_target_bytes = before);
    let held = tight.get_or_compile(&numbered(0)).unwrap();
    assert!(held.as_regex().is_match(&numbered_input(0)));
    assert_eq!((pattern_bytes(&tight), deferred(&tight)), (0, 1));
}

#[test]
fn the_thread_evicts_while_it_runs_and_can_be_restarted() {
    watchdog(|| {
        let cache = cache(|config| {
            config.pattern_ttl = Duration::from_nanos(1);
            config.eviction_interval = Duration::from_millis(1);
        });
        for round in 1..=3 {
            cache.get_or_compile("a").unwrap();
            thread::sleep(Duration::from_millis(10));
            assert_eq!(cache.len(), 1, "no thread is left from an earlier start");
            cache.start_eviction_thread().unwrap();
            cache.start_eviction_thread().unwrap();
            while cache.metrics().pattern_cache.evictions.ttl < round {
                thread::yield_now();
            }
            cache.stop_eviction_thread();
        }
        cache.stop_eviction_thread();
    });
}

#[test]
fn stopping_and_dropping_do_not_wait_out_the_interval() {
    watchdog(|| {
        let cache = cache(|config| config.eviction_interval = Duration::from_hours(1));
        cache.start_eviction_thread().unwrap();
        cache.stop_eviction_thread();
        cache.start_eviction_thread().unwrap();
    });
}

//! Every operation at once, on a cache far too small for the work.

#![cfg(not(loom))]

mod common;

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use common::*;
use pattern_cache::{Pattern, PatternCache, Scope};
use test_support::watchdog;

const THREADS: u64 = 6;
const OPERATIONS: usize = 15_000;
const PATTERNS: usize = 24;
const SCOPES: [Scope; 5] =
    [Scope::Results, Scope::Patterns, Scope::Deferred, Scope::Main, Scope::All];

/// Returns the number of calls that took a pattern string.
fn work(cache: &PatternCache, handles: &[Mutex<Option<Pattern>>], seed: u64) -> u64 {
    let (mut rng, mut calls) = (fastrand::Rng::with_seed(seed), 0);
    for _ in 0..OPERATIONS {
        let id = rng.usize(..PATTERNS);
        let other = if rng.bool() { id } else { rng.usize(..PATTERNS) };
        let (pattern, text) = (numbered(id), numbered_input(other));
        let group = (id == other).then(|| id.to_string());
        let check = |result: pattern_cache::MatchResult<'_>| {
            assert_eq!(result.get(1).map(|m| m.as_str()), group.as_deref());
        };
        let operation = rng.u32(..1000);
        calls += u64::from(operation < 700);
        match operation {
            0..300 => assert_eq!(cache.is_match(&pattern, &text), Ok(id == other)),
            300..600 => check(cache.captures(&pattern, &text).unwrap()),
            600..620 => assert!(cache.is_match(&format!("({id}"), &text).is_err()),
            620..700 => {
                let handle = cache.get_or_compile(&pattern).unwrap();
                *handles[id].lock().unwrap() = rng.bool().then_some(handle);
            }
            700..990 => {
                let Some(handle) = handles[id].lock().unwrap().clone() else { continue };
                assert_eq!(handle.find_iter(&text).count(), usize::from(id == other));
                match cache.get_match_result(&handle, &text) {
                    Some(result) => check(result),
                    None => {
                        _ = cache.put_match_result(&handle, &text, &handle.captures(&text)).unwrap()
                    }
                }
                if operation == 700 {
                    assert_eq!(handle.as_regex().is_match(&text), id == other);
                }
            }
            990..995 => cache.force_eviction_check(),
            995 => cache.force_clear(SCOPES[rng.usize(..SCOPES.len())]),
            996 => cache.stop_eviction_thread(),
            997 => assert!(cache.metrics().pattern_result_cache.capacity.utilization_ratio <= 2.0),
            _ => cache.start_eviction_thread().unwrap(),
        }
    }
    calls
}

#[test]
fn a_set_stays_right_while_its_members_are_evicted_and_the_budget_changes() {
    watchdog(|| {
        let cache = cache(|config| {
            config.auto_start_eviction_thread = true;
            config.eviction_interval = Duration::from_millis(1);
        });
        let set = cache.set((0..PATTERNS).map(|id| format!(r"id{id:06}=(\d+)"))).unwrap();
        let work = |mut rng: fastrand::Rng| {
            for _ in 0..OPERATIONS / 5 {
                let id = rng.usize(..PATTERNS);
                let text = format!("{} {}", numbered_input(id), ["a", "é"][rng.usize(..2)]);
                let text = text + &rng.u8(..20).to_string();
                match rng.u8(..100) {
                    0 => cache.set_pattern_target_bytes(rng.usize(256 * KIB..2 * MIB)).unwrap(),
                    1 => cache.set_result_target_bytes(rng.usize(8 * KIB..64 * KIB)).unwrap(),
                    2 => _ = cache.remove(set.patterns().nth(id).unwrap()),
                    3 => assert_eq!(set.captures(&text).unwrap().1[1], id.to_string()),
                    4..50 => assert!(set.matches(&text).eq([id])),
                    _ => assert_eq!(set.first_match(&text), Some(id)),
                }
            }
        };
        thread::scope(|scope| {
            for seed in 0..THREADS {
                scope.spawn(move || work(fastrand::Rng::with_seed(seed)));
            }
        });
        assert!(cache.metrics().pattern_cache.evictions.lru > 0);
        cache.force_clear(Scope::Main);
        assert_eq!((pattern_bytes(&cache), result_bytes(&cache), deferred(&cache)), (0, 0, 0));
    });
}

#[test]
fn answers_stay_right_and_the_books_balance() {
    watchdog(|| {
        let cache = cache(|config| {
            (config.pattern_target_bytes, config.result_target_bytes) = (384 * KIB, 16 * KIB);
            config.eviction_interval = Duration::from_millis(1);
            config.pattern_ttl = Duration::from_millis(5);
            config.result_ttl = Duration::from_millis(5);
            config.deferred_ttl = Duration::from_millis(10);
        });
        let handles: Vec<_> = (0..PATTERNS).map(|_| Mutex::new(None)).collect();
        let calls: u64 = thread::scope(|scope| {
            let (cache, handles) = (&cache, &handles);
            let threads: Vec<_> =
                (0..THREADS).map(|seed| scope.spawn(move || work(cache, handles, seed))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).sum()
        });
        let metrics = cache.metrics().pattern_cache;
        assert_eq!(metrics.hits + metrics.misses, calls);
        assert!(metrics.evictions.moved_to_deferred > 0);

        // The deferred cache is not cleared: dropping the handles must empty it.
        cache.force_clear(Scope::Main);
        drop(handles);
        assert_eq!((pattern_bytes(&cache), result_bytes(&cache), deferred(&cache)), (0, 0, 0));
        assert_eq!(cache.metrics().deferred_cache.capacity.actual_bytes, 0);
    });
}

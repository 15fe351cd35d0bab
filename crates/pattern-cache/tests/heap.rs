//! What the cache says it holds, against a counting allocator.

#![cfg(not(loom))]

mod common;

use std::sync::Barrier;
use std::thread;

use common::*;
use pattern_cache::PatternCache;
use test_support::{Heap, watchdog};

#[global_allocator]
static HEAP: Heap = Heap::new();

/// What the test harness may allocate meanwhile, and the slots of threads that use a cache.
const SLACK: usize = 64 * KIB;

/// Runs `work` on some threads, and returns the heap's growth and the cache's own figure while the
/// threads are idle but alive.
fn measure(cache: &PatternCache, threads: usize, work: impl Fn(usize) + Sync) -> (usize, usize) {
    /// Lets the measurement go ahead even if the work panics.
    struct Linger<'a>(&'a Barrier);
    impl Drop for Linger<'_> {
        fn drop(&mut self) {
            self.0.wait();
            self.0.wait();
        }
    }

    let (before, barrier) = (HEAP.live_bytes(), Barrier::new(threads + 1));
    watchdog(|| {
        thread::scope(|scope| {
            for thread in 0..threads {
                let (work, linger) = (&work, Linger(&barrier));
                scope.spawn(move || {
                    let _linger = linger;
                    work(thread);
                });
            }
            barrier.wait();
            let heap = HEAP.live_bytes().saturating_sub(before);
            let reported = pattern_bytes(cache) + result_bytes(cache);
            barrier.wait();
            (heap, reported)
        })
    })
}

#[track_caller]
fn assert_accurate(what: &str, (heap, reported): (usize, usize)) {
    let ratio = reported as f64 / heap as f64;
    assert!((0.75..=1.25).contains(&ratio), "{what}: {reported} reported, {heap} on the heap");
}

/// A pattern, and an input for it, of one of several kinds.
fn of_kind(kind: usize, id: usize) -> (String, String) {
    match kind {
        0 => (format!("literal{id}"), format!("a literal{id}")),
        1 => (numbered(id), numbered_input(id)),
        2 => (format!(r"(?i)user{id}=(\w+)@(\d+)"), format!("USER{id}=zoë@17")),
        3 => (format!("red{id}|green{id}|blue{id}|[xyz]{id}"), format!("blue{id}")),
        4 => (format!("^(?<a>[a-z]+)/(?<b>[0-9]+)/{id}$"), format!("path/12/{id}")),
        _ => (format!("(bad{id}"), String::new()),
    }
}
const KINDS: usize = 6;

#[test]
fn a_warm_hit_allocates_nothing() {
    let _alone = HEAP.exclusive();
    let (cache, slow) = (cache(|_| ()), slow_input(0));
    let (quick, text) = (numbered(1), numbered_input(1));
    let hits = || {
        for _ in 0..1000 {
            for (pattern, text) in [(&*quick, &*text), (SLOW_PATTERN, &*slow)] {
                assert_eq!(cache.is_match(pattern, text), Ok(true));
                assert!(cache.captures(pattern, text).unwrap().is_match());
            }
            assert_eq!(cache.get_or_compile(&quick).unwrap().find_iter(&text).count(), 1);
            assert!(cache.is_match("(", "").is_err());
        }
    };
    for _ in ["without the thread", "with it"] {
        hits();
        let before = HEAP.thread_allocations();
        hits();
        assert_eq!(HEAP.thread_allocations(), before);
        cache.start_eviction_thread().unwrap();
    }
}

#[test]
fn a_warm_set_allocates_nothing_for_new_inputs_or_for_cached_ones() {
    let _alone = HEAP.exclusive();
    let cache = cache(|_| ());
    let set = cache.set((0..50).map(|id| format!(r"id{id:06}=(\d)"))).unwrap();
    let allocations = |round: char| {
        let inputs: Vec<_> = (0..50).map(|id| format!("{} {round}", numbered_input(id))).collect();
        let before = HEAP.thread_allocations();
        for (id, input) in inputs.iter().enumerate() {
            assert!(set.first_match(input) == Some(id) && set.matches(input).eq([id]));
        }
        HEAP.thread_allocations() - before
    };
    assert!(allocations('x') > 0, "members are compiled");
    assert_eq!(allocations('y'), 0);
    assert!(allocations('y') > 0, "answers are stored");
    // A thread's first hit makes its tally.
    allocations('y');
    assert_eq!(allocations('y'), 0);
}

#[test]
fn the_last_set_of_a_dropped_cache_frees_it() {
    let _alone = HEAP.exclusive();
    let before = HEAP.live_bytes();
    let set = PatternCache::new().set((0..100).map(numbered)).unwrap();
    assert!((0..100).all(|id| set.is_match(&numbered_input(id))));
    assert!(HEAP.live_bytes() > before + 10 * SLACK);
    drop(set);
    assert!(HEAP.live_bytes() <= before + SLACK);
}

#[test]
fn actual_bytes_is_within_a_quarter_of_the_heap_for_each_kind_of_pattern() {
    let _alone = HEAP.exclusive();
    for (kind, threads) in (0..KINDS).flat_map(|kind| [1, 2, 16].map(|threads| (kind, threads))) {
        // With no results to find, every thread builds scratch.
        let cache = cache(|config| {
            (config.pattern_target_bytes, config.result_cache_enabled) = (1024 * MIB, false);
        });
        let sizes = measure(&cache, threads, |_| {
            for (pattern, text) in (0..100).map(|id| of_kind(kind, id)) {
                assert_eq!(cache.captures(&pattern, &text).is_ok_and(|r| r.is_match()), kind < 5);
            }
        });
        assert_accurate(&format!("kind {kind}, {threads} threads"), sizes);
    }
}

#[test]
fn an_endless_stream_of_new_patterns_stays_within_the_ceiling() {
    let _alone = HEAP.exclusive();
    for kind in 0..KINDS {
        let target = if kind == 2 { 4 * MIB } else { 512 * KIB };
        let cache = cache(|config| {
            (config.pattern_target_bytes, config.result_cache_enabled) = (target, false);
        });
        let count = [1000, 400, 200, 400, 400, 6000][kind];
        let (heap, _) = measure(&cache, 1, |_| {
            for (pattern, text) in (0..count).map(|id| of_kind(kind, id)) {
                assert_eq!(cache.is_match(&pattern, &text) == Ok(true), kind < 5);
            }
        });
        assert!(cache.len() < count / 2, "kind {kind} did not reach the ceiling");
        assert!(heap <= 2 * target + SLACK / 4, "kind {kind}: {heap} bytes");
    }
}

#[test]
fn an_endless_stream_of_new_inputs_stays_within_the_ceiling() {
    let _alone = HEAP.exclusive();
    let cache = cache(|config| config.result_target_bytes = MIB);
    let pattern = cache.get_or_compile("id([0-9]+)").unwrap();
    let sizes = measure(&cache, 2, |thread| {
        for text in (0..50_000).map(|id| numbered_input(2 * id + thread)) {
            cache.put_match_result(&pattern, &text, &pattern.captures(&text)).unwrap();
        }
    });
    assert_accurate("results", sizes);
    assert!((MIB..=2 * MIB + SLACK).contains(&sizes.0), "{} bytes", sizes.0);
}

#[test]
fn results_do_not_keep_long_patterns_alive_beyond_the_ceiling() {
    let _alone = HEAP.exclusive();
    let cache = cache(|config| config.result_target_bytes = 256 * KIB);
    let (heap, _) = measure(&cache, 1, |_| {
        for id in 0..300 {
            let pattern =
                cache.get_or_compile(&format!("(?x){id}{}", " ".repeat(8 * KIB))).unwrap();
            cache.put_match_result(&pattern, "", &pattern.captures("")).unwrap();
        }
        cache.force_clear(pattern_cache::Scope::Patterns);
    });
    assert!((256 * KIB..=512 * KIB + SLACK).contains(&heap), "{heap} bytes");
}

#[test]
fn clearing_frees_what_idle_threads_held_and_dropping_frees_the_rest() {
    let _alone = HEAP.exclusive();
    let fill = |cache: &PatternCache| {
        for (pattern, text) in (0..60).map(|id| of_kind(id % KINDS, id)) {
            let _ = cache.captures(&pattern, &text);
        }
    };
    let before = HEAP.live_bytes();
    let (cache, filled) = (PatternCache::new(), Barrier::new(4));
    let (heap, reported) = measure(&cache, 4, |_| {
        fill(&cache);
        if filled.wait().is_leader() {
            cache.clear();
        }
    });
    assert!(heap <= SLACK && reported == 0, "{heap} bytes, {reported} reported");
    fill(&cache);
    assert!(HEAP.live_bytes() > before + 10 * SLACK);
    drop(cache);
    assert!(HEAP.live_bytes() <= before + SLACK);
}

/// Each thread takes its share of the rows, and every row is taken.
fn run_families(cache: &PatternCache, families: &[Family], threads: usize) -> (usize, usize) {
    measure(cache, threads, |thread| {
        for family in families {
            let rows = family.rows.iter().skip(thread).step_by(threads);
            rows.for_each(|row| family.check(cache, row));
        }
    })
}

#[test]
#[ignore = "needs the real patterns"]
fn real_data_actual_bytes_is_within_a_quarter_of_the_heap() {
    let _alone = HEAP.exclusive();
    let families = Family::both();
    for threads in [1, 2, 16] {
        let cache = cache(|config| config.pattern_target_bytes = usize::MAX);
        assert_accurate(&format!("{threads} threads"), run_families(&cache, &families, threads));
    }
}

#[test]
#[ignore = "needs the real patterns"]
fn real_data_on_sixteen_threads_stays_within_the_ceiling() {
    let _alone = HEAP.exclusive();
    let families = Family::both();
    for thread_runs in [false, true] {
        let cache = cache(|config| {
            (config.auto_start_eviction_thread, config.result_cache_enabled) = (thread_runs, false);
        });
        let (heap, _) = run_families(&cache, &families, 16);
        assert!(heap <= 2 * cache.config().pattern_target_bytes, "{heap} bytes");
        assert_ne!(cache.stats().figure("scratch_drops"), Some(cache_metrics::Value::Counter(0)));
    }
}

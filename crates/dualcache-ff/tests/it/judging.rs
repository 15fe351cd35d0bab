//! Computes, and loads that find nothing, while a predicate or `clear` runs.

use std::future::ready;
use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use dualcache_ff::{Compute, Computed};

use crate::support::*;

/// Each removes the versions before 2.
const PREDICATES: [fn(&Cache); 2] = [
    |cache| cache.invalidate_if(|_, &version| version < 2),
    |cache| cache.retain(|_, &version| version >= 2),
];

/// Has `update` read version 1 of key 1, which is absent or is then evicted. Before it goes on, the
/// source moves to 2 and a predicate returns. Gives what the key is left with each time.
fn outdate(update: fn(&Cache, &dyn Fn() -> u64)) -> Vec<Option<u64>> {
    let mut left = Vec::new();
    for predicate in PREDICATES {
        for is_present in [false, true] {
            let cache = unpolled(builder(1));
            if is_present {
                cache.insert(1, 1);
            }
            let source = Counter::default();
            source.set(1);
            let call = |pause: &dyn Fn()| {
                update(&cache, &|| {
                    let version = source.get();
                    pause();
                    version
                });
            };
            while_paused(call, || {
                cache.insert(2, 5);
                source.set(2);
                predicate(&cache);
            });
            left.push(cache.get(&1));
        }
    }
    left
}

#[test]
fn a_compute_that_has_read_an_outdated_version_runs_again() {
    let left = outdate(|cache, read| _ = cache.compute(1, |_| Compute::Insert(read())));
    assert_eq!(left, [Some(2); 4]);
}

#[test]
fn a_locked_compute_that_has_read_an_outdated_version_is_superseded() {
    let left = outdate(|cache, read| {
        let done = cache.compute_locked(1, |_| Ok::<_, ()>(Compute::Insert(read())));
        assert_eq!(done, Ok(Computed::Superseded));
    });
    assert_eq!(left, [None; 4]);
}

#[test]
fn a_suspended_compute_stores_only_what_invalidate_if_passes() {
    for (version, done) in [(1, Computed::Superseded), (2, Computed::Inserted(2))] {
        let cache = unpolled(builder(10));
        let open = AtomicBool::new(false);
        let update = |_| gated(&open, Ok::<_, ()>(Compute::Insert(version)));
        let mut compute = pin!(cache.compute_locked_async(1, update));
        assert!(poll(compute.as_mut()).is_pending());
        PREDICATES[0](&cache);
        open.store(true, SeqCst);
        assert_eq!(poll(compute), Poll::Ready(Ok(done)));
        assert_eq!(cache.get(&1), Some(version).filter(|&version| version == 2));
    }
}

#[test]
fn a_compute_may_run_a_predicate_that_rejects_its_own_result() {
    for predicate in PREDICATES {
        let cache = unpolled(builder(10));
        let runs = Counter::default();
        cache.compute(1, |_| {
            assert!(runs.increment() <= 2);
            predicate(&cache);
            Compute::Insert(1)
        });
        assert_eq!(runs.get(), 2);
    }
}

#[test]
fn a_call_that_begins_after_a_predicate_does_not_share_an_older_none() {
    for predicate in PREDICATES {
        let cache = unpolled(builder(10));
        let open = AtomicBool::new(false);
        let mut slow = pin!(cache.get_or_load_async(&1, gated(&open, Ok::<_, ()>(None))));
        assert!(poll(slow.as_mut()).is_pending());
        predicate(&cache);

        let mut later = pin!(cache.get_or_load_async(&1, ready(Ok::<_, ()>(Some(2)))));
        let mut answer = poll(later.as_mut());
        open.store(true, SeqCst);
        assert_eq!(poll(slow), Poll::Ready(Ok(None)));
        if answer.is_pending() {
            answer = poll(later);
        }
        assert_eq!(answer, Poll::Ready(Ok(Some(2))));
    }
}

#[test]
fn a_compute_that_begins_during_clear_keeps_nothing_of_a_cleared_value() {
    // The listener runs between two steps of `clear`, and holds it there.
    let stage = Counter::default();
    let reached = stage.clone();
    let cache: Cache = unpolled(builder(10_000).threads(1).eviction_listener(move |_, _, _| {
        if reached.get() == 0 {
            reached.set(1);
            until(|| reached.get() == 2);
        }
    }));
    (0..4000).for_each(|key| cache.insert(key, 1));
    let open = AtomicBool::new(false);
    let add = |old: Option<u64>| gated(&open, Ok::<_, ()>(Compute::Insert(old.unwrap() + 1)));
    let mut computes = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| cache.clear());
        test_support::watchdog(|| until(|| stage.get() == 1));
        for (key, _) in &cache {
            let mut compute = Box::pin(cache.compute_locked_async(key, add));
            assert!(poll(compute.as_mut()).is_pending());
            computes.push(compute);
        }
        stage.set(2);
    });
    open.store(true, SeqCst);
    assert!(!computes.is_empty());
    for mut compute in computes {
        assert_eq!(poll(compute.as_mut()), Poll::Ready(Ok(Computed::Superseded)));
    }
    assert!(cache.is_empty());
}

//! A load or compute begins only after the listener has finished with its key's earlier values.

use std::collections::{HashMap, HashSet};
use std::future::ready;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use dualcache_ff::{Builder, Cause, Compute, Computed};
use test_support::watchdog;

use crate::support::*;

/// Where the listener runs.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Host {
    Daemon,
    Task,
    Caller,
}

const HOSTS: [Host; 3] = [Host::Daemon, Host::Task, Host::Caller];

fn build(
    host: Host,
    builder: Builder<u64, u64>,
    listener: impl Fn(u64, u64, Cause) + Send + Sync + 'static,
) -> Cache {
    let listener: Arc<dyn Fn(u64, u64, Cause) + Send + Sync> = Arc::new(listener);
    if host == Host::Task {
        let listener = move |key, value, cause| {
            let listener = listener.clone();
            async move {
                yield_once().await;
                listener(key, value, cause);
            }
        };
        let (cache, task) = builder.build_with_async_listener(listener).unwrap();
        thread::spawn(move || block_on(task));
        return cache;
    }
    let builder = builder.eviction_listener(move |&key, &value, cause| listener(key, value, cause));
    if host == Host::Daemon { builder.build().unwrap() } else { unpolled(builder) }
}

/// With no limit, so that a busy machine cannot make a wait run out.
fn patient(capacity: usize) -> Builder<u64, u64> {
    builder(capacity).listener_timeout(Duration::MAX)
}

/// Gives the absent key 1 the value that it reads from the source.
type Call = fn(&Cache, &dyn Fn() -> u64);

const CALLS: [Call; 9] = [
    |cache, read| _ = cache.get_or_insert_with(1, read),
    |cache, read| _ = cache.get_or_load(&1, || Ok::<_, ()>(Some(read()))),
    |cache, read| _ = cache.get_or_load_all([1], |_| Ok::<_, ()>(vec![(1, read())])),
    |cache, read| _ = cache.compute(1, |_| Compute::Insert(read())),
    |cache, read| _ = cache.compute_locked(1, |_| Ok::<_, ()>(Compute::Insert(read()))),
    |cache, read| _ = block_on(cache.get_or_insert_with_async(1, async { read() })),
    |cache, read| _ = block_on(cache.get_or_load_async(&1, async { Ok::<_, ()>(Some(read())) })),
    |cache, read| {
        let load = |_| ready(Ok::<_, ()>(vec![(1, read())]));
        block_on(cache.get_or_load_all_async([1], load)).unwrap();
    },
    |cache, read| {
        let update = |_| ready(Ok::<_, ()>(Compute::Insert(read())));
        block_on(cache.compute_locked_async(1, update)).unwrap();
    },
];

#[test]
fn a_write_back_cache_loses_no_update() {
    for host in HOSTS {
        let table = Arc::new(Mutex::new(HashMap::new()));
        let rows = table.clone();
        let save = move |key, value, _| _ = rows.lock().unwrap().insert(key, value);
        let cache = build(host, patient(100), save);
        let read = |key| table.lock().unwrap().get(&key).copied().unwrap_or(0);
        let mut rng = fastrand::Rng::with_seed(1);
        watchdog(|| {
            for _ in 0..20_000 {
                let key = rng.u64(..300);
                let count = cache.get_or_insert_with(key, || read(key));
                cache.insert(key, count + 1);
            }
            cache.clear();
            let total: u64 = (0..300).map(|key| cache.get_or_insert_with(key, || read(key))).sum();
            assert_eq!(total, 20_000, "{host:?}");
        });
        assert_eq!(cache.stats().listener_timeouts, 0);
    }
}

#[test]
fn a_listener_that_deletes_files_leaves_those_of_live_entries() {
    for host in HOSTS {
        let files = Arc::new(Mutex::new(HashSet::new()));
        let folder = files.clone();
        let deleted = Counter::default();
        let count = deleted.clone();
        let cache = build(host, patient(1000), move |key, _, _| {
            folder.lock().unwrap().remove(&key);
            count.increment();
        });
        let create = |key| u64::from(files.lock().unwrap().insert(key));
        watchdog(|| {
            for key in 0..100 {
                cache.get_or_insert_with(key, || create(key));
                cache.invalidate(&key);
                cache.get_or_insert_with(key, || create(key));
            }
        });
        assert_eq!(deleted.get(), 100, "{host:?}");
        assert_eq!(files.lock().unwrap().len(), 100, "{host:?}");
    }
}

#[test]
fn every_call_reads_the_source_after_the_listener_whatever_the_cause() {
    let departures: [fn(&Cache, &TestClock); 5] = [
        |_, clock| clock.advance(secs(60)),
        |cache, _| assert!(cache.invalidate(&1)),
        |cache, _| cache.clear(),
        |cache, _| cache.insert(2, 0),
        |cache, _| cache.insert_with_ttl(1, 7, Duration::ZERO),
    ];
    for host in HOSTS {
        for (number, call) in CALLS.into_iter().enumerate() {
            for depart in departures {
                let clock = TestClock::default();
                let source = Counter::default();
                let row = source.clone();
                let cache = build(host, patient(1).clock(clock.reader()), move |_, value, _| {
                    // So that a call which did not wait would come first.
                    thread::sleep(Duration::from_millis(1));
                    row.set(value.max(row.get()));
                });
                cache.insert_with_ttl(1, 7, secs(60));
                depart(&cache, &clock);
                watchdog(|| call(&cache, &|| source.get()));
                assert_eq!(cache.get(&1), Some(7), "{host:?}, call {number}");
            }
        }
    }
}

#[test]
fn an_entry_that_expires_during_the_call_reaches_the_listener_first() {
    type Update = fn(&Cache, &dyn Fn(Option<&u64>) -> u64);
    let updates: [Update; 3] = [
        |cache, read| _ = cache.get_or_insert_with(1, || read(None)),
        |cache, read| _ = cache.compute(1, |old| Compute::Insert(read(old))),
        |cache, read| _ = cache.compute_locked(1, |old| Ok::<_, ()>(Compute::Insert(read(old)))),
    ];
    for (number, update) in updates.into_iter().enumerate() {
        for ttl in 1..6 {
            // Each look at this clock moves it on.
            let ticks = Counter::default();
            let builder = patient(10).clock(move || secs(ticks.increment()));
            let source = Counter::default();
            let row = source.clone();
            let cache = build(Host::Caller, builder, move |_, value, _| row.set(value));
            cache.insert_with_ttl(1, 7, secs(ttl));
            update(&cache, &|cached| {
                let value = cached.copied().unwrap_or(source.get());
                assert_eq!(value, 7, "update {number}, {ttl} ticks");
                value
            });
        }
    }
}

#[test]
fn a_reload_waits_for_the_listener_too() {
    let clock = TestClock::default();
    let source = Counter::default();
    let row = source.clone();
    let builder = patient(10).refresh_after(secs(1)).clock(clock.reader());
    let cache = build(Host::Caller, builder, move |_, value, _| row.set(value));
    cache.insert(1, 7);
    cache.insert(1, 8);
    clock.advance(secs(1));
    assert_eq!(cache.get_or_insert_with(1, || source.get()), 7);
}

#[test]
fn only_a_headless_cache_runs_the_listener_on_the_caller() {
    for host in HOSTS {
        let threads = Arc::new(Mutex::new(Vec::new()));
        let list = threads.clone();
        let note = move |_, _, _| list.lock().unwrap().push(thread::current().id());
        let cache = build(host, patient(10), note);
        watchdog(|| {
            for _ in 0..20 {
                cache.invalidate(&1);
                cache.get_or_insert_with(1, || 1);
            }
        });
        let threads = threads.lock().unwrap();
        let here = threads.iter().filter(|&&id| id == thread::current().id()).count();
        assert_eq!(threads.len(), 19);
        assert_eq!(here, if host == Host::Caller { 19 } else { 0 }, "{host:?}");
    }
}

/// Runs `body` while it holds a mutex that the listener needs, just after key 1 has expired.
fn with_blocked_listener(host: Host, builder: Builder<u64, u64>, body: impl FnOnce(&Cache)) {
    let clock = TestClock::default();
    let mutex = Arc::new(Mutex::new(()));
    let needed = mutex.clone();
    let heard = Counter::default();
    let count = heard.clone();
    let cache = build(host, builder.clock(clock.reader()), move |_, _, _| {
        let _guard = needed.lock();
        count.increment();
    });
    cache.insert_with_ttl(1, 7, secs(60));
    watchdog(|| {
        let guard = mutex.lock().unwrap();
        clock.advance(secs(60));
        body(&cache);
        drop(guard);
        cache.sync();
        until(|| heard.get() > 0);
    });
}

#[test]
fn by_default_a_caller_that_blocks_the_listener_goes_on_after_a_second() {
    with_blocked_listener(Host::Daemon, builder(10), |cache| {
        let start = Instant::now();
        assert_eq!(cache.get_or_insert_with(1, || 8), 8);
        assert!(start.elapsed() >= secs(1));
        assert_eq!(cache.stats().listener_timeouts, 1);
        assert_eq!(cache.get(&1), None);
    });
}

#[test]
fn past_the_limit_every_call_goes_on_is_counted_and_stores_nothing() {
    for host in [Host::Daemon, Host::Task] {
        for limit in [Duration::ZERO, Duration::from_millis(2)] {
            for (number, call) in CALLS.into_iter().enumerate() {
                with_blocked_listener(host, builder(10).listener_timeout(limit), |cache| {
                    let reads = Counter::default();
                    call(cache, &|| reads.increment());
                    assert_eq!(reads.get(), 1, "{host:?}, call {number}");
                    assert_eq!(cache.stats().listener_timeouts, 1, "{host:?}, call {number}");
                    assert_eq!(cache.get(&1), None, "{host:?}, call {number}");
                });
            }
        }
    }
}

#[test]
fn a_key_with_no_event_does_not_wait() {
    for host in [Host::Daemon, Host::Task] {
        with_blocked_listener(host, patient(10), |cache| {
            assert!(poll(pin!(cache.get_or_insert_with_async(1, ready(8)))).is_pending());
            assert_eq!(poll(pin!(cache.get_or_insert_with_async(2, ready(9)))), Poll::Ready(9));
            assert_eq!(cache.get(&2), Some(9));
            assert_eq!(cache.stats().listener_timeouts, 0);
        });
    }
}

#[test]
fn past_the_limit_a_compute_still_builds_on_a_live_value() {
    let builder = builder(10).listener_timeout(Duration::ZERO);
    with_blocked_listener(Host::Daemon, builder, |cache| {
        cache.insert(1, 10);
        let add = |old: Option<&u64>| Compute::Insert(old.unwrap() + 1);
        assert_eq!(cache.compute(1, add), Some(11));
        assert_eq!(
            cache.compute_locked(1, |old| Ok::<_, ()>(add(old))),
            Ok(Computed::Replaced(12))
        );
        assert_eq!(cache.get(&1), Some(12));
        assert_eq!(cache.stats().listener_timeouts, 2);
    });
}

#[test]
fn a_limit_that_is_lifted_or_enormous_outlasts_the_default() {
    let limits = [Duration::MAX, secs(u64::MAX)];
    let builds = limits.map(|limit| {
        let builder = builder(10).listener_timeout(limit);
        builder.build_with_async_listener(|_: u64, _: u64, _| ready(())).unwrap()
    });
    let (caches, tasks): (Vec<_>, Vec<_>) = builds.into_iter().unzip();
    let mut loads = Vec::new();
    for cache in &caches {
        cache.insert(1, 7);
        cache.invalidate(&1);
        let mut load = Box::pin(cache.get_or_insert_with_async(1, ready(8)));
        assert!(poll(load.as_mut()).is_pending());
        loads.push(load);
    }
    thread::sleep(Duration::from_millis(1100));
    for (mut load, task) in loads.into_iter().zip(tasks) {
        assert!(poll(load.as_mut()).is_pending());
        assert!(poll(pin!(task)).is_pending());
        assert_eq!(poll(load.as_mut()), Poll::Ready(8));
    }
    assert!(caches.iter().all(|cache| cache.get(&1) == Some(8)));
}

use std::cell::RefCell;
use std::sync::Barrier;
#[cfg(unix)]
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use dualcache_ff::{Compute, DualCacheFF};
use test_support::watchdog;

use crate::support::*;

const MANY: u64 = 5000;

fn use_once(cache: &DualCacheFF<u64, u64>, key: u64) {
    cache.insert(key, key);
    assert_eq!(cache.get(&key), Some(key));
}

#[test]
fn five_thousand_short_lived_threads_are_all_served_and_counted() {
    let cache = builder(10_000).threads(1).build().unwrap();
    watchdog(|| {
        for group in 0..MANY / 50 {
            let cache = &cache;
            thread::scope(|s| {
                (0..50).for_each(|n| _ = s.spawn(move || use_once(cache, group * 50 + n)))
            });
        }
    });
    assert_eq!((cache.stats().hits, cache.len()), (MANY, MANY as usize));
}

#[test]
fn five_thousand_live_threads_are_all_served_and_counted() {
    let cache = builder(10_000).threads(1).build().unwrap();
    let all_alive = Barrier::new(MANY as usize);
    watchdog(|| {
        thread::scope(|scope| {
            for key in 0..MANY {
                let (cache, all_alive) = (&cache, &all_alive);
                let run = move || {
                    use_once(cache, key);
                    all_alive.wait();
                    use_once(cache, key);
                };
                thread::Builder::new().stack_size(128 << 10).spawn_scoped(scope, run).unwrap();
            }
        });
    });
    assert_eq!((cache.stats().hits, cache.len()), (2 * MANY, MANY as usize));
}

#[test]
fn a_thread_may_use_the_cache_while_it_exits() {
    struct OnExit(DualCacheFF<u64, u64>);

    impl Drop for OnExit {
        fn drop(&mut self) {
            self.0.read(&1, |&value| (0..20_000).for_each(|_| self.0.insert(2, value + 1)));
        }
    }

    thread_local!(static LAST: RefCell<Option<OnExit>> = const { RefCell::new(None) });
    for cache_first in [false, true] {
        let cache = DualCacheFF::new(10);
        let handle = cache.clone();
        let run = move || {
            if cache_first {
                use_once(&handle, 1);
            }
            LAST.set(Some(OnExit(handle.clone())));
            use_once(&handle, 1);
        };
        watchdog(|| thread::spawn(run).join().unwrap());
        assert_eq!(cache.get(&2), Some(2));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_thousand_caches_share_a_few_threads() {
    test_support::in_own_process(&[], || {
        let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
        let (before, caches) = (threads(), [(); 1000].map(|()| Cache::new(10)));
        caches.iter().for_each(|cache| use_once(cache, 1));
        until(|| caches.iter().all(|cache| cache.stats().polls > 0));
        assert!(threads() <= before + 8, "{} threads", threads());
    });
}

#[cfg(unix)]
#[test]
fn the_child_of_a_fork_can_use_a_cache_of_its_own() {
    let load_inside_a_load = |cache: &Cache| {
        assert_eq!(cache.get_or_insert_with(1, || cache.get_or_insert_with(2, || 7)), 7);
        (1..=2).for_each(|key| _ = cache.invalidate(&key));
    };
    test_support::in_own_process(&[], || {
        let (busy, is_done) = (Cache::new(10), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                (0..)
                    .take_while(|_| !is_done.load(SeqCst))
                    .for_each(|_: u64| load_inside_a_load(&busy))
            });
            until(|| busy.stats().polls > 3);
            for _ in 0..20 {
                test_support::in_forked_child(|| {
                    let cache = Cache::new(10);
                    load_inside_a_load(&cache);
                    until(|| cache.stats().polls > 0);
                });
            }
            is_done.store(true, SeqCst);
        });
    });
}

#[test]
fn compute_loses_no_update() {
    let cache = DualCacheFF::new(10);
    let add = |n: Option<&u32>| Compute::Insert(n.map_or(1, |n| n + 1));
    let count = || (0..10_000).for_each(|_| _ = cache.compute("n", add));
    watchdog(|| thread::scope(|scope| _ = [(); 6].map(|()| scope.spawn(count))));
    assert_eq!(cache.get("n"), Some(60_000));
}

#[test]
fn compute_runs_again_if_any_write_gets_in_first() {
    for (before, action) in [
        (None, Compute::Remove),
        (Some(1), Compute::Remove),
        (None, Compute::Insert(9)),
        (Some(1), Compute::Insert(9)),
    ] {
        let (cache, mut seen) = (DualCacheFF::new(10), Vec::new());
        before.inspect(|&value| cache.insert((), value));
        let left = cache.compute((), |value| {
            seen.push(value.copied());
            if seen.len() == 1 { (cache.insert((), 2), action).1 } else { Compute::Keep }
        });
        assert_eq!((seen, left), (vec![before, Some(2)], Some(2)));
    }
}

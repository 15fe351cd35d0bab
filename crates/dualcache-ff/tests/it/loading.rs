use std::future::{pending, ready};
use std::panic::catch_unwind;
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake};
use std::thread;

use dualcache_ff::{Compute, DualCacheFF};
use test_support::watchdog;

use crate::support::*;

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn racing_threads_share_one_load() {
    let (cache, loads, start) = (Cache::new(1000), AtomicUsize::new(0), Barrier::new(8));
    let load = |key| {
        loads.fetch_add(1, SeqCst);
        thread::yield_now();
        key * 2
    };
    watchdog(|| {
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    start.wait();
                    (0..500)
                        .for_each(|k| assert_eq!(cache.get_or_insert_with(k, || load(k)), k * 2));
                });
            }
        });
    });
    assert_eq!(loads.into_inner(), 500);
}

#[test]
fn followers_get_the_value_even_if_the_cache_cannot_keep_it() {
    let (cache, open) = (Cache::new(0), AtomicBool::new(false));
    let mut leader = pin!(cache.get_or_insert_with_async(1, gated(&open, 1)));
    let mut follower = pin!(cache.get_or_insert_with_async(1, ready(2)));
    let woken = Arc::new(Woken::default());
    assert!(poll(leader.as_mut()).is_pending() && poll(follower.as_mut()).is_pending());
    // It is the latest waker that must be woken.
    assert!(follower.as_mut().poll(&mut Context::from_waker(&woken.clone().into())).is_pending());
    open.store(true, SeqCst);
    assert_eq!(poll(leader), Poll::Ready(1));
    assert!(woken.0.load(SeqCst));
    assert_eq!(poll(follower), Poll::Ready(1));
}

#[test]
fn any_write_during_a_load_wins_over_its_result() {
    let writes: [(fn(&Cache), _); 9] = [
        (|cache| cache.insert(1, 2), Some(2)),
        (|cache| _ = cache.offer(1, 2), Some(2)),
        (|cache| _ = cache.compute(1, |_| Compute::Insert(2)), Some(2)),
        (|cache| _ = cache.compute(1, |_| Compute::Remove), None),
        (|cache| cache.insert_with_ttl(1, 2, secs(0)), None),
        (|cache| _ = cache.remove(&1), None),
        (|cache| cache.clear(), None),
        (|cache| cache.retain(|_, _| false), None),
        (|cache| _ = cache.remove(&7), Some(1)),
    ];
    for (write, left) in writes {
        let cache = Cache::new(10);
        let load = || {
            thread::scope(|scope| drop(scope.spawn(|| write(&cache))));
            1
        };
        assert_eq!(watchdog(|| cache.get_or_insert_with(1, load)), 1);
        assert_eq!(cache.get(&1), left);
    }
}

#[test]
fn a_caller_that_comes_after_a_remove_does_not_join_the_older_load() {
    let (cache, open) = (Cache::new(10), AtomicBool::new(false));
    let mut old = pin!(cache.get_or_insert_with_async(1, gated(&open, 1)));
    assert!(poll(old.as_mut()).is_pending());
    cache.remove(&1);
    assert_eq!(watchdog(|| cache.get_or_insert_with(1, || 2)), 2);
    open.store(true, SeqCst);
    assert_eq!((poll(old), cache.get(&1)), (Poll::Ready(1), Some(2)));
}

#[test]
fn a_follower_loads_when_the_leader_panics_or_fails() {
    for panics in [true, false] {
        let cache = Cache::new(10);
        let mut follower = Box::pin(cache.get_or_insert_with_async(1, ready(2)));
        let outcome = catch_unwind(std::panic::AssertUnwindSafe(|| {
            cache.try_get_or_insert_with(1, || {
                thread::scope(|s| drop(s.spawn(|| assert!(poll(follower.as_mut()).is_pending()))));
                if panics { panic!("the loader panics") } else { Err("it fails") }
            })
        }));
        assert_eq!(outcome.ok(), (!panics).then_some(Err("it fails")));
        assert_eq!((poll(follower.as_mut()), cache.get(&1)), (Poll::Ready(2), Some(2)));
    }
}

#[test]
fn a_blocked_thread_loads_when_the_async_leader_is_cancelled() {
    let cache = Cache::new(10);
    let mut leader = Box::pin(cache.get_or_insert_with_async(1, pending()));
    assert!(poll(leader.as_mut()).is_pending());
    watchdog(|| {
        thread::scope(|scope| {
            let follower = scope.spawn(|| cache.get_or_insert_with(1, || 2));
            until(|| cache.stats().misses == 2);
            drop(leader);
            assert_eq!(follower.join().unwrap(), 2);
        });
    });
}

#[test]
fn a_cancelled_follower_leaves_no_waker_behind() {
    let (cache, woken) = (Cache::new(10), Arc::new(Woken::default()));
    let mut leader = pin!(cache.try_get_or_insert_with_async::<()>(1, pending()));
    let mut follower = Box::pin(cache.get_or_insert_with_async(1, ready(2)));
    assert!(poll(leader.as_mut()).is_pending());
    assert!(follower.as_mut().poll(&mut Context::from_waker(&woken.clone().into())).is_pending());
    assert_eq!(Arc::strong_count(&woken), 2);
    drop(follower);
    assert_eq!(Arc::strong_count(&woken), 1);
}

#[test]
fn a_loader_may_load_other_keys_and_even_its_own() {
    fn fibonacci(cache: &DualCacheFF<u64, u64, Colliding>, n: u64) -> u64 {
        let load = || if n < 2 { n } else { fibonacci(cache, n - 1) + fibonacci(cache, n - 2) };
        cache.get_or_insert_with(n, load)
    }
    let cache = builder(100).hasher(Colliding::default()).build().unwrap();
    watchdog(|| {
        assert_eq!(fibonacci(&cache, 80), 23_416_728_348_467_685);
        assert_eq!(cache.get_or_insert_with(99, || cache.get_or_insert_with(99, || 1) + 1), 2);
        let inner = cache.get_or_insert_with_async(98, ready(1));
        assert_eq!(poll(pin!(cache.get_or_insert_with_async(98, inner))), Poll::Ready(1));
    });
}

#[test]
fn loaders_that_need_each_other_across_threads_and_caches_do_not_hang() {
    let (caches, all_loading) = ([(); 3].map(|()| Cache::new(10)), Barrier::new(3));
    let load = |n: usize| {
        caches[n].get_or_insert_with(0, || {
            all_loading.wait();
            caches[(n + 1) % 3].get_or_insert_with(0, || 0) + 1
        })
    };
    let mut values = watchdog(|| {
        thread::scope(|scope| {
            [0, 1, 2].map(|n| scope.spawn(move || load(n))).map(|t| t.join().unwrap())
        })
    });
    // Only the call that closed the cycle went without sharing.
    values.sort_unstable();
    assert_eq!(values, [1, 2, 3]);
}

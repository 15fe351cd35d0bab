//! The order of notices, and the async listener.

use std::future::ready;
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use dualcache_ff::{Cause, DualCacheFF};
use test_support::{DropLedger, watchdog};

use crate::support::*;

#[test]
fn one_keys_notices_arrive_in_order_from_a_slow_listener() {
    let heard = Arc::new(Mutex::new(Vec::new()));
    let list = heard.clone();
    let listener = move |_: &u64, &value: &u64, _| {
        std::thread::sleep(Duration::from_micros(value % 100));
        list.lock().unwrap().push(value);
    };
    let cache = builder(10).eviction_listener(listener).build().unwrap();
    watchdog(|| {
        (0..=2000).for_each(|value| cache.insert(1, value));
        cache.sync();
    });
    assert!(heard.lock().unwrap().iter().copied().eq(0..2000));
}

#[test]
fn a_listener_that_is_stuck_on_one_key_holds_up_no_other() {
    let (is_stuck, heard) = (Arc::new(AtomicBool::new(true)), Arc::new(AtomicU64::new(0)));
    let (stuck, count) = (is_stuck.clone(), heard.clone());
    let listener = move |&key: &u64, _: &u64, _| {
        count.fetch_add(1, SeqCst);
        until(|| key != 0 || !stuck.load(SeqCst));
    };
    let cache = builder(10).eviction_listener(listener).build().unwrap();
    watchdog(|| {
        (0..2).for_each(|value| cache.insert(0, value));
        until(|| heard.load(SeqCst) == 1);
        (0..20_000).for_each(|n| cache.insert(1 + n % 5, n));
        assert!(heard.load(SeqCst) > 19_000);
        is_stuck.store(false, SeqCst);
    });
}

#[test]
fn the_notice_of_an_expired_value_comes_before_its_keys_next_load() {
    type Load = fn(&Cache, &dyn Fn() -> u64) -> u64;
    let loads: [Load; 2] = [
        |cache, load| cache.get_or_insert_with(1, load),
        |cache, load| {
            cache.get_or_load_all([1], |_| Ok::<_, ()>(vec![(1, load())])).unwrap()[0].unwrap()
        },
    ];
    for (load, daemon_is_first) in loads.into_iter().flat_map(|load| [(load, false), (load, true)])
    {
        let (clock, stage) = (TestClock::default(), Arc::new(AtomicU64::new(0)));
        let written = stage.clone();
        let builder = builder(10).clock(clock.reader()).eviction_listener(move |_, _, _| {
            written.store(1, SeqCst);
            std::thread::sleep(Duration::from_millis(30));
            written.store(2, SeqCst);
        });
        let (cache, mut daemon) = builder.build_headless().unwrap();
        cache.insert_with_ttl(1, 1, secs(1));
        clock.advance(secs(1));
        watchdog(|| {
            std::thread::scope(|scope| {
                if daemon_is_first {
                    scope.spawn(|| daemon.poll());
                    until(|| stage.load(SeqCst) > 0);
                }
                assert_eq!(load(&cache, &|| stage.load(SeqCst)), 2);
            });
        });
    }
}

#[test]
fn a_listener_may_load_the_key_that_has_expired() {
    let (clock, shared) = (TestClock::default(), Shared::<u64, u64>::default());
    let inner = shared.clone();
    let reload =
        move |&key: &u64, _: &u64, _| _ = handle(&inner).map(|it| it.get_or_insert_with(key, || 2));
    let cache = unpolled(builder(10).clock(clock.reader()).eviction_listener(reload));
    *shared.lock().unwrap() = Some(cache.clone());
    cache.insert_with_ttl(1, 1, secs(1));
    clock.advance(secs(1));
    assert_eq!(watchdog(|| cache.get_or_insert_with(1, || 3)), 2);
    shared.lock().unwrap().take();
}

#[test]
fn listeners_that_invalidate_and_sync_each_others_caches_come_to_an_end() {
    let shared = [(); 2].map(|()| Shared::<u64, u64>::default());
    let caches = [0, 1].map(|n| {
        let other = shared[1 - n].clone();
        let cache = unpolled(builder(5000).eviction_listener(move |key: &u64, _: &u64, _| {
            handle(&other).inspect(|other| _ = (other.invalidate(&(key + 1)), other.sync()));
        }));
        (n as u64..3000).step_by(2).for_each(|key| cache.insert(key, key));
        shared[n].lock().unwrap().insert(cache).clone()
    });
    caches[0].invalidate(&0);
    watchdog(|| caches[0].sync());
    assert!(caches.iter().all(DualCacheFF::is_empty));
    shared.iter().for_each(|shared| _ = shared.lock().unwrap().take());
}

#[test]
fn an_async_listener_hears_in_order_and_before_the_next_load_and_ends_with_the_cache() {
    let (clock, open, heard) =
        (TestClock::default(), AtomicBool::new(false), Mutex::new(Vec::new()));
    let listener = async |_: u64, value: u64, cause| {
        gated(&open, ()).await;
        assert_ne!(value, 5, "a panic that is contained");
        heard.lock().unwrap().push((value, cause));
    };
    let builder = builder(10).clock(clock.reader());
    let (cache, task) = builder.build_with_async_listener(listener).unwrap();
    fn sendable<T: Send>(task: T) -> T {
        task
    }
    let mut task = pin!(sendable(task));
    (0..100).for_each(|value| cache.insert_with_ttl(1, value, secs(1)));
    clock.advance(secs(1));
    {
        let mut load = pin!(cache.get_or_insert_with_async(1, ready(100)));
        assert!(poll(load.as_mut()).is_pending() && poll(task.as_mut()).is_pending());
        open.store(true, SeqCst);
        watchdog(|| until(|| poll(task.as_mut()).is_pending() && poll(load.as_mut()).is_ready()));
    }
    assert_eq!(
        (heard.lock().unwrap().last(), cache.stats().panics),
        (Some(&(99, Cause::Expired)), 1)
    );
    cache.remove(&1);
    drop(cache);
    assert_eq!(poll(task), Poll::Ready(()));
    assert!(
        heard.lock().unwrap().iter().map(|&(value, _)| value).eq((0..=100).filter(|&n| n != 5))
    );
}

#[test]
fn a_load_does_not_wait_for_an_async_listener_that_is_waiting_for_it() {
    let (clock, shared, open) = (TestClock::default(), Shared::default(), AtomicBool::new(false));
    let listener = async |key: u64, _: u64, _| {
        if let Some(cache) = handle(&shared).filter(|_| key == 1) {
            cache.get_or_insert_with_async(2, ready(0)).await;
        }
    };
    let (cache, task) =
        builder(10).clock(clock.reader()).build_with_async_listener(listener).unwrap();
    *shared.lock().unwrap() = Some(cache.clone());
    let inner =
        async { (gated(&open, ()).await, cache.get_or_insert_with_async(3, ready(7)).await).1 };
    let (mut task, mut load) = (pin!(task), pin!(cache.get_or_insert_with_async(2, inner)));
    (0..2).for_each(|value| cache.insert(1, value));
    assert!(poll(load.as_mut()).is_pending() && poll(task.as_mut()).is_pending());
    cache.insert_with_ttl(3, 3, secs(1));
    clock.advance(secs(1));
    open.store(true, SeqCst);
    assert_eq!(poll(load), Poll::Ready(7));
}

#[test]
fn a_cache_whose_async_listener_is_dropped_goes_on_without_it() {
    let (clock, ledger) = (TestClock::default(), DropLedger::new());
    let builder = builder(10).clock(clock.reader());
    let (cache, task) = builder.build_with_async_listener(|_, _, _| ready(())).unwrap();
    (0..100).for_each(|_| cache.insert_with_ttl(1, ledger.track(), secs(1)));
    drop(task);
    clock.advance(secs(1));
    watchdog(|| {
        cache.get_or_insert_with(1, || ledger.track());
        until(|| ledger.live() == 1);
    });
}

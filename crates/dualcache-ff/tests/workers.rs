//! The API that is there without `std`. Run it with `--no-default-features` too.
#![cfg(not(loom))]

use std::sync::Barrier;
use std::time::Duration;

use dualcache_ff::{Builder, Compute, DefaultHashBuilder, DualCacheFF};
use test_support::{DropLedger, watchdog};

fn builder<V>() -> Builder<u32, V> {
    DualCacheFF::builder_with_hasher(DefaultHashBuilder::with_seed(7)).capacity(200).threads(4)
}

#[test]
fn workers_and_a_polled_daemon_share_a_cache() {
    let (ledger, (cache, mut daemon)) = (DropLedger::new(), builder().build_headless().unwrap());
    watchdog(|| {
        std::thread::scope(|scope| {
            let threads = [0, 1, 2].map(|seed| {
                let (worker, ledger) = (cache.worker().unwrap(), &ledger);
                scope.spawn(move || {
                    let mut rng = fastrand::Rng::with_seed(seed);
                    for _ in 0..10_000 {
                        let key = rng.u32(..600);
                        let value = || (key, ledger.track());
                        match rng.u8(..6) {
                            0 => worker.insert(key, value()),
                            1 => _ = worker.offer(key, value()),
                            2 => _ = worker.invalidate(&key),
                            3 => _ = worker.compute(key, |_| Compute::Insert(value())),
                            _ => assert_eq!(worker.get_or_insert_with(key, value).0, key),
                        }
                    }
                })
            });
            while !threads.iter().all(|thread| thread.is_finished()) {
                daemon.poll();
                std::thread::sleep(Duration::from_millis(1));
            }
        });
    });
    cache.sync();
    assert!(cache.len() <= 200 && ledger.live() == cache.len());
    drop(cache);
    ledger.assert_all_dropped_once();
}

#[test]
fn a_worker_may_write_from_inside_its_own_read() {
    let worker = builder().build_headless().unwrap().0.worker().unwrap();
    worker.insert(0, 0);
    watchdog(|| worker.read(&0, |_| (0..30_000).for_each(|n| worker.insert(0, n))));
    assert_eq!(worker.get(&0), Some(29_999));
}

#[test]
fn workers_whose_loaders_need_each_other_do_not_hang() {
    let (cache, both_loading) = (builder().build_headless().unwrap().0, Barrier::new(2));
    let load = |key: u32| {
        let worker = cache.worker().unwrap();
        let other = || (both_loading.wait(), worker.get_or_insert_with(1 - key, || 0)).1;
        assert!(worker.get_or_insert_with(key, || other() + 1) > 0);
    };
    watchdog(|| std::thread::scope(|scope| _ = [0, 1].map(|key| scope.spawn(move || load(key)))));
}

#[cfg(not(feature = "std"))]
#[test]
fn without_a_clock_nothing_that_should_expire_is_kept() {
    let error = builder::<u8>().time_to_idle(Duration::from_secs(1)).build_headless().unwrap_err();
    assert_eq!(error, dualcache_ff::ConfigError::MissingClock);

    let worker = builder().build_headless().unwrap().0.worker().unwrap();
    worker.insert(1, 1);
    worker.insert_with_ttl(1, 2, Duration::from_secs(1));
    assert!(!worker.contains_key(&1));
}

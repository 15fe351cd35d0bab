//! Many threads at once. An object with two owners shows as a changed stamp, or under a sanitizer.

#![cfg(all(not(loom), feature = "std"))]

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use test_support::{DropLedger, Tracked, watchdog};
use tlcache::{Builder, Pool};

struct Object {
    /// 0 while idle, and unique to each loan.
    stamp: Box<AtomicU64>,
    _tracked: Tracked,
}

fn objects(ledger: &DropLedger) -> Builder<Object> {
    let ledger = ledger.clone();
    let factory = move || Object { stamp: Box::default(), _tracked: ledger.track() };
    Pool::builder(factory).reset(|object| object.stamp.store(0, Relaxed))
}

/// Takes bursts, swaps them for other threads' through `exchange`, and returns those.
fn churn<'a>(pool: &'a Pool<Object>, exchange: &Mutex<Vec<Loan<'a>>>, seed: u64) -> u64 {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut takes = 0;
    for _ in 0..300 {
        let mut loans = Vec::new();
        for _ in 0..rng.usize(..150) {
            takes += 1;
            let (object, stamp) = (pool.get(), seed << 32 | takes);
            assert_eq!(object.stamp.swap(stamp, Relaxed), 0, "taken while on loan");
            loans.push((object, stamp));
        }
        if rng.bool() {
            std::mem::swap(&mut loans, &mut exchange.lock().unwrap());
        }
        for (object, stamp) in loans {
            assert_eq!(object.stamp.load(Relaxed), stamp, "changed while on loan");
        }
    }
    takes
}

type Loan<'a> = (tlcache::Pooled<'a, Object>, u64);

#[test]
fn no_object_has_two_owners_while_threads_swap_exit_and_trim() {
    thread_slots::barrier::register();
    let fixed = [(64, 32, 1024), (8, 3, 20), (0, 1, 50), (200, 90, 100)];
    let fixed = fixed.map(|(local, batch, max_idle)| (Some((local, batch)), max_idle));
    for (sizes, max_idle) in fixed.into_iter().chain([(None, 1024), (None, 70)]) {
        let ledger = DropLedger::new();
        let builder = match sizes {
            Some((local, batch)) => objects(&ledger).local_capacity(local).batch_size(batch),
            None => objects(&ledger),
        };
        let pool = builder.max_idle(max_idle).build().unwrap();
        let (exchange, done) = (Mutex::default(), AtomicBool::new(false));
        let takes: u64 = watchdog(|| {
            thread::scope(|scope| {
                let (pool, exchange) = (&pool, &exchange);
                let trimmer = scope.spawn(|| {
                    while !done.load(Relaxed) {
                        pool.trim();
                        thread::yield_now();
                    }
                });
                let wave = |wave: u64| {
                    let spawn = |n| scope.spawn(move || churn(pool, exchange, 4 * wave + n));
                    [1, 2, 3, 4].map(spawn).map(|worker| worker.join())
                };
                let outcomes: Vec<_> = (0..3).flat_map(wave).collect();
                done.store(true, Relaxed);
                trimmer.join().unwrap();
                outcomes.into_iter().map(Result::unwrap).sum()
            })
        });
        assert!(pool.len() <= max_idle);
        drop(exchange);
        let stats = pool.stats();
        assert_eq!(stats.local_hits + stats.shared_hits + stats.created, takes);
        assert_eq!(stats.created - stats.discarded, ledger.live() as u64);
        assert_eq!(pool.len(), ledger.live());
        drop(pool);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn a_pool_dropped_while_its_threads_exit_has_dropped_everything_when_it_returns() {
    watchdog(|| {
        for _ in 0..300 {
            let ledger = DropLedger::new();
            let pool = Arc::new(objects(&ledger).local_capacity(8).max_idle(10).build().unwrap());
            let finished = &Barrier::new(4);
            thread::scope(|scope| {
                for pool in [(); 3].map(|()| Arc::clone(&pool)) {
                    scope.spawn(move || {
                        drop([(); 8].map(|()| pool.get()));
                        drop(pool);
                        finished.wait();
                    });
                }
                finished.wait();
                drop(Arc::into_inner(pool).unwrap());
                ledger.assert_all_dropped_once();
            });
        }
    });
}

#[test]
fn owned_guards_outlive_their_pool_while_it_expires_objects_and_threads_exit() {
    thread_slots::barrier::register();
    for round in 0..90 {
        let ledger = DropLedger::new();
        let issuer = ledger.clone();
        let builder = Pool::builder(move || issuer.track()).max_idle(20);
        let pool =
            Arc::new(builder.idle_timeout(std::time::Duration::from_millis(1)).build().unwrap());
        let exchange = Mutex::new(Vec::new());
        let work = |pool: Arc<Pool<Tracked>>| {
            let mut guards = Vec::new();
            for _ in 0..round % 30 {
                guards = (0..50).map(|_| pool.get_owned()).collect();
                std::mem::swap(&mut guards, &mut exchange.lock().unwrap());
            }
            drop(pool);
            guards.append(&mut exchange.lock().unwrap());
        };
        watchdog(|| {
            thread::scope(|scope| {
                for pool in [Arc::clone(&pool), Arc::clone(&pool), pool] {
                    scope.spawn(|| work(pool));
                }
            });
        });
        ledger.assert_all_dropped_once();
    }
}

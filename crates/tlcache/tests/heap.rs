//! Memory stays bounded, and the steady state allocates nothing.

#![cfg(all(not(loom), feature = "std"))]

use std::sync::{Arc, Barrier};
use std::thread;

use test_support::{Heap, Worker, watchdog};
use tlcache::{Pool, ThreadLocalCache};

#[global_allocator]
static HEAP: Heap = Heap::new();

const KIB: usize = 1024;

/// Room for what the test harness allocates meanwhile.
const SLACK: usize = 64 * KIB;

fn pages() -> Pool<[u8; KIB]> {
    Pool::builder(|| [0; KIB]).max_idle(64).build().unwrap()
}

fn growth_since(start: usize) -> usize {
    HEAP.live_bytes().saturating_sub(start)
}

#[test]
fn the_block_never_allocates() {
    let _alone = HEAP.exclusive();
    let mut bytes = [0u8; 20];
    let before = HEAP.thread_allocations();
    let cache = ThreadLocalCache::<&mut u8>::new();
    assert_eq!(bytes.iter_mut().filter_map(|byte| cache.push(byte).ok()).count(), 16);
    cache.clear();
    assert_eq!(HEAP.thread_allocations(), before);
}

#[test]
fn a_warm_pool_never_allocates_even_when_batches_move() {
    let _alone = HEAP.exclusive();
    let fixed = Pool::builder(|| 0u64).local_capacity(64).build().unwrap();
    for (pool, batches) in [(fixed, 140), (Pool::new(|| 0u64), 14)] {
        let burst = || drop([(); 500].map(|()| pool.get()));
        burst();
        let before = HEAP.thread_allocations();
        (0..10).for_each(|_| burst());
        assert_eq!((HEAP.thread_allocations(), pool.stats().shared_hits), (before, batches));
    }
}

#[test]
fn a_pool_lends_takes_back_and_trims_with_the_allocator_exhausted() {
    let _alone = HEAP.exclusive();
    let pool = Arc::new(Pool::new(|| 0u64));
    let sleepers = [(); 3].map(|()| Worker::new());
    for sleeper in &sleepers {
        let pool = Arc::clone(&pool);
        sleeper.run(move || drop([(); 192].map(|()| pool.get())));
    }
    assert_eq!(pool.len(), 128 + 3 * 64);
    let starved = move || {
        HEAP.exhausted_after(0, || {
            drop([(); 100].map(|()| pool.get_owned()));
            (pool.trim(), pool.len(), pool.stats().discarded, drop(pool))
        })
    };
    assert_eq!(Worker::new().run(starved), (320, 0, 320, ()));
}

#[test]
fn a_cache_with_no_memory_to_grow_goes_on_at_its_size() {
    let _alone = HEAP.exclusive();
    let pool = Pool::builder(|| 0u64).prefill(500).build().unwrap();
    drop(pool.get());
    HEAP.exhausted_after(0, || (0..5).for_each(|_| drop([(); 500].map(|()| pool.get()))));
    assert_eq!((pool.len(), pool.stats().created), (500, 500));
}

#[test]
fn five_thousand_threads_that_come_and_go_leave_little_behind() {
    let _alone = HEAP.exclusive();
    let pool = pages();
    let start = HEAP.live_bytes();
    watchdog(|| {
        for _ in 0..500 {
            thread::scope(|scope| {
                let workers = [(); 10].map(|()| scope.spawn(|| drop([(); 4].map(|()| pool.get()))));
                workers.into_iter().for_each(|worker| worker.join().unwrap());
            });
        }
    });
    let stats = pool.stats();
    assert_eq!(stats.local_hits + stats.shared_hits + stats.created, 20_000);
    assert!(growth_since(start) < (64 + 10 * 3) * KIB + SLACK, "{}", growth_since(start));
}

#[test]
fn five_thousand_threads_at_once_cost_a_slot_each_and_keep_no_object() {
    const THREADS: usize = 5000;
    let _alone = HEAP.exclusive();
    let start = HEAP.live_bytes();
    let (pool, all_in) = (pages(), Barrier::new(THREADS));
    watchdog(|| {
        thread::scope(|scope| {
            let spawn = |_| {
                let builder = thread::Builder::new().stack_size(128 * KIB);
                let work = || (drop(pool.get()), all_in.wait());
                builder.spawn_scoped(scope, work).unwrap()
            };
            let workers: Vec<_> = (0..THREADS).map(spawn).collect();
            workers.into_iter().for_each(|worker| _ = worker.join().unwrap());
        });
    });
    assert_eq!((pool.len(), pool.stats().created), (64, THREADS as u64));
    assert!(growth_since(start) < THREADS * 600, "{}", growth_since(start));
    drop(pool);
    assert!(growth_since(start) < SLACK, "{}", growth_since(start));
}

#[test]
fn a_hundred_thousand_pools_made_and_dropped_leave_nothing_behind() {
    let _alone = HEAP.exclusive();
    let start = HEAP.live_bytes();
    for _ in 0..100_000 {
        drop(pages().get());
    }
    // One pool's table of threads is as long as the highest thread index in use.
    assert!(HEAP.peak_bytes() - start < 256 * KIB + SLACK, "{}", HEAP.peak_bytes() - start);
    assert!(growth_since(start) < SLACK, "{}", growth_since(start));
}

#[test]
fn an_empty_pool_costs_about_25_bytes_for_each_idle_object_it_may_keep() {
    let _alone = HEAP.exclusive();
    let start = HEAP.live_bytes();
    let _pool = Pool::builder(|| 0u8).max_idle(100_000).build().unwrap();
    assert!(growth_since(start) < 25 * 100_000 + SLACK, "{}", growth_since(start));
}

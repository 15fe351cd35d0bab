//! Caches that grow and shrink within `max_idle`.

use std::sync::Arc;

use test_support::{Tracked, Worker, watchdog};
use tlcache::{OwnedPooled, Pool};

use super::{take, tracked};

/// The takes of one burst that the thread's cache did not serve.
fn trips(pool: &Pool<Tracked>, burst: usize) -> u64 {
    let before = pool.stats().local_hits;
    drop(take(pool, burst));
    burst as u64 - (pool.stats().local_hits - before)
}

/// What another thread can take without the factory. It takes them for good.
fn within_reach_of_others(pool: &Pool<Tracked>) -> usize {
    let created = pool.stats().created;
    let reuses = |_: &usize| (pool.get().detach(), pool.stats().created == created).1;
    super::on_a_thread(|| (0..).take_while(reuses).count())
}

#[test]
fn a_cache_grows_to_hold_a_burst_that_repeats() {
    for burst in [65, 256, 500, 1088] {
        let pool = tracked().0.build().unwrap();
        let seen = [(); 4].map(|()| trips(&pool, burst));
        assert!(seen[1] > 0 && seen[2..] == [0, 0], "{burst}: {seen:?}");
        assert_eq!((pool.stats().created, pool.len()), (burst as u64, burst));
    }
}

#[test]
fn a_burst_that_happens_once_is_left_for_other_threads() {
    let pool = tracked().0.build().unwrap();
    trips(&pool, 512);
    assert_eq!(within_reach_of_others(&pool), 512 - 64);
}

#[test]
fn an_explicit_capacity_stays_fixed() {
    let pool = tracked().0.local_capacity(64).build().unwrap();
    assert_eq!([(); 5].map(|()| trips(&pool, 256)), [256, 6, 6, 6, 6]);
}

#[test]
fn a_cache_shrinks_once_its_bursts_stop_and_grows_when_they_return() {
    let pool = tracked().0.build().unwrap();
    for _ in 0..2 {
        assert_eq!([(); 3].map(|()| trips(&pool, 512))[2], 0);
        (0..200_000).for_each(|_| drop(pool.get()));
        assert_eq!(within_reach_of_others(&pool), 512 - 64);
    }
    assert_eq!(pool.stats().discarded, 0);
}

#[test]
fn a_grown_cache_shrinks_when_its_thread_turns_to_only_returning() {
    let pool = tracked().0.build().unwrap();
    (0..3).for_each(|_| _ = trips(&pool, 512));
    drop(super::on_a_thread(|| take(&pool, 3000)));
    assert_eq!((pool.len(), within_reach_of_others(&pool)), (1088, 1024));
}

#[test]
fn room_that_a_sleeping_thread_borrowed_goes_to_one_that_needs_it() {
    let pool = Arc::new(tracked().0.build().unwrap());
    let (sleeper, theirs) = (Worker::new(), Arc::clone(&pool));
    // It keeps every place and no object.
    let _held = sleeper.run(move || {
        (0..3).for_each(|_| _ = trips(&theirs, 1088));
        Vec::from_iter((0..1088).map(|_| theirs.get_owned()))
    });
    assert_eq!([(); 3].map(|()| trips(&pool, 500))[2], 0);
    assert_eq!(pool.stats().discarded, 0);
}

#[test]
fn a_pipeline_moves_whole_caches_and_neither_end_grows() {
    let pool = Arc::new(tracked().0.build().unwrap());
    let consumer = Worker::new();
    let pass = |loads| {
        for _ in 0..loads {
            let load = Vec::from_iter((0..128).map(|_| pool.get_owned()));
            consumer.run(|| drop(load));
        }
        pool.stats()
    };
    let (warm, later) = (pass(20), pass(50));
    assert_eq!((later.shared_hits - warm.shared_hits, later.created), (100, warm.created));
    assert!(later.created <= 128 + 2 * 64);
}

/// Threads take turns, so every step ends with exact counts.
fn hold_the_bound(seed: u64) -> bool {
    const THREADS: usize = 3;
    let mut rng = fastrand::Rng::with_seed(seed);
    let max_idle = [0, 5, 100, 300, 1024][rng.usize(..5)];
    let own = max_idle.min(64);
    let (builder, ledger) = tracked();
    let pool = Arc::new(builder.max_idle(max_idle).build().unwrap());
    let mut workers = [(); THREADS].map(|()| Worker::new());
    let (mut held, mut grew) = (Vec::<OwnedPooled<Tracked>>::new(), false);
    for _ in 0..60 {
        let (worker, theirs) = (&mut workers[rng.usize(..THREADS)], Arc::clone(&pool));
        let count = rng.usize(..max_idle + 150);
        match rng.u8(..16) {
            0 => _ = pool.trim(),
            1 | 2 => *worker = Worker::new(),
            3 => worker.run(move || (0..40_000).for_each(|_| drop(theirs.get()))),
            4..7 => held
                .extend(worker.run(move || Vec::from_iter((0..count).map(|_| theirs.get_owned())))),
            7..10 => {
                let returned = held.split_off(held.len().saturating_sub(count));
                worker.run(|| drop(returned));
            }
            _ => {
                grew |= worker
                    .run(move || [(); 3].map(|()| trips(&theirs, count))[2] == 0 && count > own)
            }
        }
        let (idle, stats) = (ledger.live() - held.len(), pool.stats());
        assert!(idle <= max_idle + THREADS * own, "seed {seed}: {idle} idle");
        assert_eq!((pool.len(), stats.created - stats.discarded), (idle, ledger.live() as u64));
    }

    // No place is lost or made up: with the threads gone, the pool holds just its bound.
    drop(workers);
    assert!(pool.len() <= max_idle, "seed {seed}");
    super::on_a_thread(|| drop((held, take(&pool, 2 * max_idle))));
    assert_eq!((pool.len(), ledger.live()), (max_idle, max_idle), "seed {seed}");
    drop(pool);
    ledger.assert_all_dropped_once();
    grew
}

#[test]
fn the_bound_holds_while_caches_grow_shrink_and_exit() {
    let grew = watchdog(|| (0..40).filter(|&seed| hold_the_bound(seed)).count());
    assert!(grew >= 20, "caches grew in only {grew} runs");
}

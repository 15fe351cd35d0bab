//! Threads that come, go, sleep and pass guards around.

use std::cell::RefCell;
use std::pin::Pin;
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Waker};
use std::thread;

use test_support::{Tracked, watchdog};
use tlcache::{OwnedPooled, Pool};

use super::{counts, on_a_thread, take, tracked};

#[test]
fn an_exiting_thread_leaves_its_objects_and_its_counts_behind() {
    let (builder, ledger) = tracked();
    let pool = builder.build().unwrap();
    drop(pool.get().detach());
    on_a_thread(|| (0..2).for_each(|_| drop(take(&pool, 10))));
    assert_eq!((counts(pool.stats()), pool.len()), ([10, 0, 11, 0], 10));
    let _held = take(&pool, 10);
    assert_eq!((counts(pool.stats()), ledger.issued()), ([19, 1, 11, 0], 11));
}

#[test]
fn a_thread_that_only_returns_objects_keeps_a_bounded_number() {
    let (builder, ledger) = tracked();
    let pool = builder.local_capacity(8).max_idle(20).build().unwrap();
    let held = take(&pool, 1000);
    on_a_thread(|| {
        drop(held);
        assert_eq!(ledger.live(), 28);
    });
    assert_eq!((ledger.live(), pool.len(), pool.stats().discarded), (20, 20, 980));
}

/// Runs `check` while three threads that have each cached five objects are asleep.
fn with_sleeping_threads(pool: Pool<Tracked>, check: impl FnOnce(Pool<Tracked>)) {
    let (pool, step) = (Arc::new(pool), &Barrier::new(4));
    watchdog(|| {
        thread::scope(|scope| {
            for _ in 0..3 {
                let pool = Arc::clone(&pool);
                scope.spawn(move || {
                    drop(take(&pool, 5));
                    drop(pool);
                    step.wait();
                    step.wait();
                });
            }
            step.wait();
            let check = std::panic::AssertUnwindSafe(|| check(Arc::into_inner(pool).unwrap()));
            let outcome = std::panic::catch_unwind(check);
            step.wait();
            outcome.unwrap();
        });
    });
}

#[test]
fn dropping_the_pool_drops_what_live_threads_have_cached() {
    let (builder, ledger) = tracked();
    with_sleeping_threads(builder.build().unwrap(), |pool| {
        assert_eq!(ledger.live(), 15);
        drop(pool);
        assert_eq!(ledger.live(), 0);
    });
    ledger.assert_all_dropped_once();
}

#[test]
fn trim_empties_both_levels_and_spares_objects_in_use() {
    let (builder, ledger) = tracked();
    with_sleeping_threads(builder.build().unwrap(), |pool| {
        let in_use = pool.get();
        drop(take(&pool, 100));
        assert_eq!((pool.len(), pool.trim(), pool.len(), ledger.live()), (115, 115, 0, 1));
        drop(in_use);
        assert_eq!((pool.len(), pool.stats().discarded), (1, 115));
    });
    ledger.assert_all_dropped_once();
}

#[test]
fn a_guard_is_held_across_an_await_that_resumes_on_another_thread() {
    let pool = Pool::new(|| 0);
    let mut task: Pin<Box<dyn Future<Output = ()> + Send>> = Box::pin(async {
        let mut guard = pool.get();
        let mut polls = [Poll::Pending, Poll::Ready(())].into_iter();
        std::future::poll_fn(|_| polls.next().unwrap()).await;
        *guard = 5;
    });
    let mut poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(poll().is_pending());
    assert!(on_a_thread(poll).is_ready());
    assert_eq!(*pool.get(), 5);
}

#[test]
fn a_thread_locals_destructor_may_use_the_pool_before_or_after_the_cache_has_gone() {
    struct Holder(OwnedPooled<Tracked>, Arc<Pool<Tracked>>);
    impl Drop for Holder {
        fn drop(&mut self) {
            assert!(take(&self.1, 4).iter().all(|other| other.id() != self.0.id()));
        }
    }
    thread_local!(static HOLDER: RefCell<Option<Holder>> = const { RefCell::new(None) });

    // Destructors run in an order set by first use, so the two cases cover both orders.
    for holder_first in [false, true] {
        let (builder, ledger) = tracked();
        let pool = Arc::new(builder.build().unwrap());
        on_a_thread(|| {
            if holder_first {
                HOLDER.set(None);
            }
            drop(take(&pool, 4));
            HOLDER.set(Some(Holder(pool.get_owned(), Arc::clone(&pool))));
        });
        let [local_hits, shared_hits, created, discarded] = counts(pool.stats());
        assert_eq!((local_hits + shared_hits, created, discarded), (4, 5, 0));
        let held = take(&pool, 5);
        assert_eq!(ledger.issued(), 5);
        drop(held);
        drop(pool);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn a_thread_locals_destructor_may_drop_the_last_guard_and_so_the_pool() {
    thread_local!(static GUARD: RefCell<Option<OwnedPooled<Tracked>>> = const { RefCell::new(None) });
    for guard_first in [false, true] {
        let (builder, ledger) = tracked();
        on_a_thread(|| {
            if guard_first {
                GUARD.set(None);
            }
            let pool = Arc::new(builder.prefill(40).build().unwrap());
            let guard = pool.get_owned();
            GUARD.set(Some(guard));
        });
        ledger.assert_all_dropped_once();
    }
}

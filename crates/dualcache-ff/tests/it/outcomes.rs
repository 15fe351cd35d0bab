//! Loads that may find nothing or fail, and share that.

use std::future::{pending, ready};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use dualcache_ff::{Compute, DualCacheFF};

use crate::support::*;

#[test]
fn a_borrowed_key_is_loaded_once() {
    let cache: DualCacheFF<String, usize> = DualCacheFF::new(10);
    assert_eq!(cache.get_or_load("ada", || Ok::<_, ()>(Some(3))), Ok(Some(3)));
    assert_eq!(cache.get_or_load("ada", || Err(())), Ok(Some(3)));
}

#[test]
fn every_waiter_gets_the_leaders_outcome_and_only_a_value_is_stored() {
    for outcome in [Ok(Some(1)), Ok(None), Err("down")] {
        let (cache, open) = (Cache::new(10), AtomicBool::new(false));
        let mut leader = pin!(cache.get_or_load_async(&1, gated(&open, outcome)));
        assert!(poll(leader.as_mut()).is_pending());
        let wait = |_| Box::pin(cache.get_or_load_async(&1, ready(Ok(Some(2)))));
        let mut waiters: Vec<_> = (0..50).map(wait).collect();
        assert!(waiters.iter_mut().all(|waiter| poll(waiter.as_mut()).is_pending()));
        open.store(true, SeqCst);
        let expected = Poll::Ready(outcome.map_err(Arc::new));
        assert_eq!(poll(leader), expected);
        assert!(waiters.iter_mut().all(|waiter| poll(waiter.as_mut()) == expected));
        assert_eq!(cache.get(&1), outcome.ok().flatten());
    }
}

#[test]
fn a_waiter_that_cannot_take_the_outcome_loads_for_itself() {
    let (cache, open) = (Cache::new(0), AtomicBool::new(false));
    let mut leader = pin!(cache.get_or_load_async(&1, gated(&open, Err("down"))));
    let mut other_error = pin!(cache.get_or_load_async(&1, ready(Err(7))));
    let mut infallible = pin!(cache.get_or_insert_with_async(1, ready(3)));
    assert!(poll(leader.as_mut()).is_pending() && poll(other_error.as_mut()).is_pending());
    assert!(poll(infallible.as_mut()).is_pending());
    open.store(true, SeqCst);
    assert!(poll(leader).is_ready());
    assert_eq!(
        (poll(other_error), poll(infallible)),
        (Poll::Ready(Err(Arc::new(7))), Poll::Ready(3))
    );
}

#[test]
fn a_task_that_loads_may_be_spawned_whatever_its_own_error_is() {
    fn spawn(task: impl Future<Output = usize> + Send + 'static) -> Poll<usize> {
        poll(pin!(task))
    }
    let cache: DualCacheFF<String, usize> = DualCacheFF::new(10);
    let task = async move {
        let one = async { Ok::<_, Box<dyn std::error::Error>>(1) };
        let one = cache.try_get_or_insert_with_async("a".to_owned(), one).await.unwrap();
        let keys = ["a".to_owned(), "bb".to_owned()];
        let lengths = async |keys: Vec<String>| {
            keys.into_iter().map(|key| (key.clone(), key.len())).collect()
        };
        let all = cache
            .get_or_load_all_async(&keys, |keys| async move { Ok::<_, ()>(lengths(keys).await) });
        let all = all.await.unwrap();
        let two = cache.get_or_load_async("bb", ready(Err(()))).await.unwrap();
        one + all.into_iter().chain([two]).flatten().sum::<usize>()
    };
    assert_eq!(spawn(task), Poll::Ready(6));
}

#[test]
fn a_future_is_little_more_than_twice_its_loader_and_may_be_sent() {
    async fn large<T>() -> T {
        let buffer = [0_u8; 16 << 10];
        pending::<()>().await;
        unreachable!("{}", std::hint::black_box(buffer).len())
    }
    fn ratio(future: impl Future + Send) -> f64 {
        size_of_val(&future) as f64 / size_of_val(&large::<u64>()) as f64
    }
    let cache = Cache::new(10);
    let ratios = [
        ratio(cache.get_or_insert_with_async(1, large())),
        ratio(cache.try_get_or_insert_with_async::<()>(1, large())),
        ratio(cache.get_or_load_async::<_, ()>(&1, large())),
        ratio(cache.get_or_load_all_async::<(), _>([1], |_| large())),
        ratio(cache.compute_locked_async(1, |_| large::<Result<Compute<u64>, ()>>())),
    ];
    assert!(ratios.iter().all(|&ratio| ratio <= 2.2), "{ratios:?}");
}

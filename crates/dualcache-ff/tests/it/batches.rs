use std::future::{pending, ready};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::Poll;

use test_support::watchdog;

use crate::support::*;

fn tens(keys: &[u64]) -> Result<Vec<(u64, u64)>, &'static str> {
    Ok(keys.iter().map(|&key| (key, key * 10)).collect())
}

#[test]
fn the_loader_is_asked_once_for_the_distinct_missing_keys_in_their_first_order() {
    let (cache, mut asked) = (Cache::new(100), Vec::new());
    cache.insert(2, 22);
    let values = cache.get_or_load_all([5, 2, 3, 5, 4, 3], |keys| {
        asked.push(keys.to_vec());
        tens(&[9, 3, 2, 5])
    });
    assert_eq!(values, Ok(vec![Some(50), Some(22), Some(30), Some(50), None, Some(30)]));
    assert_eq!((asked, cache.len(), cache.get(&2)), (vec![vec![5, 3, 4]], 3, Some(22)));
    assert_eq!(cache.get_or_load_all([5, 3].iter(), |_| Err(())), Ok(vec![Some(50), Some(30)]));
    assert_eq!(cache.get_or_load_all([5, 4], |_| Err(())), Err(Arc::new(())));
}

#[test]
fn a_batch_loads_its_own_keys_and_then_shares_the_outcome_of_the_others() {
    for outcome in [Ok(Some(7)), Ok(None), Err("down")] {
        let (cache, open) = (Cache::new(100), AtomicBool::new(false));
        let mut other = pin!(cache.get_or_load_async(&2, gated(&open, outcome)));
        let mut batch = pin!(cache.get_or_load_all_async([1, 2], |keys| ready(tens(&keys))));
        assert!(poll(other.as_mut()).is_pending() && poll(batch.as_mut()).is_pending());
        assert_eq!((cache.get(&1), cache.get(&2)), (Some(10), None));
        open.store(true, SeqCst);
        assert!(poll(other).is_ready());
        assert_eq!(
            poll(batch),
            Poll::Ready(outcome.map(|two| vec![Some(10), two]).map_err(Arc::new))
        );
    }
}

#[test]
fn a_batch_asks_again_for_a_key_whose_loader_was_cancelled() {
    let cache = Cache::new(100);
    let mut other = Box::pin(cache.get_or_insert_with_async(2, pending()));
    let mut batch = pin!(cache.get_or_load_all_async([1, 2], |keys| ready(tens(&keys))));
    assert!(poll(other.as_mut()).is_pending() && poll(batch.as_mut()).is_pending());
    drop(other);
    assert_eq!(poll(batch), Poll::Ready(Ok(vec![Some(10), Some(20)])));
}

#[test]
fn a_write_during_a_batch_wins_and_its_loader_may_load_the_same_keys() {
    let cache = Cache::new(100);
    let values = watchdog(|| {
        cache.get_or_load_all([1, 2, 3], |keys| {
            assert_eq!(cache.get_or_load_all([3, 4], tens), Ok(vec![Some(30), Some(40)]));
            cache.insert(1, 11);
            cache.invalidate(&2);
            tens(keys)
        })
    });
    assert_eq!(values, Ok(vec![Some(10), Some(20), Some(30)]));
    assert_eq!([1, 2, 3].map(|key| cache.get(&key)), [Some(11), None, Some(30)]);
}

#[test]
fn overlapping_batches_load_each_key_once_and_never_deadlock() {
    let (cache, loaded) = (Cache::new(10_000), AtomicUsize::new(0));
    let run = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        for round in 0..300 {
            let mut keys: Vec<_> = (round * 10..round * 10 + 10).collect();
            rng.shuffle(&mut keys);
            let values = cache.get_or_load_all(&keys, |missing| {
                loaded.fetch_add(missing.len(), SeqCst);
                std::thread::yield_now();
                tens(missing)
            });
            assert!(values.unwrap().into_iter().eq(keys.iter().map(|key| Some(key * 10))));
        }
    };
    watchdog(|| std::thread::scope(|s| (0..6).for_each(|seed| _ = s.spawn(move || run(seed)))));
    assert_eq!(loaded.into_inner(), 3000);
}

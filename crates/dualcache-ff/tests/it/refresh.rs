use std::future::{pending, ready};
use std::panic::catch_unwind;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use crate::support::*;

/// Key 1 has the value 1, which is due for a reload and expires in 20 seconds.
fn stale() -> (Cache, TestClock) {
    let clock = TestClock::default();
    let builder = builder(10).refresh_after(secs(10)).time_to_live(secs(30));
    let cache = unpolled(builder.clock(clock.reader()));
    cache.insert(1, 1);
    clock.advance(secs(9));
    assert_eq!(cache.get_or_insert_with(1, || 0), 1);
    clock.advance(secs(1));
    (cache, clock)
}

#[test]
fn the_first_load_call_reloads_and_the_others_get_the_old_value_at_once() {
    let ((cache, _), open) = (stale(), AtomicBool::new(false));
    assert_eq!(cache.get(&1), Some(1));
    let mut reload = pin!(cache.get_or_insert_with_async(1, gated(&open, 2)));
    assert!(poll(reload.as_mut()).is_pending());
    assert_eq!(cache.get_or_load(&1, || Err(())), Ok(Some(1)));
    assert_eq!(cache.get_or_load_all([1], |_| Err(())), Ok(vec![Some(1)]));
    open.store(true, SeqCst);
    assert_eq!((poll(reload), cache.get_or_insert_with(1, || 3)), (Poll::Ready(2), 2));
    assert_eq!(cache.time_left(&1), Some(secs(30)));
}

#[test]
fn a_failed_reload_keeps_the_old_value_is_counted_and_is_tried_again_after_a_pause() {
    let failures: [fn(&Cache); 4] = [
        |cache| assert_eq!(cache.get_or_load(&1, || Err(())), Ok(Some(1))),
        |cache| assert_eq!(cache.try_get_or_insert_with(1, || Err(())), Ok(1)),
        |cache| assert_eq!(cache.get_or_load_all([1], |_| Err(())), Ok(vec![Some(1)])),
        |cache| assert!(catch_unwind(|| cache.get_or_insert_with(1, || panic!())).is_err()),
    ];
    for fail in failures {
        let (cache, clock) = stale();
        fail(&cache);
        clock.advance(secs(4));
        assert_eq!((cache.get_or_insert_with(1, || 2), cache.stats().failed_reloads), (1, 1));
        clock.advance(secs(1));
        assert_eq!(cache.get_or_insert_with(1, || 2), 2);
    }
}

#[test]
fn a_reload_that_finds_nothing_removes_the_entry() {
    let (cache, _) = stale();
    assert_eq!((cache.get_or_load(&1, || Ok::<_, ()>(None)), cache.get(&1)), (Ok(None), None));
}

#[test]
fn a_write_or_removal_during_a_reload_wins() {
    for outcome in [Ok(Some(2)), Ok(None), Err(())] {
        let (cache, _) = stale();
        _ = cache.get_or_load(&1, || (cache.insert(1, 5), outcome).1);
        assert_eq!(cache.get(&1), Some(5));

        let (cache, _) = stale();
        _ = cache.get_or_load(&1, || (cache.set_time_left(&1, secs(0)), outcome).1);
        assert_eq!(cache.get(&1), None);

        let (cache, _) = stale();
        let answer = cache.get_or_load(&1, || (cache.remove(&1), outcome).1);
        assert_eq!((answer, cache.get(&1)), (outcome.map_err(Arc::new), None));
    }
}

#[test]
fn a_value_that_expires_during_its_reload_is_not_served() {
    let ((cache, clock), open) = (stale(), AtomicBool::new(false));
    let mut reload = pin!(cache.get_or_load_async(&1, gated(&open, Err(()))));
    assert!(poll(reload.as_mut()).is_pending());
    clock.advance(secs(20));
    let mut later = pin!(cache.get_or_load_async(&1, ready(Ok(Some(3)))));
    assert!(poll(later.as_mut()).is_pending());
    open.store(true, SeqCst);
    let failure = Poll::Ready(Err(Arc::new(())));
    assert_eq!((poll(reload), poll(later)), (failure.clone(), failure));
}

#[test]
fn a_cancelled_reload_backs_off_like_a_failed_one() {
    type Cancel = fn(&Cache);
    let cancellations: [Cancel; 2] = [
        |cache| assert!(poll(pin!(cache.get_or_insert_with_async(1, pending()))).is_pending()),
        |cache| {
            let load = |_| pending::<Result<_, ()>>();
            assert!(poll(pin!(cache.get_or_load_all_async([1], load))).is_pending());
        },
    ];
    for cancel in cancellations {
        let (cache, clock) = stale();
        cancel(&cache);
        assert_eq!(cache.stats().failed_reloads, 1);
        clock.advance(secs(4));
        assert_eq!(poll(pin!(cache.get_or_insert_with_async(1, pending()))), Poll::Ready(1));
        clock.advance(secs(1));
        assert_eq!(cache.get_or_insert_with(1, || 2), 2);
    }
}

//! Predicates, and the loads that are in flight when they run.

use std::future::ready;
use std::pin::pin;
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::time::Duration;

use test_support::watchdog;

use crate::support::*;

#[test]
fn retain_judges_a_value_that_was_being_loaded() {
    for (value, left) in [(2, Some(2)), (3, None)] {
        let (cache, loading) = (Cache::new(10), Barrier::new(2));
        let load = || (loading.wait(), std::thread::sleep(Duration::from_millis(30)), value).2;
        watchdog(|| {
            std::thread::scope(|scope| {
                scope.spawn(|| cache.get_or_insert_with(1, load));
                loading.wait();
                cache.retain(|_, value| value % 2 == 0);
            });
        });
        assert_eq!(cache.get(&1), left);
    }
}

#[test]
fn invalidate_if_judges_a_load_later_and_lets_no_later_caller_have_what_it_rejects() {
    for (value, later_gets) in [(2, 2), (3, 4)] {
        let (cache, open) = (Cache::new(10), AtomicBool::new(false));
        (5..9).for_each(|key| cache.insert(key, key));
        let mut load = pin!(cache.get_or_insert_with_async(1, gated(&open, value)));
        assert!(poll(load.as_mut()).is_pending());
        cache.invalidate_if(|_, value| value % 2 == 1);
        assert_eq!([5, 6].map(|key| cache.get(&key)), [None, Some(6)]);
        let mut later = pin!(cache.get_or_insert_with_async(1, ready(4)));
        assert!(poll(later.as_mut()).is_pending());
        open.store(true, SeqCst);
        assert_eq!((poll(load), poll(later)), (Poll::Ready(value), Poll::Ready(later_gets)));
        assert_eq!(cache.get(&1), Some(later_gets));
    }
}

#[test]
fn a_rejected_value_does_not_escape_by_a_change_of_its_deadline() {
    let cache = Cache::new(10);
    cache.insert(1, 1);
    cache.retain(|key, _| !cache.set_time_left(key, secs(60)));
    assert!(cache.is_empty());
}

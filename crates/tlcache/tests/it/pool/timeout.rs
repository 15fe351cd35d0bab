//! The idle timeout on the real scheduler. The unit tests of `levels` drive its sweeps by hand.

use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cache_metrics::{Cause, Observe};
use test_support::{Worker, eventually};
use tlcache::Pool;

use super::{take, tracked};

const TIMEOUT: Duration = Duration::from_millis(10);

#[test]
fn what_each_burst_left_goes_with_no_call_and_not_before_the_timeout() {
    let (builder, ledger) = tracked();
    let pool = Arc::new(builder.idle_timeout(TIMEOUT).build().unwrap());
    let sleeper = Worker::new();
    for burst in [300, 1, 300] {
        let (theirs, start) = (Arc::clone(&pool), Instant::now());
        sleeper.run(move || drop(take(&theirs, burst)));
        eventually(|| ledger.live() == 0);
        assert!(start.elapsed() >= TIMEOUT);
    }
    let expired = pool.snapshot().evictions(Cause::Expired);
    assert_eq!((expired, pool.stats().discarded, pool.len()), (601, 601, 0));
}

#[test]
fn an_object_that_comes_back_after_the_sweeps_have_stopped_starts_them_again() {
    for capacity in [0, 8] {
        let (builder, ledger) = tracked();
        let pool = builder.local_capacity(capacity).idle_timeout(TIMEOUT).build().unwrap();
        let long_loan = take(&pool, 3).pop();
        eventually(|| ledger.live() == 1);
        std::thread::sleep(3 * TIMEOUT);
        drop(long_loan);
        eventually(|| ledger.live() == 0);
    }
}

#[test]
fn the_prefill_stays() {
    let (builder, ledger) = tracked();
    let pool = builder.prefill(10).idle_timeout(TIMEOUT).build().unwrap();
    drop(take(&pool, 200));
    eventually(|| ledger.live() <= 10);
    std::thread::sleep(5 * TIMEOUT);
    assert_eq!((ledger.live(), pool.len()), (10, 10));
}

#[test]
fn an_expired_objects_destructor_may_drop_the_pool_and_panic() {
    struct Last(Arc<Mutex<Option<Pool<Last>>>>, #[expect(dead_code)] std::sync::mpsc::Sender<()>);
    impl Drop for Last {
        fn drop(&mut self) {
            let pool = self.0.lock().unwrap().take();
            drop(pool);
            panic!("destructor");
        }
    }
    let (owner, (alive, gone)) = (Arc::new(Mutex::new(None)), channel());
    let link = Arc::clone(&owner);
    let builder = Pool::builder(move || Last(Arc::clone(&link), alive.clone()));
    drop(take(owner.lock().unwrap().insert(builder.idle_timeout(TIMEOUT).build().unwrap()), 3));
    // It closes once the factory and every object have gone.
    test_support::watchdog(|| assert!(gone.recv().is_err()));
}

#[cfg(target_os = "linux")]
#[test]
fn there_is_a_thread_only_while_there_is_something_to_expire() {
    test_support::in_own_process(&[], || {
        thread_slots::barrier::register();
        let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
        let before = threads();
        let plain = tracked().0.build().unwrap();
        drop(take(&plain, 100));
        let pool = tracked().0.prefill(5).idle_timeout(TIMEOUT).build().unwrap();
        assert_eq!(threads(), before);
        drop(take(&pool, 100));
        eventually(|| pool.len() == 5 && threads() == before);
    });
}

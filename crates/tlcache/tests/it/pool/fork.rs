//! The child of a `fork`.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::time::Duration;

use test_support::{eventually, in_forked_child, in_own_process};

use super::{on_a_thread, take, tracked};

#[test]
fn a_child_uses_its_own_pools_and_exits_whatever_its_parents_threads_were_doing() {
    in_own_process(&[], || {
        static DONE: AtomicBool = AtomicBool::new(false);
        thread_slots::barrier::register();
        let (busy, started) = (Arc::new(tracked().0.build().unwrap()), Arc::new(Barrier::new(2)));
        let (theirs, they_started) = (Arc::clone(&busy), Arc::clone(&started));
        let other = std::thread::spawn(move || {
            they_started.wait();
            while !DONE.load(Relaxed) {
                drop(take(&theirs, 200));
                theirs.trim();
            }
        });
        started.wait();
        for _ in 0..20 {
            drop(take(&busy, 5));
            in_forked_child(|| {
                let (builder, ledger) = tracked();
                let pool = builder.idle_timeout(Duration::from_millis(1)).build().unwrap();
                drop(take(&pool, 100));
                on_a_thread(|| pool.trim());
                drop(take(&pool, 100));
                eventually(|| ledger.live() == 0);
            });
        }
        DONE.store(true, Relaxed);
        other.join().unwrap();
    });
}

#[test]
fn a_child_uses_a_pool_that_no_other_thread_was_using() {
    in_own_process(&[], || {
        thread_slots::barrier::register();
        let (pool, sleeper) = (Arc::new(tracked().0.build().unwrap()), test_support::Worker::new());
        let theirs = Arc::clone(&pool);
        let guard = sleeper.run(move || (drop(take(&theirs, 10)), theirs.get_owned()).1);
        let mut inherited = Some((pool, guard));
        in_forked_child(|| {
            let (pool, guard) = inherited.take().unwrap();
            drop(take(&pool, 5));
            assert_eq!(pool.trim(), 14);
            drop((pool, guard));
        });
    });
}

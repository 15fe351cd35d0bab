//! An exhausted allocator, and `fork`.

#![cfg(all(feature = "std", not(loom)))]

use cache_metrics::Counter;
use test_support::Heap;

#[global_allocator]
static HEAP: Heap = Heap::new();

#[test]
fn a_thread_with_no_memory_for_a_tally_still_counts() {
    let counter = Counter::new();
    assert_eq!(HEAP.exhausted_after(0, || (counter.add(2), counter.get()).1), 2);
    counter.add(3);
    assert_eq!(counter.get(), 5);
}

#[cfg(unix)]
#[test]
fn a_child_counts_and_exits_whatever_its_parents_threads_were_doing() {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;
    use std::sync::{Arc, Barrier};

    test_support::in_own_process(&[], || {
        static DONE: AtomicBool = AtomicBool::new(false);
        let (inherited, started) = (Arc::new(Counter::new()), Arc::new(Barrier::new(2)));
        inherited.increment();
        let (theirs, they_started) = (Arc::clone(&inherited), Arc::clone(&started));
        let other = std::thread::spawn(move || {
            they_started.wait();
            while !DONE.load(Relaxed) {
                Counter::new().add(theirs.reset());
            }
        });
        started.wait();
        for _ in 0..20 {
            test_support::in_forked_child(|| {
                let counter = Counter::new();
                counter.increment();
                std::thread::scope(|scope| drop(scope.spawn(|| counter.add(2))));
                assert_eq!(counter.get(), 3);
            });
        }
        DONE.store(true, Relaxed);
        other.join().unwrap();
    });
}

use std::cell::RefCell;
use std::sync::Arc;
use std::thread;

use cache_metrics::Counter;
use test_support::watchdog;

#[test]
fn the_total_includes_threads_that_have_exited() {
    let counter = Counter::new();
    watchdog(|| {
        for _ in 0..50 {
            thread::scope(|scope| {
                for _ in 0..4 {
                    scope.spawn(|| (0..100).for_each(|_| counter.add(3)));
                }
            });
        }
    });
    assert_eq!(counter.get(), 50 * 4 * 100 * 3);
}

#[test]
fn resets_that_race_with_writers_lose_and_repeat_nothing() {
    let counter = Counter::new();
    let mut taken = 0;
    watchdog(|| {
        thread::scope(|scope| {
            let write = || (0..300_000).for_each(|_| counter.increment());
            let writers = [(); 3].map(|()| scope.spawn(write));
            while !writers.iter().all(|writer| writer.is_finished()) {
                taken += counter.reset();
            }
        });
    });
    assert_eq!(taken + counter.reset(), 900_000);
    assert_eq!(counter.get(), 0);
}

#[test]
fn a_count_from_a_thread_locals_destructor_is_kept_in_either_order() {
    struct CountOnDrop(Arc<Counter>);
    impl Drop for CountOnDrop {
        fn drop(&mut self) {
            self.0.add(10);
        }
    }
    thread_local!(static LAST: RefCell<Option<CountOnDrop>> = const { RefCell::new(None) });

    for (before, after) in [(1, 0), (0, 1)] {
        let counter = Arc::new(Counter::new());
        let shared = Arc::clone(&counter);
        let count = move || {
            (0..before).for_each(|_| shared.increment());
            LAST.set(Some(CountOnDrop(Arc::clone(&shared))));
            (0..after).for_each(|_| shared.increment());
        };
        watchdog(|| thread::spawn(count).join().unwrap());
        assert_eq!(counter.get(), 11);
    }
}

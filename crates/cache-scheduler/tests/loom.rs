//! The interleavings of the real code. A lost wake, or a thread that never ends, is a deadlock.

#![cfg(loom)]

mod loom_models {
    use std::sync::Arc;
    use std::sync::atomic::Ordering::Relaxed;

    use cache_scheduler::Task;
    use loom::sync::atomic::AtomicUsize;
    use loom::sync::mpsc::{Receiver, channel};
    use loom::thread;

    fn model(preemptions: usize, test: fn()) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(preemptions);
        model.check(test);
    }

    /// A task that reports once, in the first run that finds `count` at `goal`.
    fn awaiting(goal: usize) -> (Task, Arc<AtomicUsize>, Receiver<()>) {
        let (count, (reached, report)) = (Arc::new(AtomicUsize::new(0)), channel());
        let (seen, mut reached) = (Arc::clone(&count), Some(reached));
        let task = Task::new(move || {
            reached.take_if(|_| seen.load(Relaxed) == goal)?.send(()).unwrap();
            None
        });
        (task, count, report)
    }

    #[test]
    fn a_wake_that_races_with_a_run_is_followed_by_a_run_that_sees_its_write() {
        model(3, || {
            let (task, count, report) = awaiting(2);
            task.prepare().unwrap();
            for value in 1..=2 {
                count.store(value, Relaxed);
                task.wake();
            }
            report.recv().unwrap();
        });
    }

    #[test]
    fn the_waker_that_does_not_ring_is_seen_too() {
        model(2, || {
            let (task, count, report) = awaiting(2);
            task.prepare().unwrap();
            let shared = Arc::new((task, count));
            let wake = move || (shared.1.fetch_add(1, Relaxed), shared.0.wake()).1;
            let other = thread::spawn(wake.clone());
            wake();
            report.recv().unwrap();
            other.join().unwrap();
        });
    }

    #[test]
    fn a_request_that_races_with_the_threads_end_gets_new_ones() {
        model(2, || {
            let (first, ..) = awaiting(1);
            first.prepare().unwrap();
            drop(first);
            let (task, _count, report) = awaiting(0);
            task.wake();
            report.recv().unwrap();
        });
    }

    #[test]
    fn once_cancel_returns_the_closure_is_gone() {
        model(3, || {
            let (task, count, _report) = awaiting(1);
            task.wake();
            task.cancel();
            assert_eq!(Arc::strong_count(&count), 1);
        });
    }

    #[test]
    fn a_task_that_waits_for_another_is_not_in_its_way() {
        model(2, || {
            let ((other, _count, its_report), (done, report)) = (awaiting(0), channel());
            let blocked = Task::new(move || {
                its_report.recv().unwrap();
                done.send(()).ok().and(None)
            });
            other.prepare().unwrap();
            blocked.wake();
            other.wake();
            report.recv().unwrap();
        });
    }
}

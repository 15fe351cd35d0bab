//! When a task runs.

use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use cache_scheduler::Task;

use crate::{HEAP, HOUR, MS, blocking, next, reporting, settle};

#[test]
fn a_task_runs_once_for_each_wake_prepared_or_not() {
    let (task, runs) = reporting();
    for prepared in [false, true] {
        if prepared {
            task.prepare().unwrap();
        }
        settle();
        assert!(runs.try_recv().is_err());
        (0..3).for_each(|_| (task.wake(), next(&runs)).1);
    }
}

#[test]
fn the_earliest_request_wins_and_its_run_answers_the_others() {
    let (task, runs) = reporting();
    let start = Instant::now();
    [Duration::MAX, HOUR, 20 * MS, HOUR].into_iter().for_each(|delay| task.wake_after(delay));
    next(&runs);
    assert!(start.elapsed() >= 20 * MS);
    settle();
    assert!(runs.try_recv().is_err());
}

#[test]
fn a_task_runs_again_after_the_delay_that_it_returns() {
    let (ran, runs) = channel();
    let mut delays = [10 * MS, Duration::ZERO, 10 * MS, Duration::MAX].into_iter();
    let task = Task::new(move || ran.send(()).ok().and(delays.next()));
    let start = Instant::now();
    task.wake();
    (0..4).for_each(|_| next(&runs));
    assert!(start.elapsed() >= 20 * MS);
    settle();
    assert!(runs.try_recv().is_err());
}

#[test]
fn wakes_during_a_run_cause_one_more_run_after_it() {
    for prepared in [false, true] {
        let (task, runs, release) = blocking();
        if prepared {
            task.prepare().unwrap();
        }
        task.wake();
        next(&runs);
        (0..5).for_each(|_| task.wake());
        settle();
        assert!(runs.try_recv().is_err(), "it ran on two threads");
        drop(release);
        next(&runs);
        settle();
        assert!(runs.try_recv().is_err());
    }
}

#[test]
fn blocked_tasks_hold_up_no_other() {
    let blocked = [(); 10].map(|()| blocking());
    blocked.iter().for_each(|(task, ..)| task.wake());
    blocked.iter().for_each(|(_, runs, _)| next(runs));
    let (task, runs) = reporting();
    task.prepare().unwrap();
    task.wake();
    next(&runs);
    task.wake_after(5 * MS);
    next(&runs);
}

#[test]
fn a_task_that_is_always_due_holds_up_no_other() {
    let greedy = Task::new(|| Some(Duration::ZERO));
    greedy.wake();
    settle();
}

#[test]
fn a_task_that_panics_runs_again_when_it_is_woken() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            std::panic::resume_unwind(Box::new(()));
        }
    }
    let (ran, runs) = channel();
    let task = Task::new(move || {
        ran.send(()).unwrap();
        std::panic::resume_unwind(Box::new(Bomb))
    });
    (0..3).for_each(|_| (task.wake(), next(&runs)).1);
    task.cancel();
}

#[test]
fn only_new_allocates() {
    let (task, runs) = reporting();
    let before = HEAP.thread_allocations();
    task.wake_after(HOUR);
    task.prepare().unwrap();
    task.wake();
    next(&runs);
    task.cancel();
    drop(task);
    assert_eq!(HEAP.thread_allocations(), before);
}

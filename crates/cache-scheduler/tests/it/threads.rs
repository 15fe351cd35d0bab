//! How many threads there are, and how often they wake. Each test has a process to itself.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cache_scheduler::Task;
use test_support::in_own_process;

use crate::{HOUR, MS, blocking, eventually, next, reporting};

/// For each of the scheduler's threads, how often it has gone to sleep.
fn sleeps() -> Vec<u64> {
    let threads = fs::read_dir("/proc/self/task").unwrap().flatten();
    let statuses =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("status")).ok());
    let count = |status: String| {
        let mut lines = status.lines();
        lines.find_map(|line| line.strip_prefix("voluntary_ctxt_switches:")?.trim().parse().ok())
    };
    statuses.filter(|status| status.contains("\tcache-scheduler\n")).filter_map(count).collect()
}

fn threads() -> usize {
    sleeps().len()
}

#[test]
fn threads_exist_only_while_a_task_needs_them() {
    in_own_process(&[], || {
        let all_threads = || fs::read_dir("/proc/self/task").unwrap().count();
        let before = all_threads();
        let (task, runs) = reporting();
        assert_eq!(all_threads(), before);
        for _ in 0..2 {
            task.wake();
            next(&runs);
            eventually(|| all_threads() == before);
        }
        task.prepare().unwrap();
        task.wake_after(HOUR);
        assert_eq!(threads(), 1);
        task.cancel();
        eventually(|| all_threads() == before);
    });
}

#[test]
fn nothing_wakes_while_nothing_is_due() {
    in_own_process(&[], || {
        let ((task, runs), (distant, _runs)) = (reporting(), reporting());
        task.prepare().unwrap();
        distant.wake_after(HOUR);
        task.wake();
        next(&runs);
        let is_quiet = || {
            let before = sleeps();
            std::thread::sleep(600 * MS);
            before.len() == 2 && sleeps() == before
        };
        // The first tries may see the threads go to sleep.
        assert!((0..5).any(|_| is_quiet()));
        task.wake();
        next(&runs);
    });
}

#[test]
fn a_thousand_tasks_woken_at_once_share_a_few_threads() {
    in_own_process(&[], || {
        let runs = Arc::new(AtomicUsize::new(0));
        let task = |_| {
            let runs = Arc::clone(&runs);
            Task::new(move || (std::thread::sleep(MS / 10), runs.fetch_add(1, Relaxed), None).2)
        };
        let tasks: Vec<_> = (0..1000).map(task).collect();
        tasks.iter().step_by(2).for_each(|task| task.prepare().unwrap());
        tasks.iter().for_each(Task::wake);
        let mut most = 0;
        eventually(|| {
            most = most.max(threads());
            runs.load(Relaxed) == 1000
        });
        assert!((2..=8).contains(&most), "{most} threads");
    });
}

#[test]
fn the_threads_of_blocked_tasks_end_when_those_return() {
    in_own_process(&[], || {
        let blocked = [(); 5].map(|()| blocking());
        for (task, runs, _) in &blocked {
            task.prepare().unwrap();
            task.wake();
            next(runs);
        }
        assert_eq!(threads(), 6);
        blocked.iter().for_each(|(.., release)| release.send(()).unwrap());
        eventually(|| threads() == 2);
    });
}

//! `fork`, and a system that refuses threads. Each test has a process to itself.

use std::io::ErrorKind;
use std::time::Duration;

use cache_scheduler::Task;
use test_support::{in_forked_child, in_own_process};

use crate::{MS, blocking, next, reporting};

#[test]
fn a_child_runs_its_own_tasks_and_none_that_it_inherits() {
    in_own_process(&[], || {
        let (blocked, runs, _release) = blocking();
        blocked.prepare().unwrap();
        blocked.wake();
        next(&runs);
        // Its worker holds the scheduler's lock for much of the time.
        let greedy = Task::new(|| Some(Duration::ZERO));
        greedy.wake();

        let mut inherited = Some(blocked);
        for _ in 0..20 {
            in_forked_child(|| {
                let blocked = inherited.take().unwrap();
                assert_eq!(blocked.prepare().unwrap_err().kind(), ErrorKind::Unsupported);
                blocked.wake();
                greedy.wake_after(MS);
                blocked.cancel();

                let (own, own_runs) = reporting();
                own.wake_after(MS);
                next(&own_runs);
                drop(blocked);
                own.prepare().unwrap();
                own.wake();
                next(&own_runs);
                assert!(runs.try_recv().is_err());
            });
        }
    });
}

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod without_threads {
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

    use super::*;
    use crate::{HOUR, settle};

    /// A filter under which no thread can be started.
    fn filter() -> BpfProgram {
        let filter = SeccompFilter::new(
            [libc::SYS_clone, libc::SYS_clone3].map(|call| (call, Vec::new())).into(),
            SeccompAction::Allow,
            SeccompAction::Errno(libc::EAGAIN as u32),
            std::env::consts::ARCH.try_into().unwrap(),
        );
        filter.unwrap().try_into().unwrap()
    }

    #[test]
    fn a_request_that_got_no_thread_is_kept_for_the_next() {
        in_own_process(&[], || {
            let ((task, runs), (other, _runs)) = (reporting(), reporting());
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    seccompiler::apply_filter(&filter()).unwrap();
                    assert_eq!(task.prepare().unwrap_err().kind(), ErrorKind::WouldBlock);
                    assert!(task.try_wake_after(HOUR).is_err());
                    task.wake();
                });
            });
            assert!(runs.try_recv().is_err());
            other.wake_after(HOUR);
            next(&runs);
        });
    }

    #[test]
    fn one_thread_is_enough() {
        in_own_process(&[], || {
            let (task, runs) = reporting();
            task.prepare().unwrap();
            seccompiler::apply_filter_all_threads(&filter()).unwrap();
            (0..3).for_each(|_| (task.wake(), next(&runs)).1);
            settle();
        });
    }

    #[test]
    fn work_waits_for_a_blocked_worker_if_it_can_have_no_other() {
        in_own_process(&[], || {
            let ((blocked, started, release), (task, runs)) = (blocking(), reporting());
            blocked.wake();
            next(&started);
            seccompiler::apply_filter_all_threads(&filter()).unwrap();
            task.wake();
            std::thread::sleep(100 * MS);
            drop(release);
            next(&runs);
        });
    }
}

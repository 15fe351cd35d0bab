//! Cancelling and dropping.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;

use cache_scheduler::Task;
use test_support::watchdog;

use crate::{MS, blocking, eventually, next, reporting, settle};

fn is_dropped(runs: &Receiver<()>) -> bool {
    runs.try_recv() == Err(TryRecvError::Disconnected)
}

#[test]
fn a_cancelled_task_loses_its_closure_and_ignores_every_call() {
    let (task, runs) = reporting();
    task.wake_after(crate::HOUR);
    task.cancel();
    assert!(is_dropped(&runs));
    task.prepare().unwrap();
    task.wake();
    task.wake_after(MS);
    task.cancel();
    settle();
}

#[test]
fn cancel_waits_for_a_run_and_forgets_a_later_wake() {
    let (task, runs, release) = blocking();
    task.wake();
    next(&runs);
    task.wake();
    thread::scope(|scope| {
        let canceller = scope.spawn(|| task.cancel());
        // It needs to have begun before the release, and shows no sign of that.
        (0..10).for_each(|_| settle());
        assert!(!canceller.is_finished());
        drop(release);
    });
    assert!(is_dropped(&runs));
}

#[test]
fn drop_does_not_wait_and_a_new_task_is_not_mistaken_for_the_old() {
    let (task, runs, release) = blocking();
    task.prepare().unwrap();
    task.wake();
    next(&runs);
    task.wake();
    watchdog(|| drop(task));
    let (successor, its_runs) = reporting();
    drop(release);
    eventually(|| is_dropped(&runs));
    settle();
    assert!(its_runs.try_recv().is_err());
    successor.wake();
    next(&its_runs);
}

#[test]
fn a_task_may_cancel_or_drop_itself() {
    for end in [|task: Task| task.cancel(), drop] {
        let ((ran, runs), own) = (channel(), Arc::new(Mutex::new(None)));
        let inside = Arc::clone(&own);
        let task = Task::new(move || {
            end(inside.lock().unwrap().take().unwrap());
            ran.send(()).ok().and(Some(MS))
        });
        own.lock().unwrap().insert(task).wake();
        next(&runs);
        eventually(|| is_dropped(&runs));
    }
}

#[test]
fn a_closures_destructor_may_cancel_its_task_block_and_panic() {
    struct Awkward(Arc<OnceLock<Task>>, Sender<()>, Receiver<()>);
    impl Drop for Awkward {
        fn drop(&mut self) {
            self.0.get().unwrap().cancel();
            self.1.send(()).unwrap();
            std::panic::resume_unwind(Box::new(self.2.recv()));
        }
    }
    let (own, (dropping, drops), (release, released)) = (Arc::default(), channel(), channel());
    let awkward = Awkward(Arc::clone(&own), dropping, released);
    let work = move || {
        let whole = &awkward;
        whole.0.get().unwrap().cancel();
        None
    };
    own.get_or_init(|| Task::new(work)).wake();
    next(&drops);
    settle();
    drop(release);
    watchdog(|| own.get().unwrap().cancel());
    assert!(is_dropped(&drops));
}

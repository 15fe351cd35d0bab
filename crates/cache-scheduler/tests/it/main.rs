//! `Task` through its public API.

#![cfg(not(loom))]

mod ending;
#[cfg(unix)]
mod faults;
mod running;
#[cfg(target_os = "linux")]
mod threads;

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use cache_scheduler::Task;
use test_support::{Heap, eventually};

#[global_allocator]
static HEAP: Heap = Heap::new();

const MS: Duration = Duration::from_millis(1);
const HOUR: Duration = Duration::from_secs(3600);

#[track_caller]
fn next(runs: &Receiver<()>) {
    eventually(|| runs.try_recv().is_ok());
}

/// A task that reports each run. The channel closes when the closure is dropped.
fn reporting() -> (Task, Receiver<()>) {
    let (ran, runs) = channel();
    (Task::new(move || ran.send(()).ok().and(None)), runs)
}

/// A task that reports each run's start, and then blocks until it is sent a word or none can come.
fn blocking() -> (Task, Receiver<()>, Sender<()>) {
    let ((ran, runs), (release, released)) = (channel(), channel());
    (Task::new(move || (ran.send(()), released.recv(), None).2), runs, release)
}

/// Lets whatever is due start, by running a task that is due later.
fn settle() {
    let (task, runs) = reporting();
    task.wake_after(30 * MS);
    next(&runs);
}

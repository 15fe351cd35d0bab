//! The public type.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, io};

use crate::flag::Flag;
use crate::queue::TaskId;
use crate::scheduler::Scheduler;
use crate::system::{Bell, PerProcess};

static SCHEDULER: PerProcess<Scheduler> = PerProcess::new();

/// A closure that the process's shared threads run when it is woken.
///
/// Dropping it is [`cancel`](Self::cancel) without the wait: a run in progress finishes, and its
/// thread then drops the closure.
pub struct Task {
    scheduler: Arc<Scheduler>,
    id: TaskId,
    flag: Flag,
    /// Set by `prepare`, which keeps the thread that hears it alive.
    bell: OnceLock<Bell>,
}

impl Task {
    /// A task that sleeps until it is woken. This starts no thread.
    ///
    /// `work` returns the delay until its next run, or `None` to sleep until woken. A run that
    /// panics counts as `None`.
    pub fn new(work: impl FnMut() -> Option<Duration> + Send + 'static) -> Self {
        let scheduler = SCHEDULER.get();
        let (id, flag) = scheduler.add(Box::new(work));
        Self { scheduler, id, flag, bell: OnceLock::new() }
    }

    /// Keeps a thread ready until this task is cancelled, which makes [`wake`](Self::wake)
    /// wait-free. The thread sleeps while nothing is due.
    ///
    /// # Errors
    /// The system's error if it refuses the thread, or [`Unsupported`](io::ErrorKind::Unsupported)
    /// for a task that was inherited through `fork`.
    pub fn prepare(&self) -> io::Result<()> {
        let scheduler = self.scheduler().ok_or(io::ErrorKind::Unsupported)?;
        if let Some(bell) = scheduler.prepare(self.id)? {
            self.bell.get_or_init(|| bell);
        }
        Ok(())
    }

    /// Runs the task soon. Wakes that come before a run starts share that run.
    ///
    /// After [`prepare`](Self::prepare) this takes no lock and has no loop: it is one atomic swap
    /// if the task is already woken, and otherwise may make one system call that does not block.
    /// Before, it is [`wake_after`](Self::wake_after) with no delay.
    #[inline]
    pub fn wake(&self) {
        match self.bell.get() {
            Some(bell) => {
                if self.flag.raise() && self.scheduler().is_some() {
                    bell.ring();
                }
            }
            None => self.wake_after(Duration::ZERO),
        }
    }

    /// Runs the task once `delay` has passed, or sooner if another request says so. A run answers
    /// every request that was made before it started.
    ///
    /// This takes the scheduler's lock, and starts a thread if there is none.
    pub fn wake_after(&self, delay: Duration) {
        let _ = self.try_wake_after(delay);
    }

    /// Like [`wake_after`](Self::wake_after), for a caller that would not otherwise ask again.
    ///
    /// # Errors
    /// The system's error if it refuses the thread. The request is kept, and waits for another.
    pub fn try_wake_after(&self, delay: Duration) -> io::Result<()> {
        self.scheduler().map_or(Ok(()), |scheduler| scheduler.request(self.id, delay))
    }

    /// Ends the task for good and drops its closure.
    ///
    /// It waits for a run in progress, unless it is called from that run. That wait is like taking
    /// a lock: two running tasks that cancel each other wait for ever.
    pub fn cancel(&self) {
        if let Some(scheduler) = self.scheduler() {
            scheduler.cancel(self.id);
        }
    }

    /// `None` in the child of a `fork`, where the scheduler has no threads and may be locked.
    fn scheduler(&self) -> Option<&Arc<Scheduler>> {
        SCHEDULER.is(&self.scheduler).then_some(&self.scheduler)
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if let Some(scheduler) = self.scheduler() {
            scheduler.remove(self.id);
        }
    }
}

// The closure is out of the caller's reach, and no panic leaves the scheduler half changed.
impl UnwindSafe for Task {}
impl RefUnwindSafe for Task {}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("prepared", &self.bell.get().is_some()).finish_non_exhaustive()
    }
}

//! Runs a pool's idle timeout on the shared scheduler, and only while the pool holds something.
//!
//! A sweep disarms the timer, fences and looks at the pool. A thread that stores an object by the
//! slow path fences and looks at `armed`. At least one sees the other, and arms it again. The fast
//! path needs no check: it stores only in an open cache, and a sweep that leaves one goes on.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, fence};
use core::time::Duration;

use cache_scheduler::Task;

pub(super) struct Timer {
    task: Task,
    period: Duration,
    armed: AtomicBool,
}

impl Timer {
    /// `run` calls [`sweep`](Self::sweep) on this timer.
    pub(super) fn new(
        period: Duration,
        run: impl FnMut() -> Option<Duration> + Send + 'static,
    ) -> Self {
        Self { task: Task::new(run), period, armed: AtomicBool::new(false) }
    }

    /// Follows a slow path that may have left an object in the pool, or opened a cache.
    pub(super) fn arm(&self) {
        fence(SeqCst);
        if !self.armed.load(Relaxed)
            && !self.armed.swap(true, Relaxed)
            && self.task.try_wake_after(self.period).is_err()
        {
            // The system refused the thread, so the next slow path asks again.
            self.armed.store(false, Relaxed);
        }
    }

    /// Runs `expire`, which says whether there is more to come, and returns the delay until then.
    pub(super) fn sweep(&self, expire: impl FnOnce() -> bool) -> Option<Duration> {
        self.armed.store(false, Relaxed);
        fence(SeqCst);
        expire().then(|| {
            self.armed.store(true, Relaxed);
            self.period
        })
    }

    /// Waits for a sweep in progress, unless it is the caller.
    pub(super) fn stop(&self) {
        self.task.cancel();
    }
}

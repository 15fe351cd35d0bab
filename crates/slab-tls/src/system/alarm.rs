//! A clock, and a task on the scheduler that the process shares.

use std::time::{Duration, Instant};

use cache_scheduler::Task;

use crate::sync::REAL_TIME;

pub(crate) struct Alarm {
    /// `None` where time stands still, and whoever owns the alarm does its work by hand.
    task: Option<Task>,
    made: Instant,
}

impl Alarm {
    /// `work` returns the delay until its next run, if it wants one. No thread starts yet.
    pub(crate) fn new(work: impl FnMut() -> Option<Duration> + Send + 'static) -> Self {
        Self { task: REAL_TIME.then(|| Task::new(work)), made: Instant::now() }
    }

    #[cfg(all(test, not(loom)))]
    pub(crate) fn stopped() -> Self {
        Self { task: None, made: Instant::now() }
    }

    pub(crate) fn now(&self) -> Duration {
        self.task.as_ref().map_or(Duration::ZERO, |_| self.made.elapsed())
    }

    /// Asks for a run within `delay`. Returns false if there is no thread for it.
    pub(crate) fn set(&self, delay: Duration) -> bool {
        self.task
            .as_ref()
            .is_none_or(|task| task.prepare().map(|()| task.wake_after(delay)).is_ok())
    }

    /// Ends the runs for good, and waits for one that is in progress.
    pub(crate) fn cancel(&self) {
        if let Some(task) = &self.task {
            task.cancel();
        }
    }
}

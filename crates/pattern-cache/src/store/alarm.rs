//! Wakes the upkeep of a cache that had gone quiet.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cache_scheduler::Task;

/// Upkeep arms it and then reads the tables, each under its lock. Whoever adds to a table rings it
/// afterwards. So either upkeep sees the addition, or the ring sees the alarm armed.
#[derive(Default)]
pub(crate) struct Alarm {
    armed: AtomicBool,
    task: Mutex<Option<Arc<Task>>>,
}

impl Alarm {
    /// The upkeep task, while it is started.
    pub(crate) fn task(&self) -> MutexGuard<'_, Option<Arc<Task>>> {
        self.task.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn arm(&self) {
        self.armed.store(true, Relaxed);
    }

    pub(crate) fn is_armed(&self) -> bool {
        self.armed.load(Relaxed)
    }

    pub(crate) fn ring(&self) {
        if self.is_armed()
            && self.armed.swap(false, Relaxed)
            && let Some(task) = &*self.task()
        {
            task.wake();
        }
    }
}

//! The real system.

#[cfg_attr(all(unix, not(target_os = "emscripten")), path = "unix.rs")]
#[cfg_attr(any(not(unix), target_os = "emscripten"), path = "portable.rs")]
mod os;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};
pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

pub(crate) use os::spawn;

/// How long due work waits for busy workers before it gets another.
pub(crate) const PATIENCE: Duration = Duration::from_millis(20);
/// How long unneeded threads stay, so that short-lived tasks do not each start their own.
pub(crate) const LINGER: Duration = Duration::from_millis(250);

thread_local! {
    /// The task that this thread is running.
    pub(crate) static RUNNING: Cell<Option<usize>> = const { Cell::new(None) };
}

pub(crate) struct Clock(Instant);

impl Default for Clock {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Clock {
    pub(crate) fn now(&self) -> Duration {
        self.0.elapsed()
    }
}

/// Wakes one thread, with no lock. A ring that comes before the wait ends it at once.
#[derive(Clone)]
pub(crate) struct Bell(Thread);

impl Bell {
    pub(crate) fn for_this_thread() -> Self {
        Self(thread::current())
    }

    pub(crate) fn ring(&self) {
        self.0.unpark();
    }

    /// For the thread that made the bell. It may return early.
    pub(crate) fn wait(&self, limit: Option<Duration>) {
        limit.map_or_else(thread::park, thread::park_timeout);
    }
}

/// A value that is made on first use, and again in the child of a `fork`. Unlike a `OnceLock`, it
/// has no state in which a child would wait for one of its parent's threads.
pub(crate) struct PerProcess<T>(AtomicPtr<Made<T>>);

/// Never freed once it is published.
struct Made<T> {
    forks: usize,
    value: Arc<T>,
}

impl<T: Default + Send + Sync> PerProcess<T> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(std::ptr::null_mut()))
    }

    pub(crate) fn get(&self) -> Arc<T> {
        os::count_forks();
        loop {
            let seen = match self.current() {
                Ok(value) => return Arc::clone(value),
                Err(stale) => stale,
            };
            let made = Box::into_raw(Box::new(Made { forks: os::forks(), value: Arc::default() }));
            if self.0.compare_exchange(seen, made, AcqRel, Acquire).is_err() {
                // SAFETY: it came from `into_raw`, and no other thread has seen it.
                drop(unsafe { Box::from_raw(made) });
            }
        }
    }

    /// Whether `value` is this process's, and not an ancestor's.
    pub(crate) fn is(&self, value: &Arc<T>) -> bool {
        self.current().is_ok_and(|current| Arc::ptr_eq(current, value))
    }

    fn current(&self) -> Result<&Arc<T>, *mut Made<T>> {
        let made = self.0.load(Acquire);
        // SAFETY: it is null, or was published with `Release` and is never changed or freed.
        let current = unsafe { made.as_ref() }.filter(|made| made.forks == os::forks());
        current.map(|made| &made.value).ok_or(made)
    }
}

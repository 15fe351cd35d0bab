//! Tells the daemon that there is work, and lets it park when there is none.
//!
//! A producer leaves its work, fences, and raises the signal unless it is raised already. The daemon
//! lowers the signal, fences, and looks for work. So either the daemon finds the work or the signal
//! ends up raised, and the daemon can park only from the lowered state.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use core::time::Duration;

use crate::sync::{AtomicBool, AtomicU32, fence};

const PARKED: u32 = 0;
const RAISED: u32 = 1;
const LOWERED: u32 = 2;

#[derive(Default)]
pub(crate) struct Signal {
    state: AtomicU32,
    hurried: AtomicBool,
    /// If it is zero, raising the signal is wait-free.
    delay: Duration,
    /// Empty in a headless cache.
    #[cfg(feature = "std")]
    pub(crate) task: std::sync::OnceLock<alloc::sync::Arc<cache_scheduler::Task>>,
}

impl Signal {
    pub(crate) fn new(delay: Duration) -> Self {
        Self { delay, ..Self::default() }
    }

    /// Wakes the daemon if it is parked, but not if it is only between polls.
    #[cold]
    pub(crate) fn raise(&self) {
        if self.raise_from_parked() {
            self.wake(self.delay);
        }
    }

    fn raise_from_parked(&self) -> bool {
        fence(SeqCst);
        self.state.load(Relaxed) != RAISED && self.state.swap(RAISED, AcqRel) == PARKED
    }

    /// Asks for the next poll to come at once.
    pub(crate) fn hurry(&self) {
        if !self.hurried.load(Relaxed) && !self.hurried.swap(true, Relaxed) {
            self.wake(Duration::ZERO);
        }
    }

    /// Begins a poll. Returns whether the signal was raised since the last.
    pub(crate) fn lower(&self) -> bool {
        self.hurried.store(false, Relaxed);
        let raised = self.state.swap(LOWERED, Acquire) == RAISED;
        fence(SeqCst);
        raised
    }

    /// Whether the daemon may park, which it may not if work has come since `lower`.
    #[cfg(feature = "std")]
    pub(crate) fn prepare_to_park(&self) -> bool {
        self.state.compare_exchange(LOWERED, PARKED, AcqRel, Relaxed).is_ok()
    }

    fn wake(&self, delay: Duration) {
        let _ = delay;
        #[cfg(feature = "std")]
        match self.task.get() {
            Some(task) if delay.is_zero() => task.wake(),
            Some(task) => task.wake_after(delay),
            None => {}
        }
    }
}

#[cfg(all(test, loom))]
mod tests {
    use alloc::sync::Arc;

    use super::*;
    use crate::sync::thread;

    #[test]
    fn loom_the_daemon_never_parks_for_good_with_work_waiting() {
        loom::model(|| {
            let shared = Arc::new((Signal::default(), AtomicU32::new(0)));
            let (signal, work) = &*shared;
            let (other, daemon) = (shared.clone(), thread::current());
            thread::spawn(move || {
                for _ in 0..2 {
                    other.1.fetch_add(1, Relaxed);
                    if other.0.raise_from_parked() {
                        daemon.unpark();
                    }
                }
            });
            // A lost wake-up leaves this thread parked, which loom reports as a deadlock.
            loop {
                signal.lower();
                if work.load(Relaxed) == 2 {
                    break;
                }
                if signal.prepare_to_park() {
                    thread::park();
                }
            }
        });
    }
}

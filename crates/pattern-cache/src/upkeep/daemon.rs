//! The eviction thread. It keeps the clocks' published time moving, and sweeps.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::shared::Shared;

/// Bounds on the time between ticks, which is otherwise a sixteenth of the shorter TTL.
const MIN_TICK: Duration = Duration::from_millis(1);
const MAX_TICK: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Daemon(Mutex<Option<Running>>);

struct Running {
    stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Daemon {
    pub(crate) fn start(&self, shared: &Arc<Shared>) -> io::Result<()> {
        let mut running = self.running();
        if running.is_none() {
            let stop = Arc::new(AtomicBool::new(false));
            let thread = thread::Builder::new().name("pattern-cache".into()).spawn({
                let (shared, stop) = (Arc::clone(shared), Arc::clone(&stop));
                move || run(&shared, &stop)
            })?;
            *running = Some(Running { stop, thread });
            set_ticking(shared, true);
        }
        Ok(())
    }

    pub(crate) fn stop(&self, shared: &Shared) {
        let mut running = self.running();
        let Some(Running { stop, thread }) = running.take() else { return };
        set_ticking(shared, false);
        drop(running);

        stop.store(true, Relaxed);
        thread.thread().unpark();
        // The thread runs the user's logger, which may be the caller.
        if thread.thread().id() != thread::current().id() {
            let _ = thread.join();
        }
    }

    fn running(&self) -> MutexGuard<'_, Option<Running>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn set_ticking(shared: &Shared, ticking: bool) {
    shared.patterns.clock.set_ticking(ticking);
    shared.results.clock.set_ticking(ticking);
}

fn run(shared: &Shared, stop: &AtomicBool) {
    let config = &shared.config;
    let tick = (config.pattern_ttl.min(config.result_ttl) / 16).clamp(MIN_TICK, MAX_TICK);
    let stopped = || stop.load(Relaxed);
    let (mut ticked, mut swept) = (Instant::now(), Instant::now());
    while !stopped() {
        thread::park_timeout(tick.min(config.eviction_interval.saturating_sub(swept.elapsed())));
        // However late this thread is, a hit since the last tick must not look older than it is.
        let lag = std::mem::replace(&mut ticked, Instant::now()).elapsed();
        shared.patterns.clock.tick();
        shared.results.clock.tick();
        if swept.elapsed() >= config.eviction_interval && !stopped() {
            // A logger that panics must not end eviction. It runs last, outside every lock.
            let _ = catch_unwind(AssertUnwindSafe(|| shared.sweep(lag, &stopped)));
            swept = Instant::now();
        }
    }
}

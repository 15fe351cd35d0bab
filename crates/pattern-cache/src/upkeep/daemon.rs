//! The cache's task on the shared scheduler. It keeps the clocks' published time moving, and sweeps.
//!
//! It is *awake* for a second at a time. Then it stops publishing, arms the alarm, and sleeps until
//! something is due to expire. The next use of the cache finds no published time, reads the
//! system's clock and rings the alarm. So a hit pays nothing to say that the cache is in use.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use cache_scheduler::Task;

use crate::Scope;
use crate::shared::Shared;

/// Bounds on the time between ticks, which is otherwise a sixteenth of the shorter TTL.
const MIN_TICK: Duration = Duration::from_millis(1);
const MAX_TICK: Duration = Duration::from_millis(100);
const AWAKE: Duration = Duration::from_secs(1);

/// Owns a cache's upkeep. Dropping it ends that, and empties the cache.
pub(crate) struct Daemon {
    shared: Arc<Shared>,
    /// The flag that stops the task, while one is started.
    stop: Mutex<Option<Arc<AtomicBool>>>,
}

impl Daemon {
    pub(crate) fn new(shared: &Arc<Shared>) -> Self {
        Self { shared: Arc::clone(shared), stop: Mutex::new(None) }
    }

    pub(crate) fn start(&self) -> io::Result<()> {
        let mut stop = self.stop_flag();
        if stop.is_none() {
            let mut runner = Runner::new(&self.shared);
            let flag = Arc::clone(&runner.stop);
            let task = Arc::new(Task::new(move || runner.run()));
            task.prepare()?;
            *stop = Some(flag);
            *self.shared.alarm.task() = Some(Arc::clone(&task));
            self.shared.alarm.arm();
            if self.shared.next_sweep().is_some() {
                task.wake();
            }
        }
        Ok(())
    }

    pub(crate) fn stop(&self) {
        let mut stop = self.stop_flag();
        let Some(flag) = stop.take() else { return };
        flag.store(true, Relaxed);
        let task = self.shared.alarm.task().take();
        set_ticking(&self.shared, false);
        // The task runs the user's logger, which may start or stop it.
        drop(stop);
        task.inspect(|task| task.cancel());
    }

    fn stop_flag(&self) -> MutexGuard<'_, Option<Arc<AtomicBool>>> {
        self.stop.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.stop();
        // The threads' replicas point back at the shared state, so this also breaks that cycle.
        self.shared.clear(Scope::All);
    }
}

fn set_ticking(shared: &Shared, ticking: bool) {
    shared.patterns.clock.set_ticking(ticking);
    shared.results.clock.set_ticking(ticking);
}

struct Runner {
    shared: Arc<Shared>,
    stop: Arc<AtomicBool>,
    tick: Duration,
    awake_since: Option<Instant>,
    ticked: Instant,
    swept: Instant,
}

impl Runner {
    fn new(shared: &Arc<Shared>) -> Self {
        let (config, now) = (&shared.config, Instant::now());
        Self {
            shared: Arc::clone(shared),
            stop: Arc::default(),
            tick: (config.pattern_ttl.min(config.result_ttl) / 16).clamp(MIN_TICK, MAX_TICK),
            awake_since: None,
            ticked: now,
            swept: now,
        }
    }

    /// Returns the time until the next run.
    fn run(&mut self) -> Option<Duration> {
        // However late this run is, a hit since the last tick must not look older than it is.
        let lag = if self.awake_since.is_some() { self.ticked.elapsed() } else { self.tick };
        self.ticked = Instant::now();
        if self.awake_since.is_none() && !self.shared.alarm.is_armed() {
            self.set_awake(true);
        }
        self.shared.patterns.clock.tick();
        self.shared.results.clock.tick();

        let interval = self.shared.config.eviction_interval;
        if self.swept.elapsed() >= interval {
            let stopped = || self.stop.load(Relaxed);
            // A logger that panics must not end eviction. It runs last, outside every lock.
            let _ = catch_unwind(AssertUnwindSafe(|| self.shared.sweep(lag, &stopped)));
            self.swept = Instant::now();
        }

        let until_sweep = interval.saturating_sub(self.swept.elapsed());
        match self.awake_since {
            Some(since) if since.elapsed() < AWAKE => return Some(self.tick.min(until_sweep)),
            Some(_) => self.set_awake(false),
            None => {}
        }
        Some(self.shared.next_sweep()?.saturating_add(self.tick).max(until_sweep))
    }

    fn set_awake(&mut self, awake: bool) {
        self.awake_since = awake.then(Instant::now);
        // Under the lock that a stop takes, so that a stopped cache is left with no published time.
        let _task = self.shared.alarm.task();
        if !self.stop.load(Relaxed) {
            set_ticking(&self.shared, awake);
            if !awake {
                self.shared.alarm.arm();
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::{Config, PatternCache};

    #[test]
    fn a_quiet_cache_sleeps_until_something_expires_and_a_use_wakes_it() {
        let config = Config { auto_start_eviction_thread: false, ..Config::default() };
        let cache = PatternCache::with_config(config).unwrap();
        let (shared, mut runner) = (&cache.shared, Runner::new(&cache.shared));
        shared.alarm.arm();
        assert_eq!(runner.run(), None);

        for _ in ["a miss", "a hit"] {
            assert_eq!(cache.is_match("a", "a"), Ok(true));
            assert!(runner.run().unwrap() <= MAX_TICK);
            assert!(shared.patterns.clock.published().is_some());

            runner.awake_since = Some(Instant::now() - AWAKE);
            assert!(runner.run().unwrap() > Duration::from_mins(4));
            assert!(shared.patterns.clock.published().is_none());
            shared.patterns.clock.skip(Duration::from_millis(1));
        }
    }
}

//! The time of last use, without asking the system on every hit.
//!
//! While the upkeep task is awake, it publishes the time, and a hit loads that. Storing an entry
//! publishes it too, so that hits before and after are told apart. Otherwise nothing would
//! move the published time on, so hits read the system's clock.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::Alarm;

/// Nanoseconds since the clock was made, plus one.
pub(crate) type Stamp = u64;

const UNPUBLISHED: Stamp = 0;

pub(crate) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

pub(crate) struct Clock {
    published: CachePadded<AtomicU64>,
    origin: Instant,
    pub(super) alarm: Arc<Alarm>,
    #[cfg(test)]
    skipped: AtomicU64,
}

impl Clock {
    pub(super) fn new(alarm: &Arc<Alarm>) -> Self {
        Self {
            published: CachePadded::new(AtomicU64::new(UNPUBLISHED)),
            origin: Instant::now(),
            alarm: Arc::clone(alarm),
            #[cfg(test)]
            skipped: AtomicU64::new(0),
        }
    }

    pub(crate) fn exact(&self) -> Stamp {
        let now = nanos(self.origin.elapsed()) + 1;
        #[cfg(test)]
        let now = now + self.skipped.load(Relaxed);
        now
    }

    /// Whether `stamp` is still the published time.
    #[inline]
    pub(crate) fn shows(&self, stamp: Stamp) -> bool {
        self.published.load(Relaxed) == stamp
    }

    #[inline]
    pub(crate) fn published(&self) -> Option<Stamp> {
        Some(self.published.load(Relaxed)).filter(|&stamp| stamp != UNPUBLISHED)
    }

    /// The stamp for a hit.
    #[inline]
    pub(crate) fn coarse(&self) -> Stamp {
        self.published().unwrap_or_else(|| self.exact_use())
    }

    /// The stamp for a hit while no time is published, which wakes the upkeep task if it sleeps.
    pub(crate) fn exact_use(&self) -> Stamp {
        self.alarm.ring();
        self.exact()
    }

    /// The exact time. Hits from now on get a later stamp.
    pub(crate) fn tick(&self) -> Stamp {
        let now = self.exact();
        let later = |old| (old != UNPUBLISHED && old <= now).then_some(now + 1);
        let _ = self.published.fetch_update(Relaxed, Relaxed, later);
        now
    }

    /// Says whether a task will call [`tick`](Self::tick) regularly.
    pub(crate) fn set_ticking(&self, ticking: bool) {
        self.published.store(if ticking { self.exact() } else { UNPUBLISHED }, Relaxed);
    }

    #[cfg(all(test, not(loom)))]
    pub(crate) fn skip(&self, time: Duration) {
        self.skipped.fetch_add(nanos(time), Relaxed);
    }
}

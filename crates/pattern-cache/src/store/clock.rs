//! The time of last use, without asking the system on every hit.
//!
//! While the eviction thread runs, it publishes the time, and a hit loads that. Storing an entry
//! publishes it too, so that hits before and after are told apart. With no thread, nothing would
//! move the published time on, so hits read the system's clock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

/// Nanoseconds since the clock was made, plus one.
pub(crate) type Stamp = u64;

const UNPUBLISHED: Stamp = 0;

pub(crate) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

pub(crate) struct Clock {
    published: CachePadded<AtomicU64>,
    origin: Instant,
    #[cfg(test)]
    skipped: AtomicU64,
}

impl Clock {
    pub(super) fn new() -> Self {
        Self {
            published: CachePadded::new(AtomicU64::new(UNPUBLISHED)),
            origin: Instant::now(),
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
        self.published().unwrap_or_else(|| self.exact())
    }

    /// The exact time. Hits from now on get a later stamp.
    pub(crate) fn tick(&self) -> Stamp {
        let now = self.exact();
        let later = |old| (old != UNPUBLISHED && old <= now).then_some(now + 1);
        let _ = self.published.fetch_update(Relaxed, Relaxed, later);
        now
    }

    /// Says whether a thread will call [`tick`](Self::tick) regularly.
    pub(crate) fn set_ticking(&self, ticking: bool) {
        self.published.store(if ticking { self.exact() } else { UNPUBLISHED }, Relaxed);
    }

    #[cfg(all(test, not(loom)))]
    pub(crate) fn skip(&self, time: Duration) {
        self.skipped.fetch_add(nanos(time), Relaxed);
    }
}

//! The `max_idle` places of a pool. Each is free, reserved for an object in the shared level, or
//! lent to a thread's cache.
//!
//! Both counts are in one word, so that their sum never exceeds the bound. The queues hand the
//! objects over. The word is acquired and released only so that a thread which reserves a freed
//! place also sees the pop that freed it.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::sync::{AtomicU64, AtomicUsize};

const OBJECT: u64 = 1;
const LENT: u64 = 1 << 32;

pub(super) struct Room {
    used: AtomicU64,
    /// The fewest objects since `restart_watch`. In a pool with no idle timeout it stays 0.
    fewest: AtomicUsize,
    places: usize,
}

impl Room {
    pub(super) fn new(places: usize) -> Self {
        debug_assert!((places as u64) < LENT);
        Self { used: AtomicU64::new(0), fewest: AtomicUsize::new(0), places }
    }

    pub(super) fn places(&self) -> usize {
        self.places
    }

    #[inline]
    pub(super) fn objects(&self) -> usize {
        objects(self.used.load(Relaxed))
    }

    #[inline]
    pub(super) fn lent(&self) -> usize {
        lent(self.used.load(Relaxed))
    }

    /// Claims places for up to `wanted` objects, and returns for how many.
    #[inline]
    pub(super) fn reserve(&self, wanted: usize) -> usize {
        self.claim(wanted, OBJECT)
    }

    #[inline]
    pub(super) fn release(&self, count: usize) {
        let left = objects(self.used.fetch_sub(count as u64, Release)) - count;
        if left < self.fewest.load(Relaxed) {
            self.fewest.fetch_min(left, Relaxed);
        }
    }

    /// Lends up to `wanted` places, and returns how many.
    pub(super) fn lend(&self, wanted: usize) -> usize {
        self.claim(wanted, LENT)
    }

    /// Ends the loan of `places`, and reserves `filled` of them for objects.
    pub(super) fn take_back(&self, places: usize, filled: usize) {
        self.used.fetch_sub(places as u64 * LENT - filled as u64, AcqRel);
    }

    pub(super) fn restart_watch(&self) -> usize {
        self.fewest.swap(self.objects(), Relaxed)
    }

    #[inline]
    fn claim(&self, wanted: usize, unit: u64) -> usize {
        let mut granted = 0;
        // An error means that nothing was granted, and a full level is then not written to.
        let _ = self.used.fetch_update(AcqRel, Acquire, |used| {
            granted = wanted.min(self.places - objects(used) - lent(used));
            (granted > 0).then_some(used + granted as u64 * unit)
        });
        granted
    }
}

#[inline]
fn objects(used: u64) -> usize {
    (used % LENT) as usize
}

#[inline]
fn lent(used: u64) -> usize {
    (used / LENT) as usize
}

//! A count with any number of writers.

use core::fmt;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use thread_slots::ThreadSlots;

use crate::Tally;

/// A count whose increment is a plain add on the calling thread's own cache line.
///
/// The total is exact once writers are quiet, and includes threads that have exited.
pub struct Counter {
    tallies: ThreadSlots<(), Tally>,
    /// Counts made by threads that have given up their slot, or found no memory for one.
    late: AtomicU64,
    /// The total at the last reset. Zeroing a tally instead would race with its writer.
    baseline: Mutex<u64>,
}

impl Counter {
    /// A counter at zero.
    pub fn new() -> Self {
        Self {
            // Tallies need no handshake, so no thread is started for its sake.
            tallies: ThreadSlots::builder(|| ()).background_registration(false).build(),
            late: AtomicU64::new(0),
            baseline: Mutex::new(0),
        }
    }

    /// Adds `n`, wrapping on overflow.
    #[inline]
    pub fn add(&self, n: u64) {
        match self.tallies.current() {
            Some(tally) => tally.add(n),
            None => _ = self.late.fetch_add(n, Relaxed),
        }
    }

    /// Adds one.
    #[inline]
    pub fn increment(&self) {
        self.add(1);
    }

    /// The total since the last reset. It never holds up a writer.
    pub fn get(&self) -> u64 {
        let baseline = self.baseline();
        self.total().wrapping_sub(*baseline)
    }

    /// Restarts from zero, and returns the total until now. A racing increment is counted on one
    /// side of the reset or the other, never both or neither.
    pub fn reset(&self) -> u64 {
        let mut baseline = self.baseline();
        let total = self.total();
        total.wrapping_sub(core::mem::replace(&mut baseline, total))
    }

    fn total(&self) -> u64 {
        let tallies = self.tallies.shared().map(Tally::get);
        tallies.fold(self.late.load(Relaxed), u64::wrapping_add)
    }

    fn baseline(&self) -> MutexGuard<'_, u64> {
        self.baseline.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Default for Counter {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Counter").field(&self.get()).finish()
    }
}

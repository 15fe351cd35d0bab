//! A count with one writer.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

/// A count that one thread writes and any thread reads, for state that is already per thread.
///
/// An increment is a plain load and store, so two threads that write at once lose counts. Use
/// `Counter` where any thread may write.
#[derive(Debug, Default)]
pub struct Tally(AtomicU64);

impl Tally {
    /// A tally at zero.
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Adds `n`, wrapping on overflow.
    #[inline]
    pub fn add(&self, n: u64) {
        self.0.store(self.get().wrapping_add(n), Relaxed);
    }

    /// Adds one.
    #[inline]
    pub fn increment(&self) {
        self.add(1);
    }

    /// The count.
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

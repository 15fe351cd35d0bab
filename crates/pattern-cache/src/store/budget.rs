//! One cache's bytes, against its target and its ceiling.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::Config;

pub(crate) struct Budget {
    used: CachePadded<AtomicUsize>,
    target: AtomicUsize,
    /// Zero when caching is off, so that nothing fits.
    ceiling_ratio: f64,
}

impl Budget {
    pub(super) fn new(config: &Config, target: usize) -> Self {
        let ceiling_ratio = if config.enabled { config.ceiling_ratio } else { 0.0 };
        Self { used: CachePadded::default(), target: target.into(), ceiling_ratio }
    }

    pub(crate) fn target(&self) -> usize {
        self.target.load(Relaxed)
    }

    pub(crate) fn set_target(&self, bytes: usize) {
        self.target.store(bytes, Relaxed);
    }

    pub(crate) fn ceiling(&self) -> usize {
        let target = if self.ceiling_ratio == 0.0 { 0 } else { self.target() };
        // The cast saturates, and the maximum undoes rounding.
        ((target as f64 * self.ceiling_ratio) as usize).max(target)
    }

    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// The bytes above the target.
    pub(crate) fn excess(&self) -> usize {
        self.used().saturating_sub(self.target())
    }

    /// Adds `bytes`, unless that would pass the ceiling.
    #[must_use]
    pub(crate) fn try_charge(&self, bytes: usize) -> bool {
        self.try_charge_within(bytes, self.ceiling())
    }

    #[must_use]
    pub(crate) fn try_charge_within(&self, bytes: usize, limit: usize) -> bool {
        let fits = |used: usize| used.checked_add(bytes).filter(|&total| total <= limit);
        self.used.fetch_update(Relaxed, Relaxed, fits).is_ok()
    }

    pub(crate) fn release(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    /// Replaces a charge of `old` by one of `new`, whatever the ceiling.
    pub(crate) fn adjust(&self, old: usize, new: usize) {
        if old != new {
            self.used.fetch_add(new.wrapping_sub(old), Relaxed);
        }
    }
}

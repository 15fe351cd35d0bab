//! The capacity, and how much of it is in use.
//!
//! Weight is reserved before an entry is published and released after it is unlinked, so the index
//! never holds more than the total here. The total may pass the capacity by 1%, which is what lets
//! eviction work in batches.

use core::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::index::Backlog;
use crate::sync::{AtomicU64, AtomicUsize};

#[derive(Default)]
struct Used {
    weight: AtomicU64,
    /// Kept only where it can differ from the weight.
    entries: AtomicUsize,
}

pub(crate) struct Budget {
    capacity: AtomicU64,
    weighted: bool,
    used: CachePadded<Used>,
}

impl Budget {
    pub(super) fn new(capacity: u64, weighted: bool) -> Self {
        Self { capacity: AtomicU64::new(capacity), weighted, used: CachePadded::default() }
    }

    #[inline]
    pub(crate) fn capacity(&self) -> u64 {
        self.capacity.load(Relaxed)
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        self.capacity.store(capacity, Relaxed);
    }

    #[inline]
    pub(crate) fn is_weighted(&self) -> bool {
        self.weighted
    }

    pub(crate) fn weight(&self) -> u64 {
        self.used.weight.load(Relaxed)
    }

    pub(crate) fn len(&self) -> usize {
        if self.weighted { self.used.entries.load(Relaxed) } else { self.weight() as usize }
    }

    /// Changes an entry's weight from `old`, which is 0 for a new key, unless there is no room.
    ///
    /// With `overdraw`, a cache that is within its capacity always has room for one more entry.
    #[inline]
    pub(super) fn reserve(&self, old: u32, new: u32, overdraw: bool) -> Option<Backlog> {
        if new <= old {
            self.release(0, u64::from(old - new));
            return Some(Backlog::Light);
        }
        let (capacity, more) = (self.capacity(), u64::from(new - old));
        let slack = capacity / 100;
        let excess = |total: u64| (total + more).saturating_sub(capacity);
        let fits = |total| excess(total) <= slack || (overdraw && total <= capacity);
        let add = |total| fits(total).then_some(total + more);
        let before = self.used.weight.fetch_update(Relaxed, Relaxed, add).ok()?;
        if self.weighted && old == 0 {
            self.used.entries.fetch_add(1, Relaxed);
        }
        Some(if excess(before) > slack / 2 { Backlog::Due } else { Backlog::Light })
    }

    #[inline]
    pub(crate) fn release(&self, entries: usize, weight: u64) {
        if weight > 0 {
            self.used.weight.fetch_sub(weight, Relaxed);
        }
        if self.weighted && entries > 0 {
            self.used.entries.fetch_sub(entries, Relaxed);
        }
    }
}

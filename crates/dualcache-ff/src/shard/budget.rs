//! The whole cache's capacity, and how much of it is in use.
//!
//! Weight is taken before an entry is published and given back after it is unlinked, so the tables
//! never hold more than the total here. A writer that evicts as much as it adds only reads the
//! total, so in a full cache without a weigher nobody writes to it.

use core::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::sync::AtomicU64;

/// A number of entries and their weight.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Bulk {
    pub(crate) len: u64,
    pub(crate) weight: u64,
}

impl Bulk {
    #[inline]
    pub(crate) fn one(weight: u64) -> Self {
        Self { len: 1, weight }
    }

    #[inline]
    pub(crate) fn plus(self, other: Self) -> Self {
        Self { len: self.len + other.len, weight: self.weight + other.weight }
    }
}

#[derive(Default)]
struct Used {
    weight: AtomicU64,
    /// Kept only where it can differ from the weight.
    len: AtomicU64,
    pinned: AtomicU64,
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

    #[inline]
    pub(crate) fn weight(&self) -> u64 {
        self.used.weight.load(Relaxed)
    }

    #[inline]
    pub(crate) fn len(&self) -> u64 {
        if self.weighted { self.used.len.load(Relaxed) } else { self.weight() }
    }

    /// The most that an entry can weigh beside the pinned ones, apart from `own` pinned weight.
    #[inline]
    pub(crate) fn unpinned(&self, own: u64) -> u64 {
        self.capacity().saturating_sub(self.used.pinned.load(Relaxed).saturating_sub(own))
    }

    pub(super) fn repin(&self, old: u64, new: u64) {
        self.used.pinned.fetch_add(new.wrapping_sub(old), Relaxed);
    }

    /// How much must go before `more` weight fits.
    pub(crate) fn excess(&self, more: u64) -> u64 {
        self.weight().saturating_add(more).saturating_sub(self.capacity())
    }

    /// Gives back `freed` and takes `needed`, unless that leaves the total above the capacity.
    #[inline(always)]
    pub(crate) fn exchange(&self, freed: Bulk, needed: Bulk) -> bool {
        let (capacity, change) = (self.capacity(), needed.weight.wrapping_sub(freed.weight));
        let fits = |total: u64| Some(total.wrapping_add(change)).filter(|&total| total <= capacity);
        let is_done = match change {
            0 => self.weight() <= capacity,
            _ => self.used.weight.fetch_update(Relaxed, Relaxed, fits).is_ok(),
        };
        if is_done {
            self.count(needed.len.wrapping_sub(freed.len));
        }
        is_done
    }

    /// Takes room for one entry, up to 1% beyond the capacity. A cache that is within its capacity
    /// always has room for one more.
    pub(crate) fn overdraw(&self, weight: u64) -> bool {
        let capacity = self.capacity();
        let most = capacity.saturating_add(capacity / 100);
        let fits =
            |total: u64| (total <= capacity || total + weight <= most).then_some(total + weight);
        let is_done = self.used.weight.fetch_update(Relaxed, Relaxed, fits).is_ok();
        self.count(is_done.into());
        is_done
    }

    #[inline]
    pub(crate) fn release(&self, freed: Bulk) {
        if freed.weight > 0 {
            self.used.weight.fetch_sub(freed.weight, Relaxed);
            self.count(freed.len.wrapping_neg());
        }
    }

    #[inline]
    fn count(&self, change: u64) {
        if self.weighted && change != 0 {
            self.used.len.fetch_add(change, Relaxed);
        }
    }
}

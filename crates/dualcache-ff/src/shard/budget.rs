//! The whole cache's capacity, and each shard's credit against it.
//!
//! A shard reserves weight before it publishes an entry, and gives it back after unlinking one, so
//! the tables never hold more than is reserved. What a shard has reserved and not used is its
//! *credit*. An eviction adds to it and a write spends it, so in a full cache writers seldom write
//! to the shared total. While there is much room a shard is *lent* more than it asks for, and such
//! credit is collected again before anything is evicted.

use core::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicBool, AtomicU64};

/// A loan is at most this many times the request...
const MOST_LOAN_FACTOR: u64 = 64;
/// ...and all the shards' together at most this part of what is free, or of what is reserved.
const LOAN_DIVISOR: u64 = 4;

#[derive(Default)]
struct Totals {
    reserved: AtomicU64,
    pinned: AtomicU64,
    has_loans: AtomicBool,
}

pub(crate) struct Budget {
    capacity: AtomicU64,
    is_weighted: bool,
    /// The base-2 logarithm of the number of shards.
    shard_bits: u32,
    totals: CachePadded<Totals>,
}

impl Budget {
    pub(super) fn new(capacity: u64, is_weighted: bool, shards: usize) -> Self {
        Self {
            capacity: AtomicU64::new(capacity),
            is_weighted,
            shard_bits: shards.ilog2(),
            totals: CachePadded::default(),
        }
    }

    #[inline]
    pub(crate) fn capacity(&self) -> u64 {
        self.capacity.load(Relaxed)
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        self.capacity.store(capacity, Relaxed);
    }

    /// One shard's part of the capacity.
    #[inline]
    pub(crate) fn share(&self) -> u64 {
        self.capacity() >> self.shard_bits
    }

    #[inline]
    pub(crate) fn is_weighted(&self) -> bool {
        self.is_weighted
    }

    /// The weight of the entries, and all credit.
    #[inline]
    pub(crate) fn reserved(&self) -> u64 {
        self.totals.reserved.load(Relaxed)
    }

    #[inline]
    pub(crate) fn free(&self) -> u64 {
        self.capacity().saturating_sub(self.reserved())
    }

    /// How much must go before `more` weight fits.
    pub(crate) fn excess(&self, more: u64) -> u64 {
        self.reserved().saturating_add(more).saturating_sub(self.capacity())
    }

    /// The most that an entry can weigh beside the pinned ones, apart from `own` pinned weight.
    pub(crate) fn unpinned(&self, own: u64) -> u64 {
        self.capacity().saturating_sub(self.totals.pinned.load(Relaxed).saturating_sub(own))
    }

    pub(super) fn repin(&self, old: u64, new: u64) {
        self.totals.pinned.fetch_add(new.wrapping_sub(old), Relaxed);
    }

    #[inline]
    pub(crate) fn has_loans(&self) -> bool {
        self.totals.has_loans.load(Relaxed)
    }

    /// For a caller that goes on to collect every shard's credit.
    pub(super) fn call_in_loans(&self) {
        self.totals.has_loans.store(false, Relaxed);
    }

    /// Reserves `weight` if it fits. Returns how much more it has lent.
    #[inline(never)]
    fn reserve(&self, weight: u64) -> Option<u64> {
        let capacity = self.capacity();
        let mut loan = 0;
        let with_loan = |reserved: u64| {
            let left = capacity.checked_sub(reserved)?.checked_sub(weight)?;
            loan = (left.min(reserved) / LOAN_DIVISOR) >> self.shard_bits;
            loan = loan.min(weight * MOST_LOAN_FACTOR);
            Some(reserved + weight + loan)
        };
        self.totals.reserved.fetch_update(Relaxed, Relaxed, with_loan).ok()?;
        if loan > 0 && !self.has_loans() {
            self.totals.has_loans.store(true, Relaxed);
        }
        Some(loan)
    }

    /// Reserves `weight` up to 1% beyond the capacity. A cache that is within its capacity always
    /// has room for one more entry.
    fn overdraw(&self, weight: u64) -> bool {
        let capacity = self.capacity();
        let most = capacity.saturating_add(capacity / 100);
        let fits = |reserved: u64| {
            (reserved <= capacity || reserved + weight <= most).then_some(reserved + weight)
        };
        self.totals.reserved.fetch_update(Relaxed, Relaxed, fits).is_ok()
    }

    #[inline]
    pub(crate) fn release(&self, weight: u64) {
        if weight > 0 {
            let before = self.totals.reserved.fetch_sub(weight, Relaxed);
            debug_assert!(before >= weight);
        }
    }
}

/// Weight that one shard has reserved and not used.
#[derive(Default)]
pub(super) struct Credit {
    amount: u64,
    /// A write that leaves more than this gives the rest back.
    most: u64,
}

impl Credit {
    /// Whether it comes to `weight`, with what the budget has free.
    #[inline]
    pub(super) fn draw(&mut self, weight: u64, budget: &Budget) -> bool {
        if self.covers(weight) {
            return true;
        }
        let lack = weight - self.amount;
        if budget.free() < lack {
            return false;
        }
        let Some(loan) = budget.reserve(lack) else { return false };
        self.amount = weight + loan;
        self.most = self.most.max(loan);
        true
    }

    /// Like [`draw`](Self::draw), a little beyond the capacity if need be.
    pub(super) fn overdraw(&mut self, weight: u64, budget: &Budget) -> bool {
        if !self.draw(weight, budget) && budget.overdraw(weight - self.amount) {
            self.amount = weight;
        }
        self.covers(weight)
    }

    #[inline]
    pub(super) fn covers(&self, weight: u64) -> bool {
        self.amount >= weight
    }

    #[inline]
    pub(super) fn deposit(&mut self, weight: u64) {
        self.amount += weight;
    }

    #[inline]
    pub(super) fn spend(&mut self, weight: u64, budget: &Budget) {
        debug_assert!(self.covers(weight));
        self.amount -= weight;
        if self.amount > self.most {
            budget.release(self.amount - self.most);
            self.amount = self.most;
        }
    }

    pub(super) fn withdraw(&mut self) -> u64 {
        core::mem::take(&mut self.amount)
    }

    pub(super) fn set_most(&mut self, most: u64) {
        self.most = most;
    }
}

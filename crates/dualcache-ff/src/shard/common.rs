//! What all of a cache's shards share.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::Relaxed;

use super::budget::Budget;
use crate::hash::KeyHash;
use crate::node::{NodeRef, Retired};
use crate::reclaim::{Epochs, Limits, Pin};
use crate::signal::Signal;
use crate::sync::AtomicU64;
use crate::table::{Directory, Glance, Slot};
use crate::tiers::Tiers;
use crate::time::Time;

/// Who tells the listener of departures.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Audience {
    /// There is no listener.
    Nobody,
    /// The daemon, and a writer when it falls behind.
    #[cfg(feature = "std")]
    Daemon,
    /// As that, but the daemon may never run, so a writer that evicts does too.
    Headless,
    /// The async listener's task, which every notice wakes.
    #[cfg(feature = "std")]
    Task,
}

/// The shards that have work for the writer that has just left them, a bit for each.
#[derive(Clone, Copy, Default)]
#[must_use]
pub(crate) struct Chores(pub(crate) u64);

impl core::ops::BitOrAssign for Chores {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

pub(crate) struct Common<K, V> {
    pub(super) directory: Directory<K, V>,
    pub(crate) tiers: Option<Box<Tiers<K, V>>>,
    pub(crate) epochs: Epochs,
    pub(crate) budget: Budget,
    pub(crate) signal: Signal,
    pub(crate) audience: Audience,
    /// A power of two.
    pub(super) shards: usize,
    /// About the earliest deadline in any shard. It only decides when eviction looks for them.
    pub(super) first_deadline: AtomicU64,
}

impl<K, V> Common<K, V> {
    pub(crate) fn limits(&self) -> Limits {
        let weight = self.budget.is_weighted().then(|| self.budget.capacity());
        Limits::new(Retired::<K, V>::IS_PLAIN, self.budget.len(), weight, self.shards as u64)
    }

    /// One shard's part of the capacity.
    pub(super) fn share(&self) -> u64 {
        self.budget.capacity() >> self.shards.trailing_zeros()
    }

    #[inline]
    pub(crate) fn may_have_expired(&self, now: Time) -> bool {
        self.first_deadline.load(Relaxed) <= now.0
    }

    pub(crate) fn set_first_deadline(&self, deadline: Time) {
        self.first_deadline.store(deadline.0, Relaxed);
    }

    #[inline(always)]
    pub(super) fn note_deadline(&self, deadline: Time) {
        if deadline != Time::NEVER && deadline.0 < self.first_deadline.load(Relaxed) {
            self.first_deadline.fetch_min(deadline.0, Relaxed);
        }
    }

    // For the three lookups: `pin` is a check-in with this cache's readers. Whatever leaves a table
    // or a tier goes through a limbo, which keeps it until that check-in has ended.

    #[inline(always)]
    pub(crate) fn glance<'a>(&'a self, _pin: &'a Pin<'_>, hash: KeyHash) -> Glance<'a, K, V> {
        // SAFETY: the pin keeps what is found.
        unsafe { self.directory.glance(hash) }
    }

    #[inline]
    pub(crate) fn find<'a>(
        &'a self,
        _pin: &'a Pin<'_>,
        hash: KeyHash,
        wanted: impl Fn(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        // SAFETY: the pin keeps what is found.
        unsafe { self.directory.find(hash, wanted) }
    }

    #[inline]
    pub(crate) fn find_in_tiers<'a>(
        &'a self,
        _pin: &'a Pin<'_>,
        hash: KeyHash,
        wanted: impl Fn(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(usize, NodeRef<'a, K, V>)> {
        // SAFETY: the pin keeps what is found.
        unsafe { self.tiers.as_ref()?.find(hash.short(), wanted) }
    }
}

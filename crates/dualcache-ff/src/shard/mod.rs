//! The shards. Each has its own lock, table, policy and garbage, and they share one capacity.
//!
//! A thread holds one shard's lock at a time. Under it, it takes only locks that are never held
//! while waiting for a shard, such as the ledger's.

mod bookmarks;
mod budget;
mod claim_box;
mod claims;
mod events;
mod guard;
mod held;
mod index;
mod rare;
mod shared;
mod state;

use alloc::boxed::Box;
use core::time::Duration;

pub(crate) use self::bookmarks::{PinId, Walk};
use self::budget::Budget;
pub(crate) use self::claim_box::ClaimRef;
pub(crate) use self::claims::{Claim, Judge, Kind, Outcome};
pub(crate) use self::guard::ShardGuard;
pub(crate) use self::held::{Event, Held};
use self::index::Index;
pub(crate) use self::shared::{Caller, Delivery, Local, Reader, Shared};
use self::state::Shard;
pub(crate) use self::state::{Gauges, OfferRun, Quota};
use crate::entry::hash::{KeyHash, ZONES};
use crate::entry::simd::prefetch;
use crate::entry::time::Time;
use crate::policy::Policy;
use crate::reclaim::{Epochs, Readers};
use crate::sync::signal::Signal;
use crate::sync::{AtomicU64, MODEL};
use crate::table::Directory;
use crate::tiers::Tiers;

/// A shard's policy needs about this many entries to tell the good ones from the rest...
const LEAST_SHARE: usize = if MODEL { 50 } else { 60 };
/// ...and this many if a key's age in its shard is to stand for its age in the cache.
const LEAST_RECENCY_SHARE: usize = 500;
const ROOMY_SHARE: usize = 125;
/// The cache lines at the start of a shard that nearly every write changes.
const WRITTEN_LINES: usize = 7;
const SHARDS_PER_THREAD: usize = 8;
/// With a weigher, a large capacity may still be few entries.
const MOST_WEIGHTED_SHARDS: usize = 16;

/// What the builder says of the shards.
pub(crate) struct Plan {
    pub(crate) capacity: usize,
    pub(crate) is_weighted: bool,
    pub(crate) policy: Policy,
    pub(crate) threads: usize,
    pub(crate) tier_slots: [usize; 2],
    pub(crate) is_headless: bool,
    pub(crate) delivery: Delivery,
    /// How long a parked daemon may sleep on after a write.
    pub(crate) wake_delay: Duration,
}

impl Plan {
    /// Enough that writers seldom meet, but few in a small cache.
    fn shards(&self) -> usize {
        let most = if MODEL {
            2
        } else if self.is_weighted {
            MOST_WEIGHTED_SHARDS
        } else {
            ZONES
        };
        let least_share = match self.policy {
            Policy::Frequency => LEAST_SHARE,
            Policy::Recency => LEAST_RECENCY_SHARE,
        };
        // Each shard costs memory and a few allocations, which a small cache would notice.
        let affordable = SHARDS_PER_THREAD.max(self.capacity / ROOMY_SHARE);
        let wanted = self.threads.saturating_mul(SHARDS_PER_THREAD).min(affordable);
        1 << wanted.min(self.capacity / least_share).clamp(1, most).ilog2()
    }
}

pub(crate) struct Shards<K, V> {
    pub(crate) shared: Shared<K, V>,
    shards: Box<[Shard<K, V>]>,
}

impl<K, V> Shards<K, V> {
    pub(crate) fn new(plan: &Plan) -> Self {
        let len = plan.shards();
        let mut shards: Box<[_]> = (0..len).map(|number| Shard::new(number, plan.policy)).collect();
        let tables = shards.iter_mut().map(|shard| shard.state.get_mut().table.buckets());
        let tiers = Tiers::new(plan.tier_slots);
        // A quick read does not look in the tiers.
        let readers = Readers::new(!plan.is_headless, tiers.is_none());
        let shared = Shared {
            index: Index { tiers, directory: Directory::new(tables) },
            epochs: Epochs::new(readers),
            budget: Budget::new(plan.capacity as u64, plan.is_weighted, len),
            pending: Default::default(),
            signal: Signal::new(plan.wake_delay),
            delivery: plan.delivery,
            shards: len,
            first_deadline: AtomicU64::new(Time::NEVER.0),
        };
        Self { shared, shards }
    }

    pub(crate) fn count(&self) -> usize {
        self.shards.len()
    }

    pub(crate) fn number(&self, hash: KeyHash) -> usize {
        hash.zone() & (self.count() - 1)
    }

    /// Asks for the lines of the key's shard that a write will change.
    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        let start = self.shards.as_ptr().wrapping_add(self.number(hash)).cast::<u8>();
        (0..WRITTEN_LINES).for_each(|line| prefetch(start.wrapping_add(64 * line)));
    }

    #[inline]
    pub(crate) fn lock(&self, hash: KeyHash) -> ShardGuard<'_, K, V> {
        self.lock_number(self.number(hash))
    }

    #[inline]
    pub(crate) fn lock_number(&self, number: usize) -> ShardGuard<'_, K, V> {
        ShardGuard::lock(&self.shared, &self.shards[number])
    }

    /// Locks each in turn, as the iterator comes to it.
    pub(crate) fn each(&self) -> impl Iterator<Item = ShardGuard<'_, K, V>> {
        (0..self.count()).map(|number| self.lock_number(number))
    }

    pub(crate) fn gauges(&self, number: usize) -> &Gauges {
        &self.shards[number].gauges
    }

    pub(crate) fn sum(&self, figure: impl Fn(&Gauges) -> u64) -> u64 {
        self.shards.iter().map(|shard| figure(&shard.gauges)).sum()
    }

    // Room can move between two shards during a sum, and be counted in both.

    pub(crate) fn len(&self) -> u64 {
        self.sum(|gauges| gauges.len.get()).min(self.shared.budget.reserved())
    }

    pub(crate) fn weight(&self) -> u64 {
        self.sum(|gauges| gauges.weight.get()).min(self.shared.budget.reserved())
    }

    /// Has every shard give its credit back to the budget.
    pub(crate) fn collect_credit(&self) {
        self.shared.budget.call_in_loans();
        for mut shard in self.each() {
            shard.set_quota(Quota::default(), 0);
            self.shared.budget.release(shard.withdraw_credit());
        }
    }
}

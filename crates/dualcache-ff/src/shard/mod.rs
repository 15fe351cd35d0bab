//! The shards. Each has its own lock, table, policy and garbage, and they share one capacity.
//!
//! A thread holds one shard's lock at a time. Under it, it takes only locks that are never held
//! while waiting for a shard, such as the ledger's.

mod bookmarks;
mod budget;
mod cell;
mod claims;
mod common;
mod held;
mod locked;
mod notices;

use alloc::boxed::Box;
use alloc::vec::Vec;

pub(crate) use self::bookmarks::{PinId, Walk};
use self::budget::Budget;
pub(crate) use self::budget::Bulk;
use self::cell::{Cell, Gauges};
pub(crate) use self::claims::{Judge, Kind, Outcome, Seen};
pub(crate) use self::common::{Audience, Chores, Common};
pub(crate) use self::held::{Announcement, Held};
pub(crate) use self::locked::Shard;
use crate::hash::{KeyHash, ZONES};
use crate::reclaim::{Epochs, Readers};
use crate::signal::Signal;
use crate::sync::{AtomicU64, MODEL};
use crate::table::{Directory, Table};
use crate::tiers::Tiers;
use crate::time::Time;

/// A shard's policy needs about this many entries to tell the good ones from the rest.
const LEAST_SHARE: usize = if MODEL { 50 } else { 60 };
const SHARDS_PER_THREAD: usize = 8;
/// With a weigher, a large capacity may still be few entries.
const MOST_WEIGHTED_SHARDS: usize = 16;

/// What the builder says of the shards.
pub(crate) struct Plan {
    pub(crate) capacity: usize,
    pub(crate) is_weighted: bool,
    pub(crate) threads: usize,
    pub(crate) tier_slots: [usize; 2],
    pub(crate) is_headless: bool,
    pub(crate) audience: Audience,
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
        let wanted =
            self.threads.saturating_mul(SHARDS_PER_THREAD).min(self.capacity / LEAST_SHARE);
        1 << wanted.clamp(1, most).ilog2()
    }
}

pub(crate) struct Shards<K, V> {
    pub(crate) common: Common<K, V>,
    cells: Box<[Cell<K, V>]>,
}

impl<K, V> Shards<K, V> {
    pub(crate) fn new(plan: &Plan) -> Self {
        let tables: Vec<_> = (0..plan.shards()).map(|_| Table::new()).collect();
        let tiers = Tiers::new(plan.tier_slots);
        let common = Common {
            directory: Directory::new(&tables.iter().map(Table::buckets).collect::<Vec<_>>()),
            epochs: Epochs::new(Readers::new(!plan.is_headless, tiers.is_some())),
            tiers,
            budget: Budget::new(plan.capacity as u64, plan.is_weighted),
            signal: Signal::default(),
            audience: plan.audience,
            shards: tables.len(),
            first_deadline: AtomicU64::new(Time::NEVER.0),
        };
        let cells = tables.into_iter().enumerate().map(|(n, table)| Cell::new(n, table)).collect();
        Self { common, cells }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    #[inline(always)]
    pub(crate) fn number(&self, hash: KeyHash) -> usize {
        hash.zone() & (self.len() - 1)
    }

    #[inline(always)]
    pub(crate) fn lock(&self, hash: KeyHash) -> Shard<'_, K, V> {
        self.lock_number(self.number(hash))
    }

    #[inline(always)]
    pub(crate) fn lock_number(&self, number: usize) -> Shard<'_, K, V> {
        Shard::lock(&self.common, &self.cells[number])
    }

    /// Locks each in turn, as the iterator comes to it.
    pub(crate) fn each(&self) -> impl Iterator<Item = Shard<'_, K, V>> {
        (0..self.len()).map(|number| self.lock_number(number))
    }

    pub(crate) fn gauges(&self, number: usize) -> &Gauges {
        &self.cells[number].gauges
    }
}

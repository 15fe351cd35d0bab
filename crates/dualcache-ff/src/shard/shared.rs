//! What all of a cache's shards share.

use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::Tally;

use super::budget::Budget;
use super::index::Index;
use crate::entry::pool::Pool;
use crate::entry::time::Time;
use crate::policy::Doorkeeper;
use crate::reclaim::{Epochs, Limits};
use crate::sync::signal::Signal;
use crate::sync::{AtomicBool, AtomicU64, Mutex};
use crate::tiers::Voter;

pub(crate) type Reader = crate::reclaim::Reader<Local>;
pub(crate) type Caller<'a> = crate::reclaim::Caller<'a, Local>;

/// What the cache keeps for one thread or worker. Only its holder writes to it, but for its votes.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Local {
    pub(crate) hits: Tally,
    pub(crate) misses: Tally,
    /// Goes up when the holder takes garbage to drop, and again once it has been dropped.
    pub(crate) drops: AtomicU64,
    pub(crate) voter: Voter,
    pub(crate) declined_offers: Tally,
    pub(crate) doorkeeper: Mutex<Doorkeeper>,
    /// Whether a worker is running a loader.
    pub(crate) is_loading: AtomicBool,
}

/// Who gives eviction events to the listener.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Delivery {
    /// There is no listener.
    None,
    /// The daemon, and a writer when it falls behind.
    #[cfg(feature = "std")]
    Daemon,
    /// As that, but the daemon may never run, so a writer that evicts does too.
    Headless,
    /// The async listener's task, which every event wakes.
    #[cfg(feature = "std")]
    Task,
}

/// The shards that have left work for whichever writer comes next, a bit for each.
#[derive(Default)]
pub(crate) struct PendingWork(core::sync::atomic::AtomicU64);

impl PendingWork {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.load(Relaxed) == 0
    }

    pub(crate) fn add(&self, shard: usize) {
        self.0.fetch_or(1 << shard, Relaxed);
    }

    /// The numbers of the shards. The work itself is found under their locks.
    pub(crate) fn take(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let mut bits = self.0.swap(0, Relaxed);
        core::iter::from_fn(move || {
            let number = core::num::NonZero::new(bits)?.trailing_zeros();
            bits &= bits - 1;
            Some(number as usize)
        })
    }
}

pub(crate) struct Shared<K, V> {
    pub(crate) index: Index<K, V>,
    pub(crate) epochs: Epochs<Local>,
    pub(crate) budget: Budget,
    pub(crate) pending: crossbeam_utils::CachePadded<PendingWork>,
    pub(crate) signal: Signal,
    pub(crate) delivery: Delivery,
    /// A power of two.
    pub(super) shards: usize,
    /// About the earliest deadline in any shard. It only decides when eviction looks for them.
    pub(super) first_deadline: AtomicU64,
}

impl<K, V> Shared<K, V> {
    /// How much garbage may gather. A weighted capacity says how much memory the user can spare.
    pub(crate) fn limits(&self) -> Limits {
        let budget = &self.budget;
        let size = if budget.is_weighted() { budget.capacity() } else { budget.reserved() };
        Limits::new(Pool::<K, V>::IS_PLAIN, size, self.shards)
    }

    #[inline]
    pub(crate) fn may_have_expired(&self, now: Time) -> bool {
        self.first_deadline.load(Relaxed) <= now.0
    }

    pub(crate) fn set_first_deadline(&self, deadline: Time) {
        self.first_deadline.store(deadline.0, Relaxed);
    }

    #[inline]
    pub(super) fn note_deadline(&self, deadline: Time) {
        if deadline.0 < self.first_deadline.load(Relaxed) {
            self.first_deadline.fetch_min(deadline.0, Relaxed);
        }
    }
}

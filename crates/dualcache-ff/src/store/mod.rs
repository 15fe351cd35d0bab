//! The state that handles, workers and the daemon share, and the operations on it.
//!
//! Locks are taken in this order: the maintainer, then a shard or the disposal. The only user code
//! that runs under any of them is the key's `Eq`, under a shard's.

mod budget;
mod bulk;
mod read;
mod write;

use alloc::boxed::Box;
use core::hash::{BuildHasher, Hash};
use core::time::Duration;

pub(crate) use self::budget::Budget;
pub(crate) use self::read::Access;
pub use self::write::Compute;
pub(crate) use self::write::cause_at;
use crate::expiry::Expiry;
use crate::hash::KeyHash;
use crate::hits::{BATCH_LEN, HitQueue, Saturation};
use crate::index::{Index, MAX_SHARDS};
use crate::maintenance::{Listener, Maintenance};
use crate::reclaim::Readers;
use crate::sync::{AtomicUsize, MODEL};

pub(crate) type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u32 + Send + Sync>;

/// The builder's numbers, checked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) capacity: usize,
    pub(crate) tier_slots: [usize; 2],
    pub(crate) threads: usize,
    pub(crate) poll_interval: Duration,
    pub(crate) flush_tick_threshold: u64,
    pub(crate) headless: bool,
}

impl Settings {
    /// Enough that writers seldom meet, but not so many that a small cache is mostly shards.
    fn shards(&self) -> usize {
        let wanted = self.threads.saturating_mul(4).min(self.capacity / 64);
        if MODEL { 1 } else { wanted.clamp(4, MAX_SHARDS).next_power_of_two() }
    }

    fn hit_batches(&self) -> usize {
        let wanted = self.threads.saturating_mul(32).min(self.capacity / 16);
        if MODEL { 4 } else { wanted.clamp(8, 1024) }
    }
}

/// Everything that does not depend on the hasher.
pub(crate) struct Store<K, V> {
    pub(crate) index: Index<K, V>,
    pub(crate) readers: Readers,
    pub(crate) saturation: Saturation,
    pub(crate) hits: HitQueue,
    pub(crate) expiry: Expiry,
    pub(crate) budget: Budget,
    pub(crate) weigher: Option<Weigher<K, V>>,
    pub(crate) maintenance: Maintenance<K, V>,
    pub(crate) settings: Settings,
    /// How many workers exist.
    pub(crate) workers: AtomicUsize,
}

impl<K, V> Store<K, V> {
    pub(crate) fn new(
        settings: Settings,
        expiry: Expiry,
        weigher: Option<Weigher<K, V>>,
        listener: Option<Listener<K, V>>,
    ) -> Self {
        Self {
            index: Index::new(settings.shards(), settings.tier_slots),
            readers: Readers::new(!settings.headless),
            saturation: Saturation::default(),
            hits: HitQueue::new(settings.hit_batches() * BATCH_LEN),
            expiry,
            budget: Budget::new(settings.capacity as u64, weigher.is_some()),
            weigher,
            maintenance: Maintenance::new(settings.shards(), settings.tier_slots, listener),
            settings,
            workers: AtomicUsize::new(0),
        }
    }
}

#[inline(always)]
pub(crate) fn hash_key<Q: Hash + ?Sized>(hasher: &impl BuildHasher, key: &Q) -> KeyHash {
    KeyHash::mix(hasher.hash_one(key))
}

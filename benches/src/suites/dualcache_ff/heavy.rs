//! The peers that take long to build or to run.

use super::caches::{Cache, Hasher};
use super::keys::value_of;

pub(super) type Moka = moka::sync::Cache<u64, u64, Hasher>;

impl Cache for Moka {
    fn new(capacity: usize) -> Self {
        moka::sync::Cache::builder()
            .max_capacity(capacity as u64)
            .build_with_hasher(Hasher::default())
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.get(&key)
    }

    #[inline(always)]
    fn insert(&self, key: u64, value: u64) {
        self.insert(key, value);
    }

    #[inline(always)]
    fn get_or_insert(&self, key: u64) -> (u64, bool) {
        let mut is_hit = true;
        (self.get_with(key, || (is_hit = false, value_of(key)).1), is_hit)
    }

    fn entries(&self) -> Option<usize> {
        self.run_pending_tasks();
        Some(self.entry_count() as usize)
    }
}

/// It takes no hasher, and keeps only a hash of each key.
pub(super) type TinyUfo = tinyufo::TinyUfo<u64, u64>;

impl Cache for TinyUfo {
    fn new(capacity: usize) -> Self {
        Self::new(capacity, capacity)
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.get(&key)
    }

    #[inline(always)]
    fn insert(&self, key: u64, value: u64) {
        self.put(key, value, 1);
    }

    fn entries(&self) -> Option<usize> {
        None
    }
}

/// With S3-FIFO in place of its default, LRU, which `Mutex<lru>` already stands for.
pub(super) type Foyer = foyer_memory::Cache<u64, u64, Hasher>;

impl Cache for Foyer {
    fn new(capacity: usize) -> Self {
        foyer_memory::CacheBuilder::new(capacity)
            .with_eviction_config(foyer_memory::S3FifoConfig::default())
            .with_hash_builder(Hasher::default())
            .build()
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.get(&key).map(|entry| *entry.value())
    }

    #[inline(always)]
    fn insert(&self, key: u64, value: u64) {
        self.insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.usage())
    }
}

/// A concurrent map that never evicts: the floor for lock-free reads.
pub(super) type Papaya = papaya::HashMap<u64, u64, Hasher>;

impl Cache for Papaya {
    fn new(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, Hasher::default())
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.pin().get(&key).copied()
    }

    #[inline(always)]
    fn insert(&self, key: u64, value: u64) {
        self.pin().insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.len())
    }
}

//! Ours, the light peers and the floor, behind one trait.

use std::convert::Infallible;
use std::num::NonZero;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Result, ensure};
use dualcache_ff::DualCacheFF;
use quick_cache::UnitWeighter;
use quick_cache::sync::DefaultLifecycle;

use super::keys::value_of;

pub(super) type Hasher = foldhash::fast::RandomState;

pub(super) trait Cache: Sync + 'static {
    fn new(capacity: usize) -> Self;

    fn get(&self, key: u64) -> Option<u64>;

    fn insert(&self, key: u64, value: u64);

    /// The key's value, through the cache's own loading call if it has one. Also whether it was a hit.
    #[inline(always)]
    fn get_or_insert(&self, key: u64) -> (u64, bool) {
        let found = self.get(key);
        let load = || (self.insert(key, value_of(key)), value_of(key)).1;
        (found.unwrap_or_else(load), found.is_some())
    }

    /// A cache that holds `keys`, as far as it will.
    fn filled(capacity: usize, keys: impl Iterator<Item = u64>) -> Self
    where
        Self: Sized,
    {
        let cache = Self::new(capacity);
        keys.for_each(|key| cache.insert(key, value_of(key)));
        cache
    }

    /// The entries held, if the cache can tell.
    fn entries(&self) -> Option<usize>;
}

/// Counts a run's hits, and notices a wrong value without a branch.
#[derive(Default)]
pub(super) struct Answers {
    pub(super) hits: usize,
    wrong_bits: u64,
}

impl Answers {
    /// Returns whether it was a hit.
    #[inline(always)]
    pub(super) fn note(&mut self, key: u64, answer: Option<u64>) -> bool {
        if let Some(value) = answer {
            self.hits += 1;
            self.wrong_bits |= value ^ value_of(key);
        }
        answer.is_some()
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure!(self.wrong_bits == 0, "a key came back with the wrong value");
        Ok(())
    }
}

/// Ours, with every default unless `TIERS` turns on T1 and T2, `TTL` gives entries an hour to
/// live, or `IDLE` an hour to idle.
pub(super) struct Ours<const TIERS: bool = false, const TTL: bool = false, const IDLE: bool = false>(
    pub(super) DualCacheFF<u64, u64, Hasher>,
);

pub(super) type OursWithTtl = Ours<false, true>;
pub(super) type OursWithIdle = Ours<false, false, true>;

impl<const TIERS: bool, const TTL: bool, const IDLE: bool> Cache for Ours<TIERS, TTL, IDLE> {
    fn new(capacity: usize) -> Self {
        let builder = DualCacheFF::builder().capacity(capacity).hasher(Hasher::default());
        let builder = if TIERS { builder.t1_slots(256).t2_slots(4096) } else { builder };
        let builder = if TTL { builder.time_to_live(Duration::from_secs(3600)) } else { builder };
        let builder = if IDLE { builder.time_to_idle(Duration::from_secs(3600)) } else { builder };
        Self(builder.build().expect("the options are valid"))
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.0.get(&key)
    }

    #[inline(always)]
    fn insert(&self, key: u64, value: u64) {
        self.0.insert(key, value);
    }

    #[inline(always)]
    fn get_or_insert(&self, key: u64) -> (u64, bool) {
        let mut is_hit = true;
        (self.0.get_or_insert_with(key, || (is_hit = false, value_of(key)).1), is_hit)
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

pub(super) type QuickCache = quick_cache::sync::Cache<u64, u64, UnitWeighter, Hasher>;

impl Cache for QuickCache {
    fn new(capacity: usize) -> Self {
        let (hasher, lifecycle) = (Hasher::default(), DefaultLifecycle::default());
        Self::with(capacity, capacity as u64, UnitWeighter, hasher, lifecycle)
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
        let load = || Ok::<_, Infallible>((is_hit = false, value_of(key)).1);
        let Ok(value) = self.get_or_insert_with(&key, load);
        (value, is_hit)
    }

    fn entries(&self) -> Option<usize> {
        Some(self.len())
    }
}

pub(super) struct LockedLru(Mutex<lru::LruCache<u64, u64, Hasher>>);

impl Cache for LockedLru {
    fn new(capacity: usize) -> Self {
        let capacity = NonZero::new(capacity).unwrap_or(NonZero::<usize>::MIN);
        Self(Mutex::new(lru::LruCache::with_hasher(capacity, Hasher::default())))
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.0.lock().expect("no holder panics").get(&key).copied()
    }

    #[inline(always)]
    fn insert(&self, key: u64, value: u64) {
        self.0.lock().expect("no holder panics").put(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.lock().expect("no holder panics").len())
    }
}

/// A map that is filled once and then only read, with no synchronisation at all.
pub(super) struct ReadOnlyMap(hashbrown::HashMap<u64, u64, Hasher>);

impl Cache for ReadOnlyMap {
    fn new(capacity: usize) -> Self {
        Self::filled(capacity, std::iter::empty())
    }

    fn filled(_capacity: usize, keys: impl Iterator<Item = u64>) -> Self {
        Self(keys.map(|key| (key, value_of(key))).collect())
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.0.get(&key).copied()
    }

    fn insert(&self, _key: u64, _value: u64) {
        unreachable!("the floor runs only workloads that never write");
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

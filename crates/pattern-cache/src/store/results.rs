//! Match results, by pattern and input. Both are compared in full on every hit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::{BuildHasher, Hasher};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::Counter;
use crossbeam_utils::CachePadded;
use foldhash::quality::RandomState;

use super::lru::{Item, Lru};
use super::{Budget, Clock, Departures, Reason, Stamp};
use crate::Config;
use crate::engine::{Identity, Slot};
use crate::sync::{Mutex, RwLock, SHARDS, lock, read, write};

/// What a search found.
pub(crate) enum Outcome {
    /// There is a match, and nobody has asked where.
    Matched,
    /// Every group, or nothing if there is no match.
    Groups(Box<[Slot]>),
}

impl Outcome {
    fn heap_bytes(&self) -> usize {
        match self {
            Self::Matched => 0,
            Self::Groups(slots) => size_of_val(&**slots),
        }
    }
}

/// A pattern and an input, hashed.
#[derive(Clone, Copy)]
pub(crate) struct Probe<'a> {
    pub(crate) hash: u64,
    identity: &'a Arc<Identity>,
    input: &'a [u8],
}

struct Record {
    hash: u64,
    last_used: AtomicU64,
    identity: Arc<Identity>,
    input: Box<[u8]>,
    outcome: Outcome,
}

impl Record {
    /// A pattern that was evicted and compiled again has a new identity, and the same results.
    #[inline]
    fn is(&self, probe: &Probe<'_>) -> bool {
        self.hash == probe.hash
            && *self.input == *probe.input
            && (Arc::ptr_eq(&self.identity, probe.identity)
                || self.identity.key == probe.identity.key)
    }
}

impl Item for Record {
    fn hash(&self) -> u64 {
        self.hash
    }

    fn last_used(&self) -> Stamp {
        self.last_used.load(Relaxed)
    }
}

pub(crate) struct Results {
    pub(crate) enabled: bool,
    max_input_bytes: usize,
    hasher: RandomState,
    pub(crate) clock: Clock,
    pub(crate) budget: Budget,
    pub(crate) hits: Counter,
    pub(crate) misses: Counter,
    shards: Box<[CachePadded<RwLock<Lru<Record>>>]>,
    evicted: Mutex<Departures>,
}

impl Results {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            enabled: config.enabled && config.result_cache_enabled,
            max_input_bytes: config.result_max_input_bytes,
            hasher: RandomState::default(),
            clock: Clock::new(),
            budget: Budget::new(config, config.result_target_bytes),
            hits: Counter::new(),
            misses: Counter::new(),
            shards: (0..SHARDS).map(|_| CachePadded::new(RwLock::new(Lru::default()))).collect(),
            evicted: Mutex::new(Departures::default()),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.iter().map(|shard| read(shard).len()).sum()
    }

    /// Whether results on `input` are cached at all.
    #[inline]
    pub(crate) fn accepts(&self, input: &[u8]) -> bool {
        self.enabled && input.len() <= self.max_input_bytes
    }

    #[inline]
    pub(crate) fn probe<'a>(&self, identity: &'a Arc<Identity>, input: &'a [u8]) -> Probe<'a> {
        let mut state = self.hasher.build_hasher();
        state.write(input);
        state.write_u64(identity.key.hash);
        Probe { hash: state.finish(), identity, input }
    }

    /// The table uses the top and bottom bits of the hash, so the shard comes from the middle.
    #[inline]
    fn shard(&self, hash: u64) -> &RwLock<Lru<Record>> {
        &self.shards[(hash >> 32) as usize & (SHARDS - 1)]
    }

    /// It is a miss if `extract` does not find what it needs in the stored outcome.
    #[inline]
    pub(crate) fn get<T>(
        &self,
        probe: &Probe<'_>,
        extract: impl FnOnce(&Outcome) -> Option<T>,
    ) -> Option<T> {
        let now = self.clock.coarse();
        let found = read(self.shard(probe.hash)).find(probe.hash, |r| r.is(probe)).and_then(|r| {
            if r.last_used() < now {
                r.last_used.store(now, Relaxed);
            }
            extract(&r.outcome)
        });
        if found.is_some() { &self.hits } else { &self.misses }.increment();
        found
    }

    /// Says whether the outcome is now stored.
    pub(crate) fn put(&self, probe: &Probe<'_>, outcome: Outcome) -> bool {
        let now = self.clock.tick();
        let mut shard = write(self.shard(probe.hash));
        if let Some(record) = shard.find_mut(probe.hash, |record| record.is(probe)) {
            *record.last_used.get_mut() = now;
            // Searches are deterministic, so all that a second outcome can add is the groups.
            if matches!(record.outcome, Outcome::Matched) {
                if !self.budget.try_charge(outcome.heap_bytes()) {
                    return false;
                }
                record.outcome = outcome;
            }
            return true;
        }

        // The identity is reserved for every record, and kept only by the first to point at it.
        let (own, shared) = (probe.input.len() + outcome.heap_bytes(), probe.identity.bytes());
        let (table, growth) = (shard.bytes(), shard.growth_bytes());
        if !self.budget.try_charge(own + shared + growth) {
            return false;
        }
        let is_first = probe.identity.results.fetch_add(1, Relaxed) == 0;
        shard.insert(Record {
            hash: probe.hash,
            last_used: AtomicU64::new(now),
            identity: Arc::clone(probe.identity),
            input: probe.input.into(),
            outcome,
        });
        self.budget.adjust(table + growth + if is_first { 0 } else { shared }, shard.bytes());
        true
    }

    /// Frees a record that has left its table, and returns the bytes that this released.
    fn discard(&self, record: Record) -> usize {
        let is_last = record.identity.results.fetch_sub(1, Relaxed) == 1;
        let shared = if is_last { record.identity.bytes() } else { 0 };
        let bytes = record.input.len() + record.outcome.heap_bytes() + shared;
        drop(record);
        self.budget.release(bytes);
        bytes
    }

    /// Evicts in order of last use: what was last used before `expiry`, and then more while the
    /// cache is above its target. It holds one shard's lock for one record at a time.
    pub(crate) fn evict(&self, expiry: Stamp, interrupted: impl Fn() -> bool) {
        let horizon = self.clock.tick();
        let reason = |oldest| match oldest < expiry {
            true => Some(Reason::Ttl),
            false => (oldest <= horizon && self.budget.excess() > 0).then_some(Reason::Lru),
        };
        let due = |oldest: Option<Stamp>, index| {
            oldest.filter(|&stamp| reason(stamp).is_some()).map(|stamp| Reverse((stamp, index)))
        };
        let fronts = self.shards.iter().enumerate();
        let mut fronts: BinaryHeap<_> =
            fronts.filter_map(|(index, shard)| due(read(shard).oldest(), index)).collect();

        while let Some(Reverse((oldest, index))) = fronts.pop()
            && let Some(reason) = reason(oldest)
            && !interrupted()
        {
            let mut shard = write(&self.shards[index]);
            let before = shard.bytes();
            let record = shard.step(horizon);
            let (after, oldest) = (shard.bytes(), shard.oldest());
            self.budget.adjust(before, after);
            drop(shard);
            if let Some(record) = record {
                let bytes = self.discard(record) + before.saturating_sub(after);
                lock(&self.evicted).add(reason, 1, bytes);
            }
            fronts.extend(due(oldest, index));
        }
    }

    pub(crate) fn clear(&self) {
        for shard in &self.shards {
            let records = mem::take(&mut *write(shard));
            let (entries, table) = (records.len(), records.bytes());
            let bytes: usize = records.into_items().map(|record| self.discard(record)).sum();
            self.budget.release(table);
            lock(&self.evicted).add(Reason::Cleared, entries, bytes + table);
        }
    }

    pub(crate) fn evicted(&self) -> Departures {
        *lock(&self.evicted)
    }

    pub(crate) fn reset_counts(&self) {
        self.hits.reset();
        self.misses.reset();
        *lock(&self.evicted) = Departures::default();
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::Options;
    use crate::engine::{Key, Program, Request};

    #[test]
    fn a_colliding_hash_is_not_taken_for_the_same_pattern_or_input() {
        let identity = |text, options| {
            Program::compile(&Key::new(&Request { text, options: &options }, 1)).unwrap().identity
        };
        let results = Results::new(&Config::default());
        let is_hit = |identity, input| {
            results.get(&Probe { hash: 7, identity, input }, |_| Some(())).is_some()
        };
        let [stored, again, other] = ["a", "a", "b"].map(|text| identity(text, Options::new()));
        let any_case = identity("a", Options::new().case_insensitive(true));
        assert!(results.put(&Probe { hash: 7, identity: &stored, input: b"a" }, Outcome::Matched));

        assert!(is_hit(&stored, b"a") && is_hit(&again, b"a"));
        assert!(!is_hit(&stored, b"b") && !is_hit(&other, b"a") && !is_hit(&any_case, b"a"));
    }
}

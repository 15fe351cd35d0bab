//! Match results, by pattern and input. Both are compared in full on every hit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::{BuildHasher, Hasher};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::Counter;
use crossbeam_utils::CachePadded;
use foldhash::quality::RandomState;

use super::doorkeeper::Doorkeeper;
use super::shard::{Probe, Record, Shard};
use super::{Alarm, Budget, Clock, Departures, Outcome, Reason, Stamp, nanos};
use crate::Config;
use crate::engine::Identity;
use crate::sync::{Mutex, RwLock, SHARDS, lock, read, write};

pub(crate) struct Results {
    pub(crate) enabled: bool,
    max_input_bytes: usize,
    ttl: u64,
    hasher: RandomState,
    /// Keeps out the answers of sets on inputs that come only once.
    pub(crate) doorkeeper: Doorkeeper,
    pub(crate) clock: Clock,
    pub(crate) budget: Budget,
    pub(crate) hits: Counter,
    pub(crate) misses: Counter,
    shards: Box<[CachePadded<RwLock<Shard>>]>,
    evicted: Mutex<Departures>,
}

impl Results {
    pub(crate) fn new(config: &Config, alarm: &Arc<Alarm>) -> Self {
        Self {
            enabled: config.enabled && config.result_cache_enabled,
            max_input_bytes: config.result_max_input_bytes,
            ttl: nanos(config.result_ttl),
            doorkeeper: Doorkeeper::default(),
            hasher: RandomState::default(),
            clock: Clock::new(alarm),
            budget: Budget::new(config, config.result_target_bytes),
            hits: Counter::new(),
            misses: Counter::new(),
            shards: (0..SHARDS).map(|_| CachePadded::new(RwLock::new(Shard::default()))).collect(),
            evicted: Mutex::new(Departures::default()),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.iter().map(|shard| read(shard).len()).sum()
    }

    /// Nothing expires before this.
    pub(crate) fn next_due(&self) -> Option<Stamp> {
        let oldest = self.shards.iter().filter_map(|shard| read(shard).oldest()).min()?;
        Some(oldest.saturating_add(self.ttl))
    }

    /// Whether results on `input` are cached at all.
    #[inline]
    pub(crate) fn accepts(&self, input: &[u8]) -> bool {
        self.enabled && input.len() <= self.max_input_bytes
    }

    /// `pattern_hash` is the identity's own, which a caller may have nearer to hand.
    #[inline]
    pub(crate) fn probe<'a>(
        &self,
        pattern: &'a Arc<Identity>,
        pattern_hash: u64,
        input: &'a [u8],
    ) -> Probe<'a> {
        let mut state = self.hasher.build_hasher();
        state.write(input);
        Probe { input_hash: state.finish(), input, pattern_hash, pattern }
    }

    /// The table uses the top and bottom bits of the hash, so the shard comes from the middle.
    #[inline]
    fn shard(&self, probe: &Probe<'_>) -> &RwLock<Shard> {
        &self.shards[(probe.input_hash >> 32) as usize & (SHARDS - 1)]
    }

    /// It is a miss if `extract` does not find what it needs in the stored outcome.
    #[inline]
    pub(crate) fn get<T>(
        &self,
        probe: &Probe<'_>,
        extract: impl FnOnce(&Outcome) -> Option<T>,
    ) -> Option<T> {
        let now = self.clock.coarse();
        let found = read(self.shard(probe)).get(probe, now).and_then(extract);
        if found.is_some() { &self.hits } else { &self.misses }.increment();
        found
    }

    /// Says whether the outcome is now stored.
    pub(crate) fn put(&self, pattern: &Arc<Identity>, input: &[u8], outcome: Outcome) -> bool {
        let (probe, now) = (&self.probe(pattern, pattern.key.hash, input), self.clock.tick());
        let mut shard = write(self.shard(probe));
        // Searches are deterministic, so all that a second outcome can add is the groups.
        match shard.get(probe, now) {
            Some(Outcome::Matched) => {
                let fits = self.budget.try_charge(outcome.heap_bytes());
                if fits {
                    shard.complete(probe, outcome);
                }
                return fits;
            }
            Some(_) => return true,
            None => {}
        }

        // Room for the identity is reserved every time, and kept by the first record to point at it.
        let identity = pattern.bytes();
        let (before, reserved) = (shard.bytes(), shard.growth_bytes(probe) + outcome.heap_bytes());
        if !self.budget.try_charge(reserved + identity) {
            return false;
        }
        shard.insert(probe, outcome, now);
        let kept = if pattern.results.fetch_add(1, Relaxed) == 0 { identity } else { 0 };
        self.budget.adjust(before + reserved + identity, shard.bytes() + kept);
        self.clock.alarm.ring();
        true
    }

    /// Frees a record that has left its shard. Returns the bytes of its identity, if that goes too.
    fn discard(&self, record: Record) -> usize {
        let is_last = record.pattern.results.fetch_sub(1, Relaxed) == 1;
        let bytes = if is_last { record.pattern.bytes() } else { 0 };
        drop(record);
        self.budget.adjust(bytes, 0);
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
            let (entries, own) = (records.len(), records.bytes());
            let identities: usize = records.into_records().map(|record| self.discard(record)).sum();
            self.budget.release(own);
            lock(&self.evicted).add(Reason::Cleared, entries, own + identities);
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

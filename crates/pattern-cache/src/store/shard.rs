//! One shard of the result cache, as plain single-threaded code.
//!
//! Results are grouped by input. A rule list asks many patterns about one input in a row, so this
//! stores the input once, and keeps the lookups in memory that the first of them has just read.
//! Each result still has its own time of last use, and leaves by itself.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use super::Stamp;
use super::recency::Recency;
use super::sizing::{growth_bytes, shrink};
use crate::engine::{Identity, Slot};

/// What a search found.
pub(crate) enum Outcome {
    /// There is a match, and nobody has asked where.
    Matched,
    /// Every group, or nothing if there is no match.
    Groups(Box<[Slot]>),
    /// The first member of a set that matches.
    First(Option<u32>),
    /// Every member of a set that matches.
    Members(Box<[u32]>),
}

impl Outcome {
    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::Matched | Self::First(_) => 0,
            Self::Members(members) => size_of_val(&**members),
            Self::Groups(slots) => size_of_val(&**slots),
        }
    }
}

/// A pattern and an input, with their hashes.
pub(crate) struct Probe<'a> {
    pub(crate) input_hash: u64,
    pub(super) input: &'a [u8],
    pub(super) pattern_hash: u64,
    pub(super) pattern: &'a Arc<Identity>,
}

pub(super) struct Record {
    pub(super) pattern: Arc<Identity>,
    pub(super) outcome: Outcome,
    last_used: AtomicU64,
}

impl Record {
    fn hash(&self) -> u64 {
        self.pattern.key.hash
    }

    /// A pattern that was evicted and compiled again has a new identity, and the same results.
    #[inline]
    fn is_for(&self, probe: &Probe<'_>) -> bool {
        Arc::ptr_eq(&self.pattern, probe.pattern) || self.pattern.is_like(probe.pattern)
    }
}

/// The results on one input. There is at least one.
struct Group {
    hash: u64,
    input: Box<[u8]>,
    /// Most inputs meet one pattern, and this spares them a table.
    first: Option<Record>,
    rest: HashTable<Record>,
}

impl Group {
    #[inline]
    fn is_for(&self, probe: &Probe<'_>) -> bool {
        self.hash == probe.input_hash && *self.input == *probe.input
    }

    #[inline(always)]
    fn find(&self, hash: u64, is: impl Fn(&Record) -> bool) -> Option<&Record> {
        let first = || self.first.as_ref().filter(|record| is(record));
        if self.rest.is_empty() { first() } else { self.rest.find(hash, &is).or_else(first) }
    }

    fn find_mut(&mut self, hash: u64, is: impl Fn(&Record) -> bool) -> Option<&mut Record> {
        self.rest.find_mut(hash, &is).or_else(|| self.first.as_mut().filter(|record| is(record)))
    }

    fn take(&mut self, hash: u64) -> Option<Record> {
        let Ok(found) = self.rest.find_entry(hash, |record| record.hash() == hash) else {
            return self.first.take_if(|record| record.hash() == hash);
        };
        let (record, _) = found.remove();
        shrink(&mut self.rest, Record::hash);
        Some(record)
    }

    fn bytes(&self) -> usize {
        self.input.len() + self.rest.allocation_size()
    }
}

#[derive(Default)]
pub(super) struct Shard {
    groups: HashTable<Group>,
    /// By the hashes of input and pattern. Results on which both collide share their places.
    recency: Recency<(u64, u64)>,
    /// What the groups and their outcomes hold.
    contents_bytes: usize,
}

impl Shard {
    pub(super) fn len(&self) -> usize {
        self.recency.len()
    }

    /// All that it holds, but for the patterns' identities.
    pub(super) fn bytes(&self) -> usize {
        self.groups.allocation_size() + self.recency.bytes() + self.contents_bytes
    }

    /// Finds a result, and counts that as a use.
    #[inline(always)]
    pub(super) fn get(&self, probe: &Probe<'_>, now: Stamp) -> Option<&Outcome> {
        let group = self.groups.find(probe.input_hash, |group| group.is_for(probe))?;
        let record = group.find(probe.pattern_hash, |record| record.is_for(probe))?;
        if record.last_used.load(Relaxed) < now {
            record.last_used.store(now, Relaxed);
        }
        Some(&record.outcome)
    }

    /// Replaces a stored [`Outcome::Matched`].
    pub(super) fn complete(&mut self, probe: &Probe<'_>, outcome: Outcome) {
        if let Some(group) = self.groups.find_mut(probe.input_hash, |group| group.is_for(probe))
            && let Some(record) = group.find_mut(probe.pattern_hash, |record| record.is_for(probe))
        {
            self.contents_bytes += outcome.heap_bytes();
            record.outcome = outcome;
        }
    }

    /// The most that [`insert`](Self::insert) adds to [`bytes`](Self::bytes), beside the outcome.
    pub(super) fn growth_bytes(&self, probe: &Probe<'_>) -> usize {
        self.recency.growth_bytes()
            + match self.groups.find(probe.input_hash, |group| group.is_for(probe)) {
                None => growth_bytes(&self.groups) + probe.input.len(),
                Some(Group { first: None, .. }) => 0,
                Some(Group { rest, .. }) => growth_bytes(rest),
            }
    }

    /// Adds a result that is not here.
    pub(super) fn insert(&mut self, probe: &Probe<'_>, outcome: Outcome, now: Stamp) {
        self.recency.push((probe.input_hash, probe.pattern_hash), now);
        self.contents_bytes += outcome.heap_bytes();
        let record = Record { pattern: Arc::clone(probe.pattern), outcome, last_used: now.into() };
        match self.groups.find_mut(probe.input_hash, |group| group.is_for(probe)) {
            Some(Group { first: first @ None, .. }) => *first = Some(record),
            Some(Group { rest, .. }) => {
                self.contents_bytes -= rest.allocation_size();
                rest.insert_unique(probe.pattern_hash, record, Record::hash);
                self.contents_bytes += rest.allocation_size();
            }
            None => {
                let (hash, input) = (probe.input_hash, probe.input.into());
                let group = Group { hash, input, first: Some(record), rest: HashTable::new() };
                self.contents_bytes += group.bytes();
                self.groups.insert_unique(hash, group, |group| group.hash);
            }
        }
    }

    pub(super) fn oldest(&self) -> Option<Stamp> {
        self.recency.oldest()
    }

    /// One [`Recency::step`] towards the least recently used result.
    pub(super) fn step(&mut self, horizon: Stamp) -> Option<Record> {
        fn record(group: &Group, (input, pattern): (u64, u64)) -> Option<&Record> {
            group.find(pattern, |record| record.hash() == pattern).filter(|_| group.hash == input)
        }
        let key = self.recency.step(horizon, |key| {
            let record = self.groups.iter_hash(key.0).find_map(|group| record(group, key))?;
            Some(record.last_used.load(Relaxed))
        })?;

        let mut found = self.groups.find_entry(key.0, |group| record(group, key).is_some()).ok()?;
        let group = found.get_mut();
        let before = group.bytes();
        let record = group.take(key.1)?;
        self.contents_bytes -= before + record.outcome.heap_bytes();
        if group.first.is_none() && group.rest.is_empty() {
            found.remove();
            shrink(&mut self.groups, |group| group.hash);
        } else {
            self.contents_bytes += group.bytes();
        }
        Some(record)
    }

    pub(super) fn into_records(self) -> impl Iterator<Item = Record> {
        self.groups.into_iter().flat_map(|group| group.first.into_iter().chain(group.rest))
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::Options;
    use crate::engine::{Key, Program, Request};

    fn identity(text: &str, options: Options, hash: u64) -> Arc<Identity> {
        Program::compile(&Key::new(&Request { text, options: &options }, hash)).unwrap().identity
    }

    fn probe<'a>(pattern: &'a Arc<Identity>, input: &'a [u8], input_hash: u64) -> Probe<'a> {
        Probe { input_hash, input, pattern_hash: pattern.key.hash, pattern }
    }

    #[test]
    fn a_colliding_hash_is_not_taken_for_the_same_pattern_or_input() {
        let [stored, again, other] = ["a", "a", "b"].map(|text| identity(text, Options::new(), 1));
        let any_case = identity("a", Options::new().case_insensitive(true), 1);
        let mut shard = Shard::default();
        shard.insert(&probe(&stored, b"a", 7), Outcome::Matched, 1);

        let is_hit = |pattern, input| shard.get(&probe(pattern, input, 7), 1).is_some();
        assert!(is_hit(&stored, b"a") && is_hit(&again, b"a"));
        assert!(!is_hit(&stored, b"b") && !is_hit(&other, b"a") && !is_hit(&any_case, b"a"));

        shard.insert(&probe(&other, b"a", 7), Outcome::Matched, 2);
        shard.insert(&probe(&stored, b"b", 7), Outcome::Matched, 3);
        assert_eq!((0..10).filter_map(|_| shard.step(9)).count(), 3);
        assert_eq!(shard.bytes(), 0);
    }

    #[test]
    fn results_that_share_an_input_leave_one_by_one_in_the_order_of_an_exact_lru_list() {
        let mut rng = fastrand::Rng::with_seed(3);
        let patterns = (0..40).map(|n| identity(&n.to_string(), Options::new(), rng.u64(..)));
        let patterns: Vec<_> = patterns.collect();
        let inputs: Vec<_> = (0..6).map(|len| (vec![0; len], rng.u64(..))).collect();
        let probe = |(p, i): (usize, usize)| probe(&patterns[p], &inputs[i].0, inputs[i].1);
        let (mut shard, mut list) = (Shard::default(), Vec::new());
        for now in 1..30_000 {
            // Spells of filling and of draining, so that the tables grow and shrink.
            if !list.is_empty() && rng.u8(..10) < [1, 8][now as usize / 1000 % 2] {
                while shard.step(now).is_none() {}
                assert!(shard.get(&probe(list.remove(0)), now).is_none());
                assert_eq!(shard.bytes() == 0, list.is_empty());
                continue;
            }
            let key = (rng.usize(..40), rng.usize(..6));
            assert_eq!(shard.get(&probe(key), now).is_some(), list.contains(&key));
            if !list.contains(&key) {
                let outcome = Outcome::Groups(vec![None; key.0].into());
                let most = shard.bytes() + shard.growth_bytes(&probe(key)) + outcome.heap_bytes();
                shard.insert(&probe(key), outcome, now);
                assert!(shard.bytes() <= most);
            }
            list.retain(|&other| other != key);
            list.push(key);
            assert_eq!(shard.len(), list.len());
        }
    }
}

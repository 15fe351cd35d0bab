//! The shared table of patterns. A thread comes here only when it has no replica of a pattern.
//!
//! An entry is *stored*, *leaving*, *deferred* or in none of the tables, and moves only under the
//! one lock. Evicting takes three steps:
//!
//! 1. `unlink` makes it leaving, and clears `stored`.
//! 2. The evictor visits every thread and drops its replica, with the lease in it. A thread makes
//!    a replica only inside its slot's guard, having seen `stored` there. That guard either ends
//!    before the visit, or sees step 1. So no replica survives.
//! 3. `settle` counts the leases. Any that remain are users', and make the entry deferred.
//!
//! Dropping the last lease calls `release`, which takes the lock. Either `settle` sees no lease, or
//! `release` runs after it and finds the entry deferred. A request at any point revives the entry.
//!
//! Nothing is compiled, logged or freed under the lock, and it is never held during a visit.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use hashbrown::HashTable;

use super::deferred::{Deferred, DeferredCounts};
use super::stored::Stored;
use super::{Alarm, Budget, Clock, Departures, Entry, Reason, Stamp, nanos, shrink};
use crate::Config;
use crate::engine::{Key, Request};
use crate::sync::{Mutex, lock};

pub(crate) struct Patterns {
    pub(crate) clock: Clock,
    /// Covers stored and leaving entries, the table, and the threads' replicas with their scratch.
    pub(crate) budget: Budget,
    ttl: u64,
    deferred_ttl: u64,
    state: CachePadded<Mutex<State>>,
}

#[derive(Default)]
struct State {
    stored: Stored,
    leaving: HashTable<Arc<Entry>>,
    deferred: Deferred,
    compiling: Vec<Arc<Flight>>,
    evicted: Departures,
    moved: Departures,
}

/// One compilation. The thread that holds the mutex does it, and the rest wait there.
struct Flight {
    key: Key,
    entry: Mutex<Option<Arc<Entry>>>,
}

pub(crate) enum Found {
    Cached(Arc<Entry>),
    Compiled(Arc<Entry>),
}

/// An entry on its way out, between `unlink` and `settle`.
pub(crate) struct Victim {
    pub(crate) entry: Arc<Entry>,
    /// What its leaving frees.
    pub(crate) bytes: usize,
    /// What remembering it takes.
    pub(crate) ghost_bytes: usize,
    reason: Reason,
}

pub(crate) struct PatternCounts {
    pub(crate) entries: usize,
    pub(crate) evicted: Departures,
    /// Those of the evicted that became deferred.
    pub(crate) moved: Departures,
    pub(crate) deferred: DeferredCounts,
}

impl Patterns {
    pub(crate) fn new(config: &Config, alarm: &Arc<Alarm>) -> Self {
        Self {
            clock: Clock::new(alarm),
            budget: Budget::new(config, config.pattern_target_bytes),
            ttl: nanos(config.pattern_ttl),
            deferred_ttl: nanos(config.deferred_ttl),
            state: CachePadded::new(Mutex::new(State::default())),
        }
    }

    pub(crate) fn len(&self) -> usize {
        lock(&self.state).stored.len()
    }

    /// The stored entry, without counting that as a use.
    pub(crate) fn peek(&self, hash: u64, request: &Request<'_>) -> Option<Arc<Entry>> {
        lock(&self.state).stored.find(hash, |entry| entry.key.is(request)).cloned()
    }

    /// A sweep has nothing to do before this, unless the budget is above its target.
    pub(crate) fn next_due(&self) -> Option<Stamp> {
        let state = lock(&self.state);
        let expiry = state.stored.oldest().map(|oldest| oldest.saturating_add(self.ttl));
        let trials = state.stored.has_trials().then_some(0);
        [expiry, trials, state.deferred.next_due()].into_iter().flatten().min()
    }

    pub(crate) fn find_or_compile(&self, hash: u64, request: &Request<'_>) -> Found {
        let mut state = lock(&self.state);
        if let Some(entry) = self.find(&mut state, hash, request) {
            return Found::Cached(entry);
        }
        let flight = state.compiling.iter().find(|f| f.key.hash == hash && f.key.is(request));
        let flight = flight.cloned().unwrap_or_else(|| {
            let flight = Arc::new(Flight { key: Key::new(request, hash), entry: Mutex::new(None) });
            state.compiling.push(Arc::clone(&flight));
            flight
        });
        drop(state);

        // If a compilation panics, the next thread finds no entry here and tries for itself.
        let mut outcome = lock(&flight.entry);
        if let Some(entry) = &*outcome {
            return Found::Cached(Arc::clone(entry));
        }
        let entry = outcome.insert(Arc::new(Entry::compile(flight.key.clone())));
        let mut state = lock(&self.state);
        state.compiling.retain(|other| !Arc::ptr_eq(other, &flight));
        self.store(&mut state, entry, entry.bytes());
        Found::Compiled(Arc::clone(entry))
    }

    /// Looks in every table, and revives an entry that is not stored if there is room.
    fn find(&self, state: &mut State, hash: u64, request: &Request<'_>) -> Option<Arc<Entry>> {
        let is = |entry: &Arc<Entry>| entry.key.is(request);
        if let Some(entry) = state.stored.find(hash, is) {
            entry.touch(self.clock.coarse());
            return Some(Arc::clone(entry));
        }
        if let Some(entry) = state.leaving.find(hash, is).cloned() {
            if self.store(state, &entry, 0) {
                state.stop_leaving(&entry);
            }
            return Some(entry);
        }
        let entry = Arc::clone(state.deferred.find(hash, request)?);
        if self.store(state, &entry, entry.bytes()) {
            state.deferred.remove(&entry);
        }
        Some(entry)
    }

    /// Stores `entry`, of which `unpaid` bytes are not yet in the budget, if it fits.
    fn store(&self, state: &mut State, entry: &Arc<Entry>, unpaid: usize) -> bool {
        let (table, growth) = (state.stored.bytes(), state.stored.growth_bytes());
        if !self.budget.try_charge(unpaid + growth) {
            return false;
        }
        entry.touch(self.clock.tick());
        entry.stored.store(true, Relaxed);
        state.stored.insert(Arc::clone(entry), &self.budget);
        self.budget.adjust(table + growth, state.stored.bytes());
        self.clock.alarm.ring();
        true
    }

    /// Adds to an entry's size. Returns false if it is stored, and is now larger than the target or
    /// has taken the budget past the ceiling.
    pub(crate) fn grow(&self, entry: &Arc<Entry>, bytes: usize) -> bool {
        let mut state = lock(&self.state);
        entry.bytes.fetch_add(bytes, Relaxed);
        let leaving = state.leaving.find(entry.key.hash, |other| Arc::ptr_eq(other, entry));
        if entry.is_stored() || leaving.is_some() {
            self.budget.adjust(0, bytes);
        } else if state.deferred.contains(entry) {
            state.deferred.counts.bytes += bytes;
        }
        self.clock.alarm.ring();
        let budget = &self.budget;
        !entry.is_stored()
            || (budget.used() <= budget.ceiling() && entry.bytes() <= budget.target())
    }

    /// Unlinks the least recently used entry, if it was last used before `cutoff`.
    pub(crate) fn unlink_oldest(
        &self,
        cutoff: Stamp,
        horizon: Stamp,
        reason: Reason,
    ) -> Option<Victim> {
        loop {
            let mut state = lock(&self.state);
            state.stored.oldest().filter(|&oldest| oldest < cutoff)?;
            if let Some(entry) = self.change(&mut state, |stored| stored.step(horizon)) {
                return Some(self.depart(&mut state, entry, reason));
            }
        }
    }

    pub(crate) fn unlink(&self, entry: &Arc<Entry>, reason: Reason) -> Option<Victim> {
        let mut state = lock(&self.state);
        let entry = self.change(&mut state, |stored| stored.remove(entry))?;
        Some(self.depart(&mut state, entry, reason))
    }

    /// Ends the newcomers' trials, and unlinks those that failed if room is needed.
    pub(crate) fn unlink_unproven(&self, horizon: Stamp) -> Vec<Victim> {
        let mut state = lock(&self.state);
        if !state.stored.has_trials() {
            return Vec::new();
        }
        let failed = self.change(&mut state, |stored| stored.judge(horizon, &self.budget));
        failed.into_iter().map(|entry| self.depart(&mut state, entry, Reason::Lru)).collect()
    }

    /// Sets the target, and unlinks the entries that are each larger than it.
    pub(crate) fn retarget(&self, bytes: usize) -> Vec<Victim> {
        self.budget.set_target(bytes);
        let mut state = lock(&self.state);
        self.change(&mut state, |stored| stored.fit_ghosts(&self.budget));
        let large: Vec<_> = state.stored.iter().filter(|e| e.bytes() > bytes).cloned().collect();
        drop(state);
        large.iter().filter_map(|entry| self.unlink(entry, Reason::Lru)).collect()
    }

    pub(crate) fn unlink_all(&self) -> Vec<Victim> {
        let mut state = lock(&self.state);
        let all = self.change(&mut state, mem::take);
        all.into_entries().map(|entry| self.depart(&mut state, entry, Reason::Cleared)).collect()
    }

    /// Makes an entry leaving, once it is out of the stored table.
    fn depart(&self, state: &mut State, entry: Arc<Entry>, reason: Reason) -> Victim {
        let before = state.stored.bytes();
        if reason == Reason::Lru {
            self.change(state, |stored| stored.remember(&entry, &self.budget));
        }
        let ghost_bytes = state.stored.bytes().saturating_sub(before);
        entry.stored.store(false, Relaxed);
        state.leaving.insert_unique(entry.key.hash, Arc::clone(&entry), |entry| entry.key.hash);
        Victim { bytes: entry.bytes_with_replicas(), ghost_bytes, entry, reason }
    }

    /// Keeps the budget in step with the table's own size.
    fn change<R>(&self, state: &mut State, f: impl FnOnce(&mut Stored) -> R) -> R {
        let before = state.stored.bytes();
        let result = f(&mut state.stored);
        self.budget.adjust(before, state.stored.bytes());
        result
    }

    /// Ends an eviction, once no thread has a replica.
    pub(crate) fn settle(&self, Victim { entry, bytes, reason, .. }: Victim) {
        let mut state = lock(&self.state);
        if !state.stop_leaving(&entry) {
            return;
        }
        self.budget.release(entry.bytes());
        state.evicted.add(reason, 1, bytes);
        if entry.leases.load(Relaxed) > 0 {
            state.moved.add(reason, 1, bytes);
            state.deferred.insert(entry, self.clock.exact().saturating_add(self.deferred_ttl));
            self.clock.alarm.ring();
        }
    }

    /// Called when an entry's lease count has reached zero.
    pub(crate) fn release(&self, entry: &Arc<Entry>) {
        let mut state = lock(&self.state);
        if entry.leases.load(Relaxed) == 0 && state.deferred.remove(entry) {
            state.deferred.counts.released.add(1, entry.bytes());
        }
    }

    /// Forgets the deferred entries whose time has run out unused, and returns them to be reported.
    pub(crate) fn take_leaks(&self, now: Stamp) -> Vec<Arc<Entry>> {
        let mut state = lock(&self.state);
        state.deferred.renew_used(now, now.saturating_add(self.deferred_ttl));
        let leaks = state.deferred.take_due(now);
        state.deferred.counts.leaked.add(leaks.len(), leaks.iter().map(|e| e.bytes()).sum());
        leaks
    }

    pub(crate) fn clear_deferred(&self) {
        let forgotten = lock(&self.state).deferred.take_due(Stamp::MAX);
        drop(forgotten);
    }

    pub(crate) fn counts(&self) -> PatternCounts {
        let state = lock(&self.state);
        PatternCounts {
            entries: state.stored.len(),
            evicted: state.evicted,
            moved: state.moved,
            deferred: state.deferred.counts,
        }
    }

    pub(crate) fn reset_counts(&self) {
        let state = &mut *lock(&self.state);
        (state.evicted, state.moved) = Default::default();
        (state.deferred.counts.released, state.deferred.counts.leaked) = Default::default();
    }
}

impl State {
    /// Says whether `entry` was leaving.
    fn stop_leaving(&mut self, entry: &Arc<Entry>) -> bool {
        let found = self.leaving.find_entry(entry.key.hash, |other| Arc::ptr_eq(other, entry));
        let was_leaving = found.map(|found| drop(found.remove())).is_ok();
        shrink(&mut self.leaving, |entry| entry.key.hash);
        was_leaving
    }
}

//! The stored patterns, and the order in which they leave.
//!
//! The order is least recently used first, but for two kinds of newcomer, which are *on trial*
//! until the next sweep:
//!
//! - One that was evicted before. In a loop over more patterns than fit, it would push out just
//!   the pattern that is needed next. So it takes a place only from a pattern that has gone unused
//!   for the whole time between its own last two uses. A loop then keeps a fixed part stored, and
//!   a working set that has moved on gives way at the newcomers' second use.
//! - One that is so large that it would push out many. It must be used a second time first.

use std::mem;
use std::sync::Arc;

use hashbrown::HashTable;

use super::ghosts::Ghosts;
use super::recency::Recency;
use super::sizing::{growth_bytes, shrink};
use super::{Budget, Entry, Stamp};

/// A large pattern is this many times the mean, and more than this fraction of the target.
const LARGE_OVER_MEAN: usize = 4;
const LARGE_FRACTION: usize = 64;
/// The call that compiles a pattern stamps it for about this long, and longer if it is large.
const FIRST_USE_NANOS: u64 = 1_000_000;
const FIRST_USE_NANOS_PER_BYTE: u64 = 10;

/// Entries whose hashes collide share their places in the queue, which can only blur their order.
#[derive(Default)]
pub(super) struct Stored {
    table: HashTable<Arc<Entry>>,
    /// Every entry that is not on trial.
    recency: Recency<u64>,
    trials: Vec<Trial>,
    ghosts: Ghosts,
}

struct Trial {
    entry: Arc<Entry>,
    /// The last use before it was stored, or zero if none is known.
    previous: Stamp,
    /// A later stamp is a second use.
    first_use_ends: Stamp,
}

impl Stored {
    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    /// The heap held by the tables and the queues themselves.
    pub(super) fn bytes(&self) -> usize {
        let trials = self.trials.capacity() * size_of::<Trial>();
        self.table.allocation_size() + self.recency.bytes() + trials + self.ghosts.bytes()
    }

    /// The most that the next insertion adds to [`bytes`](Self::bytes).
    pub(super) fn growth_bytes(&self) -> usize {
        let is_full = self.trials.len() == self.trials.capacity();
        let trials = if is_full { self.trials.len().max(4) * size_of::<Trial>() } else { 0 };
        growth_bytes(&self.table) + self.recency.growth_bytes().max(trials)
    }

    pub(super) fn find(&self, hash: u64, is: impl Fn(&Arc<Entry>) -> bool) -> Option<&Arc<Entry>> {
        self.table.find(hash, is)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Arc<Entry>> {
        self.table.iter()
    }

    /// `entry` has been stamped, and charged to `budget`.
    pub(super) fn insert(&mut self, entry: Arc<Entry>, budget: &Budget) {
        let (bytes, now, target) = (entry.bytes(), entry.last_used(), budget.target());
        let mean = budget.used().saturating_sub(bytes).checked_div(self.len()).unwrap_or(bytes);
        let is_large = bytes / LARGE_OVER_MEAN > mean && bytes > target / LARGE_FRACTION;
        match self.ghosts.take(entry.key.hash).or((is_large || bytes > target).then_some(0)) {
            Some(previous) => {
                let first_use_ends =
                    now + FIRST_USE_NANOS + bytes as u64 * FIRST_USE_NANOS_PER_BYTE;
                self.trials.push(Trial { entry: Arc::clone(&entry), previous, first_use_ends });
            }
            None => self.recency.push(entry.key.hash, now),
        }
        self.table.insert_unique(entry.key.hash, entry, |entry| entry.key.hash);
    }

    /// No entry that is not on trial was last used before this.
    pub(super) fn oldest(&self) -> Option<Stamp> {
        self.recency.oldest()
    }

    pub(super) fn has_trials(&self) -> bool {
        !self.trials.is_empty()
    }

    /// Ends every trial. Removes those that failed, as far as `budget` needs the room, and
    /// queues the rest.
    pub(super) fn judge(&mut self, horizon: Stamp, budget: &Budget) -> Vec<Arc<Entry>> {
        let (mut wanted, target, mut failed) = (budget.excess(), budget.target(), Vec::new());
        let mut trials = mem::take(&mut self.trials);
        let last_used = |hash| Self::last_used(&self.table, hash);
        let oldest = if wanted > 0 { self.recency.settle(horizon, last_used) } else { None };
        trials.sort_by_key(|trial| trial.entry.bytes());
        for Trial { entry, previous, first_use_ends } in trials.into_iter().rev() {
            let is_unproven =
                entry.last_used() <= first_use_ends && oldest.is_some_and(|used| used > previous);
            if wanted > 0 && (is_unproven || entry.bytes() > target) {
                wanted = wanted.saturating_sub(entry.bytes_with_replicas());
                failed.extend(self.take(entry.key.hash, |other| Arc::ptr_eq(other, &entry)));
            } else {
                self.recency.push(entry.key.hash, entry.last_used().min(horizon));
            }
        }
        failed
    }

    /// Notes the last use of an entry that was evicted for room.
    pub(super) fn remember(&mut self, entry: &Entry, budget: &Budget) {
        if !self.table.is_empty() {
            self.ghosts.insert(entry.key.hash, entry.last_used(), budget.target());
        }
    }

    pub(super) fn fit_ghosts(&mut self, budget: &Budget) {
        self.ghosts.fit(budget.target());
    }

    /// One [`Recency::step`] towards the least recently used entry.
    pub(super) fn step(&mut self, horizon: Stamp) -> Option<Arc<Entry>> {
        let hash = self.recency.step(horizon, |hash| Self::last_used(&self.table, hash))?;
        self.take(hash, |entry| entry.key.hash == hash)
    }

    pub(super) fn remove(&mut self, entry: &Arc<Entry>) -> Option<Arc<Entry>> {
        let trial = self.trials.iter().position(|trial| Arc::ptr_eq(&trial.entry, entry));
        let entry = self.take(entry.key.hash, |other| Arc::ptr_eq(other, entry))?;
        match trial {
            Some(index) => drop(self.trials.swap_remove(index)),
            None => self.recency.remove(entry.key.hash),
        }
        self.trials.shrink_to(2 * self.trials.len());
        Some(entry)
    }

    pub(super) fn into_entries(self) -> impl Iterator<Item = Arc<Entry>> {
        self.table.into_iter()
    }

    fn last_used(table: &HashTable<Arc<Entry>>, hash: u64) -> Option<Stamp> {
        Some(table.find(hash, |entry| entry.key.hash == hash)?.last_used())
    }

    fn take(&mut self, hash: u64, is: impl Fn(&Arc<Entry>) -> bool) -> Option<Arc<Entry>> {
        let (entry, _) = self.table.find_entry(hash, is).ok()?.remove();
        shrink(&mut self.table, |entry| entry.key.hash);
        if self.table.is_empty() {
            self.ghosts = Ghosts::default();
        }
        Some(entry)
    }
}

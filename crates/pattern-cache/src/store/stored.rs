//! The stored patterns, by key and by last use.

use std::sync::Arc;

use hashbrown::HashTable;

use super::recency::Recency;
use super::sizing::{growth_bytes, shrink};
use super::{Entry, Stamp};

/// Entries whose hashes collide share their places in the queue, which can only blur their order.
#[derive(Default)]
pub(super) struct Stored {
    table: HashTable<Arc<Entry>>,
    recency: Recency<u64>,
}

impl Stored {
    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    /// The heap held by the table and the queue themselves.
    pub(super) fn bytes(&self) -> usize {
        self.table.allocation_size() + self.recency.bytes()
    }

    /// The most that the next insertion adds to [`bytes`](Self::bytes).
    pub(super) fn growth_bytes(&self) -> usize {
        growth_bytes(&self.table) + self.recency.growth_bytes()
    }

    pub(super) fn find(&self, hash: u64, is: impl Fn(&Arc<Entry>) -> bool) -> Option<&Arc<Entry>> {
        self.table.find(hash, is)
    }

    pub(super) fn insert(&mut self, entry: Arc<Entry>) {
        self.recency.push(entry.key.hash, entry.last_used());
        self.table.insert_unique(entry.key.hash, entry, |entry| entry.key.hash);
    }

    pub(super) fn oldest(&self) -> Option<Stamp> {
        self.recency.oldest()
    }

    /// One [`Recency::step`] towards the least recently used entry.
    pub(super) fn step(&mut self, horizon: Stamp) -> Option<Arc<Entry>> {
        let last_used = |hash| Some(self.table.find(hash, |e| e.key.hash == hash)?.last_used());
        let hash = self.recency.step(horizon, last_used)?;
        self.take(hash, |entry| entry.key.hash == hash)
    }

    pub(super) fn remove(&mut self, entry: &Arc<Entry>) -> Option<Arc<Entry>> {
        let entry = self.take(entry.key.hash, |other| Arc::ptr_eq(other, entry))?;
        self.recency.remove(entry.key.hash);
        Some(entry)
    }

    pub(super) fn into_entries(self) -> impl Iterator<Item = Arc<Entry>> {
        self.table.into_iter()
    }

    fn take(&mut self, hash: u64, is: impl Fn(&Arc<Entry>) -> bool) -> Option<Arc<Entry>> {
        let (entry, _) = self.table.find_entry(hash, is).ok()?.remove();
        shrink(&mut self.table, |entry| entry.key.hash);
        Some(entry)
    }
}

//! Patterns that were evicted while users held them.

use std::sync::Arc;

use hashbrown::HashTable;

use super::{Entry, Freed, Stamp, shrink};
use crate::engine::Request;

struct Held {
    entry: Arc<Entry>,
    /// When it becomes a leak, unless it has been used.
    due: Stamp,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct DeferredCounts {
    pub(crate) entries: usize,
    pub(crate) bytes: usize,
    /// Left when the last handle dropped.
    pub(crate) released: Freed,
    /// Forgotten when their time ran out.
    pub(crate) leaked: Freed,
}

#[derive(Default)]
pub(super) struct Deferred {
    table: HashTable<Held>,
    /// Nothing is due before this, so most sweeps need not look.
    next_due: Stamp,
    pub(super) counts: DeferredCounts,
}

impl Deferred {
    pub(super) fn insert(&mut self, entry: Arc<Entry>, due: Stamp) {
        entry.take_unstored_use();
        self.next_due = self.next_due.min(due);
        self.counts.entries += 1;
        self.counts.bytes += entry.bytes();
        self.table.insert_unique(entry.key.hash, Held { entry, due }, |held| held.entry.key.hash);
    }

    pub(super) fn find(&self, hash: u64, request: &Request<'_>) -> Option<&Arc<Entry>> {
        self.table.find(hash, |held| held.entry.key.is(request)).map(|held| &held.entry)
    }

    pub(super) fn contains(&self, entry: &Arc<Entry>) -> bool {
        self.table.find(entry.key.hash, |held| Arc::ptr_eq(&held.entry, entry)).is_some()
    }

    /// Says whether `entry` was here.
    pub(super) fn remove(&mut self, entry: &Arc<Entry>) -> bool {
        let found = self.table.find_entry(entry.key.hash, |held| Arc::ptr_eq(&held.entry, entry));
        let Ok(found) = found else { return false };
        found.remove();
        self.deduct(entry);
        true
    }

    /// Nothing is due before this.
    pub(super) fn next_due(&self) -> Option<Stamp> {
        (!self.table.is_empty()).then_some(self.next_due)
    }

    /// Gives until `later` to the entries that are due by `now`, and have been used.
    pub(super) fn renew_used(&mut self, now: Stamp, later: Stamp) {
        if now < self.next_due {
            return;
        }
        for held in &mut self.table {
            if held.due <= now && held.entry.take_unstored_use() {
                held.due = later;
            }
        }
    }

    /// Removes the entries that are due by `now`.
    pub(super) fn take_due(&mut self, now: Stamp) -> Vec<Arc<Entry>> {
        if now < self.next_due {
            return Vec::new();
        }
        let due = self.table.extract_if(|held| held.due <= now);
        let due: Vec<_> = due.map(|held| held.entry).collect();
        due.iter().for_each(|entry| self.deduct(entry));
        self.next_due = self.table.iter().map(|held| held.due).min().unwrap_or(Stamp::MAX);
        due
    }

    fn deduct(&mut self, entry: &Entry) {
        self.counts.entries -= 1;
        self.counts.bytes -= entry.bytes();
        shrink(&mut self.table, |held| held.entry.key.hash);
    }
}

//! A locked shard: every change to the index is made through one.
//!
//! While the lock is held nobody else can unlink the shard's table or nodes, and what the holder
//! unlinks is not freed before the lock is released, so it needs no pin.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::sync::atomic::Ordering::{Relaxed, Release};

use cache_metrics::Cause;

use super::journal::Journal;
use super::table::{RetiredTable, Slot, Table, WAYS};
use super::{Backlog, Change, Index, Tier};
use crate::hash::KeyHash;
use crate::id::Id;
use crate::load::Loads;
use crate::node::{Husks, Node, NodeRef, Owned, Retired};
use crate::sync::MutexGuard;

// Loads, in hundredths of a table's slots.
const GROW_ABOVE: usize = 68;
const LOAD_WHEN_FULL: usize = 50;
const LOAD_AFTER_RESIZE: usize = 34;
const SHRINK_BELOW: usize = 8;

// In this order so that an overwrite touches as few cache lines as it can.
#[repr(C)]
pub(super) struct ShardState<K, V> {
    journal: Journal<K, V>,
    /// The entry written last, which eviction passes over while it can.
    latest: Option<Id>,
    loads: Loads<K, V>,
    husks: Husks<K, V>,
    len: usize,
    free_ids: Vec<Id>,
    /// A shard's ids are those that equal its number, modulo the number of shards.
    next_id: u32,
}

impl<K, V> ShardState<K, V> {
    pub(super) fn new(number: usize) -> Self {
        Self {
            journal: Journal::new(),
            latest: None,
            loads: Loads::new(),
            husks: Husks::default(),
            len: 0,
            free_ids: Vec::new(),
            next_id: number as u32,
        }
    }
}

/// An entry's place. It is good only with the [`Shard`] that found it, until that shard changes.
pub(crate) struct Found<K, V> {
    slot: Slot,
    node: *mut Node<K, V>,
}

pub(crate) struct Shard<'a, K, V> {
    index: &'a Index<K, V>,
    number: usize,
    state: MutexGuard<'a, ShardState<K, V>>,
}

impl<'a, K, V> Shard<'a, K, V> {
    #[inline]
    pub(super) fn new(
        index: &'a Index<K, V>,
        number: usize,
        state: MutexGuard<'a, ShardState<K, V>>,
    ) -> Self {
        Self { index, number, state }
    }

    #[inline]
    pub(crate) fn find(
        &self,
        hash: KeyHash,
        mut wanted: impl FnMut(NodeRef<'_, K, V>) -> bool,
    ) -> Option<Found<K, V>> {
        // SAFETY: the lock keeps the nodes.
        let found = unsafe { self.table().find(hash, |node| wanted(node)) };
        found.map(|(slot, node)| Found { slot, node: node.as_ptr() })
    }

    #[inline]
    pub(crate) fn find_id(&self, hash: KeyHash, id: Id) -> Option<Found<K, V>> {
        self.find(hash, |node| node.id() == id)
    }

    #[inline]
    pub(crate) fn node(&self, found: &Found<K, V>) -> NodeRef<'_, K, V> {
        // SAFETY: `find` returned this node under the lock, which is still held.
        unsafe { NodeRef::new(found.node).unwrap_unchecked() }
    }

    /// The hash and id of every entry.
    pub(crate) fn list(&self) -> Vec<(KeyHash, Id)> {
        let mut entries = Vec::with_capacity(self.state.len);
        // SAFETY: the lock keeps the nodes.
        entries.extend(unsafe { self.table().nodes() }.map(|node| (node.hash(), node.id())));
        entries
    }

    #[inline]
    pub(crate) fn loads(&mut self) -> &mut Loads<K, V> {
        &mut self.state.loads
    }

    #[inline]
    pub(crate) fn husks(&mut self) -> &mut Husks<K, V> {
        &mut self.state.husks
    }

    pub(crate) fn is_latest(&self, id: Id) -> bool {
        self.state.latest == Some(id)
    }

    /// False only when the cache holds about two billion entries.
    #[inline]
    pub(crate) fn has_spare_id(&self) -> bool {
        self.state.next_id < Id::LIMIT - 1 || !self.state.free_ids.is_empty()
    }

    /// Publishes a key that is absent. `capacity` bounds how far the table grows in one step.
    #[inline]
    pub(crate) fn admit(&mut self, node: Owned<K, V>, capacity: u64) {
        if (self.state.len + 1) * 100 > self.table().buckets() * WAYS * GROW_ABOVE {
            self.grow(capacity);
        }
        let id = self.state.free_ids.pop().unwrap_or_else(|| {
            let id = Id(self.state.next_id);
            self.state.next_id += self.index.shards() as u32;
            id
        });
        let new = node.get();
        let (hash, weight, deadline) = (new.hash(), new.weight(), new.deadline());
        self.table().insert(hash, node.publish(id));
        self.state.len += 1;
        self.state.latest = Some(id);
        self.note(Change::Admitted { id, hash, weight, deadline }, 0);
    }

    #[inline]
    pub(crate) fn replace(&mut self, found: Found<K, V>, node: Owned<K, V>, cause: Cause) {
        let old = self.node(&found);
        let (id, old_weight) = (old.id(), old.weight());
        let (weight, deadline) = (node.get().weight(), node.get().deadline());
        self.index.tiers.demote(old);
        self.table().replace(found.slot, node.publish(id));
        // SAFETY: it has just left the tiers and the table.
        let old = unsafe { Retired::new(old) };
        self.state.latest = Some(id);
        self.note(Change::Replaced { id, weight, deadline, old, cause }, old_weight);
    }

    /// Removes an entry for a writer. Returns its weight.
    pub(crate) fn remove(&mut self, found: Found<K, V>, cause: Cause) -> u32 {
        let old = self.unlink(found);
        let (id, weight) = (old.get().id(), old.get().weight());
        self.note(Change::Removed { id, old, cause }, weight);
        weight
    }

    /// Removes an entry for maintenance, which needs no note of it.
    #[inline]
    pub(crate) fn unlink(&mut self, found: Found<K, V>) -> Retired<K, V> {
        let node = self.node(&found);
        self.index.tiers.demote(node);
        self.table().remove(node.hash(), found.slot);
        // SAFETY: it has just left the tiers and the table.
        let old = unsafe { Retired::new(node) };
        self.state.len -= 1;
        let buckets = self.table().buckets();
        if buckets > 8 && self.state.len * 100 < buckets * WAYS * SHRINK_BELOW {
            self.resize(buckets_for(self.state.len, LOAD_AFTER_RESIZE));
        }
        old
    }

    pub(crate) fn reject(&mut self, node: Owned<K, V>, cause: Cause) {
        let weight = node.get().weight();
        self.note(Change::Rejected { node: node.retire(), cause }, weight);
    }

    pub(crate) fn promote(&self, found: &Found<K, V>, tier: Tier) {
        self.index.tiers.promote(tier, self.node(found));
    }

    #[inline]
    pub(crate) fn backlog(&self, capacity: u64) -> Backlog {
        self.state.journal.backlog(self.share(capacity))
    }

    /// Trades the journal for the empty `changes`.
    pub(crate) fn take_journal(&mut self, changes: &mut Vec<Change<K, V>>) {
        self.state.journal.take(changes);
    }

    /// Takes back ids that the policy has finished with.
    pub(crate) fn recycle(&mut self, ids: &mut Vec<Id>) {
        self.state.free_ids.append(ids);
    }

    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        self.table().prefetch(hash);
    }

    #[inline]
    fn note(&mut self, change: Change<K, V>, garbage_weight: u32) {
        if self.state.journal.push(change, garbage_weight) {
            self.index.mark_dirty(self.number);
        }
    }

    /// Doubles the table, or stops at the size that a full cache needs if that is a real step.
    #[cold]
    fn grow(&mut self, capacity: u64) {
        let len = self.state.len + 1;
        let share = usize::try_from(self.share(capacity)).unwrap_or(usize::MAX);
        let when_full = buckets_for(share.max(len), LOAD_WHEN_FULL);
        self.resize(buckets_for(len, LOAD_AFTER_RESIZE).min(when_full));
    }

    #[cold]
    fn resize(&mut self, buckets: usize) {
        let table = Table::new(buckets);
        // SAFETY: the lock keeps the nodes.
        for node in unsafe { self.table().nodes() } {
            table.insert(node.hash(), node.as_ptr());
        }
        let old = self.index.tables[self.number].swap(Box::into_raw(table), Release);
        self.note(Change::Resized(RetiredTable(old)), 0);
    }

    #[inline]
    fn table(&self) -> &Table<K, V> {
        // SAFETY: only the lock's holder replaces the table, and that takes `&mut self`.
        unsafe { &*self.index.tables[self.number].load(Relaxed) }
    }

    #[inline]
    fn share(&self, capacity: u64) -> u64 {
        capacity >> self.index.shards().trailing_zeros()
    }
}

fn buckets_for(entries: usize, load: usize) -> usize {
    entries.saturating_mul(100).div_ceil(WAYS * load)
}

//! A locked shard: every change to the index is made through one.
//!
//! While the lock is held nobody else can unlink the shard's table or nodes, and what the holder
//! unlinks is not freed before the lock is released, so it needs no pin.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Relaxed, Release};

use cache_metrics::Cause;

use super::journal::Journal;
use super::table::{Position, Table, WAYS};
use super::{Backlog, Change, Glance, Index, Retired, RetiredTable, Tier};
use crate::arena::{Handle, Pool};
use crate::hash::KeyHash;
use crate::id::Id;
use crate::load::Loads;
use crate::node::{Draft, Node, NodeRef};
use crate::sync::{MutexGuard, prefetch};

// Loads, in hundredths of a table's ways.
const GROW_ABOVE: usize = 60;
const LOAD_WHEN_FULL: usize = 45;
const LOAD_AFTER_RESIZE: usize = 30;
const SHRINK_BELOW: usize = 8;

// In this order so that an overwrite touches as few cache lines as it can.
#[repr(C)]
pub(super) struct ShardState<K, V> {
    journal: Journal,
    /// The entry written last, which eviction passes over while it can.
    latest: Option<Id>,
    loads: Loads<K, V>,
    len: usize,
    free_ids: Vec<Id>,
    /// By [`Kind`](crate::node::Kind).
    pub(super) pools: [Pool; 2],
    /// A shard's ids are those that equal its number, modulo the number of shards.
    next_id: u32,
}

impl<K, V> ShardState<K, V> {
    pub(super) fn new(number: usize) -> Self {
        Self {
            journal: Journal::new(),
            latest: None,
            loads: Loads::new(),
            pools: Default::default(),
            len: 0,
            free_ids: Vec::new(),
            next_id: number as u32,
        }
    }
}

/// An entry's place. It is good only with the [`Shard`] that found it, until that shard changes.
pub(crate) struct Found<K, V> {
    position: Position,
    handle: Handle,
    node: NonNull<Node<K, V>>,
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
        self.table().find(hash, |position, handle| {
            let node = self.linked(handle);
            wanted(node).then(|| Found { position, handle, node: node.as_non_null() })
        })
    }

    #[inline]
    pub(crate) fn find_id(&self, hash: KeyHash, id: Id) -> Option<Found<K, V>> {
        self.find(hash, |node| node.id() == id)
    }

    #[inline]
    pub(crate) fn node(&self, found: &Found<K, V>) -> NodeRef<'_, K, V> {
        // SAFETY: `find` returned this node under the lock, which is still held.
        unsafe { NodeRef::new(found.node.cast()) }
    }

    /// The hash and id of every entry.
    pub(crate) fn list(&self) -> Vec<(KeyHash, Id)> {
        let mut entries = Vec::with_capacity(self.state.len);
        let nodes = self.table().handles().map(|handle| self.linked(handle));
        entries.extend(nodes.map(|node| (node.hash(), node.id())));
        entries
    }

    #[inline]
    pub(crate) fn loads(&mut self) -> &mut Loads<K, V> {
        &mut self.state.loads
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
    pub(crate) fn admit(&mut self, draft: Draft<K, V>, capacity: u64) {
        if (self.state.len + 1) * 100 > self.table().buckets() * WAYS * GROW_ABOVE {
            self.grow(capacity);
        }
        let id = self.state.free_ids.pop().unwrap_or_else(|| {
            let id = Id(self.state.next_id);
            self.state.next_id += self.index.shards() as u32;
            id
        });
        let (hash, weight, deadline) = (draft.hash, draft.weight, draft.lifetime.deadline);
        let handle = self.place(draft, id);
        self.table().insert(hash, handle);
        self.state.len += 1;
        self.state.latest = Some(id);
        self.note(Change::Admitted { id, hash, weight, deadline }, 0);
    }

    #[inline]
    pub(crate) fn replace(&mut self, found: Found<K, V>, draft: Draft<K, V>, cause: Cause) {
        let (id, old_weight) = (self.node(&found).id(), self.node(&found).weight());
        let (weight, deadline) = (draft.weight, draft.lifetime.deadline);
        let handle = self.place(draft, id);
        self.index.tiers.demote(self.node(&found));
        self.table().replace(found.position, handle);
        let old = self.retire(found);
        self.state.latest = Some(id);
        self.note(Change::Replaced { id, weight, deadline, old, cause }, old_weight);
    }

    /// Removes an entry for a writer. Returns its weight.
    pub(crate) fn remove(&mut self, found: Found<K, V>, cause: Cause) -> u32 {
        let (id, weight) = (self.node(&found).id(), self.node(&found).weight());
        let old = self.unlink(found);
        self.note(Change::Removed { id, old, cause }, weight);
        weight
    }

    /// Removes an entry for maintenance, which needs no note of it.
    #[inline]
    pub(crate) fn unlink(&mut self, found: Found<K, V>) -> Retired {
        let node = self.node(&found);
        self.index.tiers.demote(node);
        self.table().remove(node.hash(), found.position);
        let old = self.retire(found);
        self.state.len -= 1;
        let buckets = self.table().buckets();
        if buckets > 8 && self.state.len * 100 < buckets * WAYS * SHRINK_BELOW {
            self.resize(buckets_for(self.state.len, LOAD_AFTER_RESIZE));
        }
        old
    }

    /// Sends an entry that cannot be kept the way of those that leave.
    #[cold]
    pub(crate) fn reject(&mut self, draft: Draft<K, V>, cause: Cause) {
        let (weight, kind, shard) = (draft.weight, draft.kind(), self.number as u8);
        let node = Retired { handle: self.place(draft, Id::default()), shard, kind };
        self.note(Change::Rejected { node, cause }, weight);
    }

    pub(crate) fn promote(&self, found: &Found<K, V>, tier: Tier) {
        self.index.tiers.promote(tier, self.node(found));
    }

    #[inline]
    pub(crate) fn backlog(&self, capacity: u64) -> Backlog {
        self.state.journal.backlog(self.share(capacity))
    }

    /// Trades the journal for the empty `changes`.
    pub(crate) fn take_journal(&mut self, changes: &mut Vec<Change>) {
        self.state.journal.take(changes);
    }

    /// Takes back ids that the policy has finished with.
    pub(crate) fn recycle(&mut self, ids: &mut Vec<Id>) {
        self.state.free_ids.append(ids);
    }

    /// Asks for the buckets of these keys, and then for their nodes, so that the misses overlap.
    #[inline]
    pub(crate) fn prefetch(&self, hashes: impl Iterator<Item = KeyHash> + Clone) {
        hashes.clone().for_each(|hash| self.table().prefetch(hash));
        for hash in hashes {
            if let Glance::Candidate(handle) = self.table().glance(hash) {
                prefetch(self.linked(handle).as_ptr());
            }
        }
    }

    /// The node of a handle that was just read from the table.
    #[inline(always)]
    fn linked(&self, handle: Handle) -> NodeRef<'_, K, V> {
        // SAFETY: the lock keeps the nodes.
        unsafe { self.index.node(handle) }
    }

    #[inline(always)]
    fn place(&mut self, draft: Draft<K, V>, id: Id) -> Handle {
        let (arena, kind) = (&self.index.arena, draft.kind());
        let pool = &mut self.state.pools[kind as usize];
        let handle = pool.take(arena, kind.layout::<K, V>());
        // SAFETY: both are this pool's slots, and the one taken is free and of the draft's kind.
        unsafe {
            draft.write(arena.address(handle), id);
            pool.peek().inspect(|&next| prefetch(arena.address(next).as_ptr()));
        }
        handle
    }

    /// For an entry that has just left the tiers and the table.
    #[inline]
    fn retire(&self, found: Found<K, V>) -> Retired {
        Retired { handle: found.handle, shard: self.number as u8, kind: self.node(&found).kind() }
    }

    #[inline]
    fn note(&mut self, change: Change, garbage_weight: u32) {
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
        for handle in self.table().handles() {
            table.insert(self.linked(handle).hash(), handle);
        }
        let old = self.index.tables[self.number].swap(Box::into_raw(table), Release);
        self.note(Change::Resized(RetiredTable(old)), 0);
    }

    #[inline]
    fn table(&self) -> &Table {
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

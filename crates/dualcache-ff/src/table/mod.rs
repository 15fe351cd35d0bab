//! A shard's hash table, which one writer changes while any number of readers search it.

mod buckets;
mod directory;
mod timers;

use alloc::vec;
use alloc::vec::Vec;
use core::cell::Cell;
use core::marker::PhantomData;
use core::mem::needs_drop;
use core::sync::atomic::Ordering::{Relaxed, Release};

pub(crate) use self::buckets::{Buckets, Slot};
use self::buckets::{EMPTY, TOMBSTONE, WAYS, tag_of};
pub(crate) use self::directory::{Directory, Glance};
use self::timers::Timers;
use crate::entry::hash::ShortHash;
use crate::entry::node::{NodeRef, OwnedNode};
use crate::entry::simd::prefetch;
use crate::entry::time::Time;
use crate::sync::context::contain_panic;

// Entries in ten buckets. Above `FULLEST`, too many buckets overflow and misses slow down.
const FULLEST: usize = 45;
const AT_CAPACITY: usize = 39;
const AFTER_GROWTH: usize = 26;
/// While it is far from a capacity that it will probably reach.
const ON_THE_WAY: usize = 15;
const EMPTIEST: usize = 7;
/// A table goes straight to its last size once that is for at most this many times its entries.
const MOST_LEAP: usize = 4;
/// A pass over the buckets asks for the nodes of the one that is this far ahead.
const LOOK_AHEAD: usize = 4;
/// So that a slot's number fits in 32 bits.
const MOST_ENTRIES: usize = 1 << 30;

/// Where each entry went when its table was rebuilt.
pub(crate) struct Moves(Vec<Slot>);

impl Moves {
    /// Changes `slot` to where its entry went. Returns false if it held none.
    #[inline]
    pub(crate) fn follow(&self, slot: &mut Slot) -> bool {
        let to = self.0[slot.0 as usize];
        if to != Slot::NONE {
            *slot = to;
        }
        to != Slot::NONE
    }
}

/// The writer's side. It owns the nodes that are in it, and the policy names them by their slots.
///
/// An entry that is removed while a queue still names its slot leaves a tombstone there, which
/// keeps the slot from being used again until the policy [`vacate`](Self::vacate)s it.
pub(crate) struct Table<K, V> {
    buckets: Buckets<K, V>,
    len: usize,
    /// In a cell, so that the policy can vacate slots while it looks at nodes.
    tombstones: Cell<usize>,
    timers: Timers,
    owned: PhantomData<OwnedNode<K, V>>,
}

impl<K, V> Table<K, V> {
    pub(crate) fn new() -> Self {
        Self::with_buckets(1)
    }

    fn with_buckets(len: usize) -> Self {
        Self {
            buckets: Buckets::new(len),
            len: 0,
            tombstones: Cell::new(0),
            timers: Timers::default(),
            owned: PhantomData,
        }
    }

    pub(crate) fn buckets(&self) -> &Buckets<K, V> {
        &self.buckets
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn tombstones(&self) -> usize {
        self.tombstones.get()
    }

    /// Whether it is likely to outgrow the processor's nearer caches, so that prefetching pays.
    #[inline]
    pub(crate) fn is_large(&self) -> bool {
        self.len > 512
    }

    #[inline]
    pub(crate) fn is_at_limit(&self) -> bool {
        self.len >= MOST_ENTRIES
    }

    /// The entry in `slot`, or `None` for a tombstone or an empty way.
    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> Option<NodeRef<'_, K, V>> {
        // SAFETY: no node leaves while the table is borrowed.
        unsafe { NodeRef::new(self.buckets.way(slot).load(Relaxed)) }
    }

    #[inline]
    pub(crate) fn node(&self, slot: Slot) -> NodeRef<'_, K, V> {
        self.get(slot).expect("the slot holds an entry")
    }

    /// Only a node that has this very hash counts, so that a key whose `Hash` and `Eq` disagree
    /// cannot take the slot of one that was placed by another hash.
    #[inline]
    pub(crate) fn find(
        &self,
        hash: ShortHash,
        mut wanted: impl FnMut(NodeRef<'_, K, V>) -> bool,
    ) -> Option<Slot> {
        let wanted = |node: NodeRef<'_, K, V>| node.hash() == hash && wanted(node);
        // SAFETY: no node leaves while the table is borrowed.
        unsafe { self.buckets.view().find(hash, wanted) }.map(|(slot, _)| slot)
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (Slot, NodeRef<'_, K, V>)> {
        (0..self.buckets.len()).flat_map(|bucket| self.entries_of(bucket))
    }

    fn entries_of(&self, bucket: usize) -> impl Iterator<Item = (Slot, NodeRef<'_, K, V>)> {
        let slots = (0..WAYS).map(move |way| Slot::new(bucket, way));
        slots.filter_map(|slot| Some((slot, self.get(slot)?)))
    }

    #[inline]
    pub(crate) fn prefetch_bucket(&self, slot: Slot) {
        prefetch(self.buckets.line(slot));
    }

    #[inline]
    pub(crate) fn prefetch_node(&self, slot: Slot) {
        prefetch(self.buckets.way(slot).load(Relaxed));
    }

    /// Adds a node whose key is not here. The table must not be crowded.
    #[inline]
    pub(crate) fn link(&mut self, node: OwnedNode<K, V>, hash: ShortHash, deadline: Time) -> Slot {
        let node = node.node();
        debug_assert!(!self.is_crowded() && node.hash() == hash);
        let mut index = hash.index(self.buckets.len());
        loop {
            let bucket = self.buckets.bucket(index);
            if let Some(way) = bucket.matching(EMPTY).next() {
                bucket.nodes[way].store(node.as_ptr(), Release);
                bucket.change_tag(way, EMPTY, tag_of(hash));
                self.len += 1;
                self.timers.lower(index, deadline, self.buckets.len());
                return Slot::new(index, way);
            }
            bucket.count_overflow(1);
            index = self.buckets.next(index);
        }
    }

    /// Puts `node` in the place of the entry with the same key.
    #[inline]
    pub(crate) fn swap(
        &mut self,
        slot: Slot,
        node: OwnedNode<K, V>,
        deadline: Time,
    ) -> OwnedNode<K, V> {
        // SAFETY: the next lines take it out.
        let old = unsafe { OwnedNode::from_table(self.node(slot)) };
        debug_assert_eq!(old.node().hash(), node.node().hash());
        let (bucket, way) = self.buckets.at(slot);
        bucket.nodes[way].store(node.node().as_ptr(), Release);
        self.timers.lower(slot.bucket(), deadline, self.buckets.len());
        old
    }

    /// Takes out the entry in `slot`, having first shown it to `before`.
    #[inline(always)]
    pub(crate) fn unlink(
        &mut self,
        slot: Slot,
        is_queued: bool,
        before: impl FnOnce(NodeRef<'_, K, V>),
    ) -> OwnedNode<K, V> {
        let (bucket, way) = self.buckets.at(slot);
        // SAFETY: the way exists, and the next lines take its node out.
        let old =
            unsafe { OwnedNode::from_table(bucket.node(way).expect("the slot holds an entry")) };
        before(old.node());
        let hash = old.node().hash();
        bucket.change_tag(way, tag_of(hash), if is_queued { TOMBSTONE } else { EMPTY });
        bucket.nodes[way].store(core::ptr::null_mut(), Release);
        self.len -= 1;
        *self.tombstones.get_mut() += usize::from(is_queued);
        let mut index = hash.index(self.buckets.len());
        while index != slot.bucket() {
            self.buckets.bucket(index).count_overflow(-1);
            index = self.buckets.next(index);
        }
        old
    }

    /// Frees a tombstone's slot.
    pub(crate) fn vacate(&self, slot: Slot) {
        let (bucket, way) = self.buckets.at(slot);
        assert_eq!(bucket.tag(way), TOMBSTONE);
        bucket.change_tag(way, TOMBSTONE, EMPTY);
        self.tombstones.update(|count| count - 1);
    }

    /// No entry expires before this, though none may expire at it.
    #[inline]
    pub(crate) fn earliest(&self) -> Time {
        self.timers.earliest()
    }

    /// The bucket that [`earliest`](Self::earliest) comes from, which must not be `NEVER`.
    pub(crate) fn earliest_bucket(&self) -> usize {
        self.timers.earliest_bucket()
    }

    /// An entry of the bucket whose deadline has come.
    pub(crate) fn expired_in(&self, bucket: usize, now: Time) -> Option<Slot> {
        self.entries_of(bucket).find(|(_, node)| node.deadline() <= now).map(|(slot, _)| slot)
    }

    /// Raises [`earliest`](Self::earliest) towards the first deadline, looking at so many buckets.
    pub(crate) fn refine_earliest(&mut self, buckets: usize) -> Time {
        for _ in 0..buckets {
            let bound = self.earliest();
            if bound == Time::NEVER {
                break;
            }
            self.reset_timer(self.earliest_bucket());
            if self.earliest() == bound {
                break;
            }
        }
        self.earliest()
    }

    /// Makes a bucket's timer exact.
    pub(crate) fn reset_timer(&mut self, bucket: usize) {
        let deadline = self.entries_of(bucket).map(|(_, node)| node.deadline()).min();
        self.timers.set(bucket, deadline.unwrap_or(Time::NEVER));
    }

    /// Whether it must be rebuilt before it takes another entry.
    #[inline]
    pub(crate) fn is_crowded(&self) -> bool {
        2 * (self.len + self.tombstones() + 1) > FULLEST / 5 * self.buckets.len()
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.buckets.len() > 8 && self.len < self.buckets.len() / 10 * EMPTIEST
    }

    /// Moves the entries to new buckets, and returns the old ones, which readers may still be in.
    /// `expected` is how many entries the shard will hold when the cache is full, if that is known.
    pub(crate) fn rebuild(&mut self, expected: Option<usize>) -> (Buckets<K, V>, Moves) {
        let len = self.len;
        let is_growing = !self.is_sparse();
        let old = core::mem::replace(
            &mut self.buckets,
            Buckets::new(size_for(len + 1, is_growing, expected)),
        );
        self.len = 0;
        self.tombstones.set(0);
        self.timers = Timers::default();

        let mut moves = vec![Slot::NONE; Slot::new(old.len(), 0).0 as usize];
        for index in 0..old.len() {
            old.prefetch_nodes(index + LOOK_AHEAD);
            let bucket = old.bucket(index);
            for way in bucket.occupied() {
                // SAFETY: the node is ours, and the old buckets own nothing from here on.
                let Some(node) = (unsafe { bucket.node(way) }) else { continue };
                // SAFETY: as above.
                let owned = unsafe { OwnedNode::from_table(node) };
                let slot = self.link(owned, node.hash(), node.deadline());
                moves[Slot::new(index, way).0 as usize] = slot;
            }
        }
        debug_assert_eq!(self.len, len);
        (old, Moves(moves))
    }

    /// Leaves an empty table in this one's place.
    pub(crate) fn drain(&mut self) -> Drain<K, V> {
        Drain { table: core::mem::replace(self, Self::new()), next: 0 }
    }
}

/// The buckets for a table that is rebuilt with `len` entries.
fn size_for(len: usize, is_growing: bool, expected: Option<usize>) -> usize {
    let buckets_for = |len: usize, load: usize| (len as u64 * 10 / load as u64) as usize + 1;
    match expected {
        Some(expected) if is_growing && (len - len / 9..=MOST_LEAP * len).contains(&expected) => {
            buckets_for(expected.max(len), AT_CAPACITY)
        }
        Some(expected) if is_growing && expected > len => buckets_for(len, ON_THE_WAY),
        _ => buckets_for(len, AFTER_GROWTH),
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        if needs_drop::<(K, V)>() {
            for (_, node) in self.entries() {
                // SAFETY: a table with entries is dropped with its cache, when no read is left.
                contain_panic(|| unsafe { OwnedNode::from_table(node).drop_contents() });
            }
        }
    }
}

/// The nodes of a table that has been cleared. They may be taken only once no reader is in it.
pub(crate) struct Drain<K, V> {
    table: Table<K, V>,
    /// The buckets before this one are empty.
    next: usize,
}

impl<K, V> Drain<K, V> {
    pub(crate) fn is_empty(&self) -> bool {
        self.table.len == 0
    }
}

impl<K, V> Iterator for Drain<K, V> {
    type Item = OwnedNode<K, V>;

    fn next(&mut self) -> Option<OwnedNode<K, V>> {
        while self.table.len > 0 {
            let first = self.table.entries_of(self.next).next().map(|(slot, _)| slot);
            if let Some(slot) = first {
                return Some(self.table.unlink(slot, false, |_| ()));
            }
            self.next += 1;
            self.table.buckets.prefetch_nodes(self.next + LOOK_AHEAD);
        }
        None
    }
}

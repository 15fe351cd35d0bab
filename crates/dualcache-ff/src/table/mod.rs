//! A shard's hash table, which one writer changes while any number of readers search it.

mod buckets;
mod directory;
mod timers;

use alloc::vec;
use alloc::vec::Vec;
use core::cell::Cell;
use core::marker::PhantomData;
use core::sync::atomic::Ordering::{Relaxed, Release};

pub(crate) use self::buckets::{Buckets, Slot};
use self::buckets::{EMPTY, TOMBSTONE, WAYS, tag_of};
pub(crate) use self::directory::{Directory, Glance};
use self::timers::Timers;
use crate::context::contain_panic;
use crate::hash::ShortHash;
use crate::node::{NodeRef, Retired};
use crate::simd::prefetch;
use crate::time::Time;

// Entries in ten buckets. Above `FULLEST`, too many buckets overflow and misses slow down.
const FULLEST: usize = 45;
const AT_CAPACITY: usize = 39;
const AFTER_GROWTH: usize = 26;
const EMPTIEST: usize = 7;
/// So that a slot's number fits in 32 bits.
const MOST_ENTRIES: usize = 1 << 30;

/// Where each entry went when its table was rebuilt.
pub(crate) struct Moves(Vec<Slot>);

impl Moves {
    /// `None` if the slot held no entry.
    pub(crate) fn of(&self, slot: Slot) -> Option<Slot> {
        Some(self.0[slot.0 as usize]).filter(|&slot| slot != Slot::NONE)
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
    owned: PhantomData<Retired<K, V>>,
}

impl<K, V> Table<K, V> {
    pub(crate) fn new() -> Self {
        let (buckets, timers) = (Buckets::new(1), Timers::default());
        Self { buckets, len: 0, tombstones: Cell::new(0), timers, owned: PhantomData }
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
    #[inline(always)]
    pub(crate) fn is_large(&self) -> bool {
        self.len > 512
    }

    #[inline]
    pub(crate) fn is_at_limit(&self) -> bool {
        self.len >= MOST_ENTRIES
    }

    /// The entry in `slot`, or `None` for a tombstone or an empty way.
    #[inline(always)]
    pub(crate) fn get(&self, slot: Slot) -> Option<NodeRef<'_, K, V>> {
        // SAFETY: no node leaves while the table is borrowed.
        unsafe { NodeRef::new(self.buckets.way(slot).load(Relaxed)) }
    }

    #[inline(always)]
    pub(crate) fn node(&self, slot: Slot) -> NodeRef<'_, K, V> {
        self.get(slot).expect("the slot holds an entry")
    }

    #[inline(always)]
    pub(crate) fn find(
        &self,
        hash: ShortHash,
        wanted: impl FnMut(NodeRef<'_, K, V>) -> bool,
    ) -> Option<Slot> {
        // SAFETY: no node leaves while the table is borrowed.
        unsafe { self.buckets.view().find(hash, wanted) }.map(|(slot, _)| slot)
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (Slot, NodeRef<'_, K, V>)> {
        (0..self.buckets.len()).flat_map(|bucket| self.entries_of(bucket))
    }

    pub(crate) fn entries_of(
        &self,
        bucket: usize,
    ) -> impl Iterator<Item = (Slot, NodeRef<'_, K, V>)> {
        let slots = (0..WAYS).map(move |way| Slot::new(bucket, way));
        slots.filter_map(|slot| Some((slot, self.get(slot)?)))
    }

    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, slot: Slot) {
        prefetch(self.buckets.line(slot));
    }

    #[inline(always)]
    pub(crate) fn prefetch_node(&self, slot: Slot) {
        prefetch(self.buckets.way(slot).load(Relaxed));
    }

    /// Adds a node whose key is not here. The table must not be crowded.
    #[inline(always)]
    pub(crate) fn link(&mut self, node: Retired<K, V>, hash: ShortHash, deadline: Time) -> Slot {
        let node = node.node();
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
    #[inline(always)]
    pub(crate) fn swap(
        &mut self,
        slot: Slot,
        node: Retired<K, V>,
        deadline: Time,
    ) -> Retired<K, V> {
        // SAFETY: the next lines take it out.
        let old = unsafe { Retired::from_table(self.node(slot)) };
        let (bucket, way) = self.buckets.at(slot);
        bucket.nodes[way].store(node.node().as_ptr(), Release);
        self.timers.lower(slot.bucket(), deadline, self.buckets.len());
        old
    }

    #[inline(always)]
    pub(crate) fn unlink(&mut self, slot: Slot, is_queued: bool) -> Retired<K, V> {
        // SAFETY: the next lines take it out.
        let old = unsafe { Retired::from_table(self.node(slot)) };
        let (bucket, way) = self.buckets.at(slot);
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

    /// Makes a bucket's timer exact.
    pub(crate) fn reset_timer(&mut self, bucket: usize) {
        let deadline = self.entries_of(bucket).map(|(_, node)| node.deadline()).min();
        self.timers.set(bucket, deadline.unwrap_or(Time::NEVER));
    }

    /// Whether it must be rebuilt before it takes another entry.
    #[inline]
    pub(crate) fn is_crowded(&self) -> bool {
        (self.len + self.tombstones() + 1) as u64 * 10 > self.buckets.len() as u64 * FULLEST as u64
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.buckets.len() > 8 && self.len < self.buckets.len() / 10 * EMPTIEST
    }

    /// Moves the entries to new buckets, and returns the old ones, which readers may still be in.
    /// `expected` is how many entries the shard will hold when the cache is full, if that is known.
    pub(crate) fn rebuild(&mut self, expected: usize) -> (Buckets<K, V>, Moves) {
        let buckets_for = |len: usize, load: usize| (len as u64 * 10 / load as u64) as usize + 1;
        let (len, roomy) = (self.len + 1, buckets_for(self.len + 1, AFTER_GROWTH));
        let is_last = (len - len / 9..=2 * len).contains(&expected);
        let size = if is_last { buckets_for(expected.max(len), AT_CAPACITY) } else { roomy };

        let old = core::mem::replace(&mut self.buckets, Buckets::new(size));
        (self.len, self.tombstones, self.timers) = (0, Cell::new(0), Timers::default());
        let mut moves = vec![Slot::NONE; Slot::new(old.len(), 0).0 as usize];
        for index in 0..old.len() {
            let bucket = old.bucket(index);
            for way in 0..WAYS {
                // SAFETY: the node is ours, and the old buckets own nothing from here on.
                let Some(node) = (unsafe { bucket.node(way) }) else { continue };
                // SAFETY: as above.
                let slot =
                    self.link(unsafe { Retired::from_table(node) }, node.hash(), node.deadline());
                moves[Slot::new(index, way).0 as usize] = slot;
            }
        }
        (old, Moves(moves))
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        for (_, node) in self.entries().take_while(|_| !Retired::<K, V>::IS_PLAIN) {
            // SAFETY: a table is dropped with its cache, when no read and no hold is left.
            contain_panic(|| unsafe { Retired::from_table(node).free() });
        }
    }
}

//! One shard's hash table: cache-line buckets of tagged pointers, with one writer at a time.
//!
//! An entry stays in its slot for the table's whole life, and an overwrite swaps the pointer in
//! place, so a search that races with writes cannot miss a key that stays present. A search goes on
//! to the next bucket only while the bucket's count of displaced entries is not zero.
//!
//! Pointers are stored with `Release` and loaded with `Acquire`, which publishes the node. Tags are
//! only hints: a stale one leads to a null or to another key, and the search checks for both.

use alloc::boxed::Box;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::tags::matching;
use crate::hash::KeyHash;
use crate::node::{Node, NodeRef};
use crate::sync::{AtomicPtr, AtomicU64, prefetch};

pub(super) const WAYS: usize = 7;

// A bucket's header is a tag byte for each way below the displaced count. An empty way has the tag
// 0, as do a few keys.
const ONE_DISPLACED: u64 = 1 << (8 * WAYS);
/// A count that gets this far sticks, until the table is rebuilt.
const MOST_DISPLACED: u64 = 0xff * ONE_DISPLACED;

#[repr(C, align(64))]
struct Bucket<K, V> {
    header: AtomicU64,
    ways: [AtomicPtr<Node<K, V>>; WAYS],
}

impl<K, V> Bucket<K, V> {
    /// # Safety
    /// `way` came from [`matching`], and the node there is not freed during `'a`.
    #[inline(always)]
    unsafe fn node<'a>(&self, way: usize) -> Option<NodeRef<'a, K, V>> {
        // SAFETY: `matching` gives only ways below `WAYS`.
        unsafe { NodeRef::new(self.ways.get_unchecked(way).load(Acquire)) }
    }
}

/// What one look at a key's own bucket shows.
pub(crate) enum Glance<'a, K, V> {
    Absent,
    /// The first node with the key's tag, which is nearly always the key's.
    Candidate(NodeRef<'a, K, V>),
    Unclear,
}

/// The shard takes the bits just above the tag, and the bucket takes the highest.
#[inline(always)]
pub(super) fn shard_of(hash: KeyHash, mask: usize) -> usize {
    (hash.bits() >> u8::BITS) as usize & mask
}

#[inline(always)]
fn tag(hash: KeyHash) -> u8 {
    hash.bits() as u8
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    bucket: usize,
    way: usize,
}

/// It owns its buckets, but not the nodes. The alignment keeps other data's writes off its line.
#[repr(align(64))]
pub(crate) struct Table<K, V> {
    /// Never empty.
    buckets: Box<[Bucket<K, V>]>,
}

impl<K, V> Table<K, V> {
    pub(super) fn new(buckets: usize) -> Box<Self> {
        let empty = |_| Bucket {
            header: AtomicU64::new(0),
            ways: core::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
        };
        Box::new(Self { buckets: (0..buckets.clamp(1, u32::MAX as usize)).map(empty).collect() })
    }

    pub(super) fn buckets(&self) -> usize {
        self.buckets.len()
    }

    /// # Safety
    /// As for [`find`](Self::find).
    #[inline(always)]
    pub(super) unsafe fn glance<'a>(&self, hash: KeyHash) -> Glance<'a, K, V> {
        // SAFETY: `home` is below the length, which is not 0.
        let bucket = unsafe { self.buckets.get_unchecked(self.home(hash)) };
        let header = bucket.header.load(Acquire);
        match matching(header, tag(hash)).next() {
            // SAFETY: the caller keeps the node.
            Some(way) => unsafe { bucket.node(way) }.map_or(Glance::Unclear, Glance::Candidate),
            None if header < ONE_DISPLACED => Glance::Absent,
            None => Glance::Unclear,
        }
    }

    /// Looks at no bucket twice, so it ends whatever writers do.
    ///
    /// # Safety
    /// No node that is in the table during the call is freed during `'a`.
    #[inline(always)]
    pub(super) unsafe fn find<'a>(
        &self,
        hash: KeyHash,
        mut wanted: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        let home = self.home(hash);
        let mut index = home;
        loop {
            let bucket = &self.buckets[index];
            let header = bucket.header.load(Acquire);
            for way in matching(header, tag(hash)) {
                // SAFETY: the caller keeps the node.
                if let Some(node) = unsafe { bucket.node(way) }
                    && wanted(node)
                {
                    return Some((Slot { bucket: index, way }, node));
                }
            }
            index = self.next(index);
            if header < ONE_DISPLACED || index == home {
                return None;
            }
        }
    }

    /// Every node. For the writer only.
    ///
    /// # Safety
    /// As for [`find`](Self::find).
    pub(super) unsafe fn nodes<'a>(&'a self) -> impl Iterator<Item = NodeRef<'a, K, V>> {
        let ways = self.buckets.iter().flat_map(|bucket| &bucket.ways);
        // SAFETY: the caller keeps the nodes.
        ways.filter_map(|way| unsafe { NodeRef::new(way.load(Relaxed)) })
    }

    /// Adds a node to a table that has a free slot.
    #[inline]
    pub(super) fn insert(&self, hash: KeyHash, node: *mut Node<K, V>) {
        let mut index = self.home(hash);
        loop {
            let bucket = &self.buckets[index];
            let header = bucket.header.load(Relaxed);
            let is_free = |&way: &usize| bucket.ways[way].load(Relaxed).is_null();
            if let Some(way) = matching(header, 0).find(is_free) {
                bucket.ways[way].store(node, Release);
                bucket.header.store(header | (u64::from(tag(hash)) << (8 * way)), Release);
                return;
            }
            if header < MOST_DISPLACED {
                bucket.header.store(header + ONE_DISPLACED, Release);
            }
            index = self.next(index);
        }
    }

    #[inline]
    pub(super) fn replace(&self, slot: Slot, node: *mut Node<K, V>) {
        self.buckets[slot.bucket].ways[slot.way].store(node, Release);
    }

    #[inline]
    pub(super) fn remove(&self, hash: KeyHash, slot: Slot) {
        let bucket = &self.buckets[slot.bucket];
        bucket.ways[slot.way].store(ptr::null_mut(), Release);
        bucket.header.store(bucket.header.load(Relaxed) & !(0xff << (8 * slot.way)), Release);

        let mut index = self.home(hash);
        while index != slot.bucket {
            let passed = &self.buckets[index].header;
            let header = passed.load(Relaxed);
            if header < MOST_DISPLACED {
                passed.store(header - ONE_DISPLACED, Release);
            }
            index = self.next(index);
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.home(hash)));
    }

    #[inline]
    fn home(&self, hash: KeyHash) -> usize {
        hash.index(self.buckets.len())
    }

    #[inline]
    fn next(&self, index: usize) -> usize {
        if index + 1 == self.buckets.len() { 0 } else { index + 1 }
    }
}

/// A table that has been replaced, but that readers may still search. Dropping it leaks it.
pub(crate) struct RetiredTable<K, V>(pub(super) *mut Table<K, V>);

// SAFETY: it is a `Box` of atomics, and is never used to reach a node.
unsafe impl<K, V> Send for RetiredTable<K, V> {}

impl<K, V> RetiredTable<K, V> {
    /// # Safety
    /// Every read that could have found the table has ended.
    pub(crate) unsafe fn free(self) {
        // SAFETY: the index made the pointer from a box, and this is the last copy in use.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

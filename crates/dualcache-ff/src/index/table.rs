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

use crate::hash::KeyHash;
use crate::node::{Node, NodeRef};
use crate::sync::{AtomicPtr, AtomicU64, prefetch};

pub(super) const WAYS: usize = 7;

// A bucket's header is a tag byte for each way (0 if it is empty) below the displaced count.
const LOW_BITS: u64 = 0x0001_0101_0101_0101;
const HIGH_BITS: u64 = LOW_BITS << 7;
const ONE_DISPLACED: u64 = 1 << (8 * WAYS);
/// A count that gets this far sticks, until the table is rebuilt.
const MOST_DISPLACED: u64 = 0xff * ONE_DISPLACED;

#[repr(C, align(64))]
struct Bucket<K, V> {
    header: AtomicU64,
    ways: [AtomicPtr<Node<K, V>>; WAYS],
}

/// Where a search starts, and the tag that it looks for.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    position: KeyHash,
    tag: u64,
}

impl Probe {
    /// The key's shard among `shards`, and its probe there.
    #[inline]
    pub(super) fn new(hash: KeyHash, shards: usize) -> (usize, Self) {
        let (shard, position) = hash.split(shards);
        (shard, Self { position, tag: u64::from(hash.bits() as u8 | 0x80) })
    }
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

    /// Looks at no bucket twice, so it ends whatever writers do.
    ///
    /// # Safety
    /// No node that is in the table during the call is freed during `'a`.
    #[inline(always)]
    pub(super) unsafe fn find<'a>(
        &self,
        probe: Probe,
        mut wanted: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        let home = self.home(probe);
        let mut index = home;
        loop {
            // SAFETY: `home` and `next` stay below the length, which is not 0.
            let bucket = unsafe { self.buckets.get_unchecked(index) };
            let header = bucket.header.load(Acquire);
            // The high bit of each byte that equals the tag, and at times of the byte above one.
            let difference = header ^ (probe.tag * LOW_BITS);
            let mut matches = difference.wrapping_sub(LOW_BITS) & !difference & HIGH_BITS;
            while matches != 0 {
                let way = matches.trailing_zeros() as usize / 8;
                // SAFETY: `HIGH_BITS` has a bit for each way and no other. The caller keeps the node.
                let node = unsafe { NodeRef::new(bucket.ways.get_unchecked(way).load(Acquire)) };
                if let Some(node) = node
                    && wanted(node)
                {
                    return Some((Slot { bucket: index, way }, node));
                }
                matches &= matches - 1;
            }
            if header < ONE_DISPLACED {
                return None;
            }
            index = self.next(index);
            if index == home {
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
    pub(super) fn insert(&self, probe: Probe, node: *mut Node<K, V>) {
        let mut index = self.home(probe);
        loop {
            let bucket = &self.buckets[index];
            let header = bucket.header.load(Relaxed);
            let free = !header & HIGH_BITS;
            if free != 0 {
                let way = free.trailing_zeros() as usize / 8;
                bucket.ways[way].store(node, Release);
                bucket.header.store(header | (probe.tag << (8 * way)), Release);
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
    pub(super) fn remove(&self, probe: Probe, slot: Slot) {
        let bucket = &self.buckets[slot.bucket];
        bucket.ways[slot.way].store(ptr::null_mut(), Release);
        bucket.header.store(bucket.header.load(Relaxed) & !(0xff << (8 * slot.way)), Release);

        let mut index = self.home(probe);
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
    pub(super) fn prefetch(&self, probe: Probe) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.home(probe)));
    }

    #[inline]
    fn home(&self, probe: Probe) -> usize {
        probe.position.index(self.buckets.len())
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

//! One shard's hash table: 32-byte buckets of tagged handles, with one writer at a time.
//!
//! An entry stays in its way for the table's whole life, and an overwrite swaps the handle in place,
//! so a search that races with writes cannot miss a key that stays present. A search goes on to the
//! next bucket only while the bucket's count of displaced entries is not zero.
//!
//! Handles are stored with `Release` and loaded with `Acquire`, which publishes the node. Tags are
//! only hints: a stale one leads to an empty way or to another key, and the search checks for both.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::tags::matching;
use crate::arena::Handle;
use crate::hash::KeyHash;
use crate::sync::{AtomicU32, AtomicU64, prefetch};

pub(super) const WAYS: usize = 6;

// A bucket's header is a tag byte for each way below the displaced count. An empty way has the tag
// 0, as do a few keys.
const ONE_DISPLACED: u64 = 1 << (8 * WAYS);
/// A count that gets this far sticks, until the table is rebuilt.
const MOST_DISPLACED: u64 = 0xffff * ONE_DISPLACED;

#[derive(Default)]
#[repr(C, align(32))]
struct Bucket {
    header: AtomicU64,
    ways: [AtomicU32; WAYS],
}

impl Bucket {
    /// The ways that have `tag`, with what each holds.
    #[inline(always)]
    fn tagged(&self, header: u64, tag: u8) -> impl Iterator<Item = (usize, Option<Handle>)> {
        matching(header, tag).map(|way| {
            // SAFETY: `matching` gives only ways below `WAYS`.
            (way, Handle::from_bits(unsafe { self.ways.get_unchecked(way) }.load(Acquire)))
        })
    }
}

/// What one look at a key's own bucket shows.
pub(crate) enum Glance<T> {
    Absent,
    /// The first entry with the key's tag, which is nearly always the key's.
    Candidate(T),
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
pub(super) struct Position {
    bucket: usize,
    way: usize,
}

/// The alignment keeps writes to other data off its cache line.
#[repr(align(64))]
pub(super) struct Table {
    /// Never empty.
    buckets: Box<[Bucket]>,
}

impl Table {
    pub(super) fn new(buckets: usize) -> Box<Self> {
        let buckets = (0..buckets.clamp(1, u32::MAX as usize)).map(|_| Bucket::default());
        Box::new(Self { buckets: buckets.collect() })
    }

    #[inline]
    pub(super) fn buckets(&self) -> usize {
        self.buckets.len()
    }

    #[inline(always)]
    pub(super) fn glance(&self, hash: KeyHash) -> Glance<Handle> {
        // SAFETY: `home` is below the length, which is not 0.
        let bucket = unsafe { self.buckets.get_unchecked(self.home(hash)) };
        let header = bucket.header.load(Acquire);
        match bucket.tagged(header, tag(hash)).next() {
            Some((_, Some(handle))) => Glance::Candidate(handle),
            None if header < ONE_DISPLACED => Glance::Absent,
            _ => Glance::Unclear,
        }
    }

    /// Offers `check` each entry that may be the key's. It looks at no bucket twice, so it ends
    /// whatever writers do.
    #[inline(always)]
    pub(super) fn find<T>(
        &self,
        hash: KeyHash,
        mut check: impl FnMut(Position, Handle) -> Option<T>,
    ) -> Option<T> {
        let home = self.home(hash);
        let mut index = home;
        loop {
            let bucket = &self.buckets[index];
            let header = bucket.header.load(Acquire);
            for (way, handle) in bucket.tagged(header, tag(hash)) {
                let position = Position { bucket: index, way };
                if let Some(found) = handle.and_then(|handle| check(position, handle)) {
                    return Some(found);
                }
            }
            index = self.next(index);
            if header < ONE_DISPLACED || index == home {
                return None;
            }
        }
    }

    /// Every entry. For the writer only.
    pub(super) fn handles(&self) -> impl Iterator<Item = Handle> {
        let ways = self.buckets.iter().flat_map(|bucket| &bucket.ways);
        ways.filter_map(|way| Handle::from_bits(way.load(Relaxed)))
    }

    /// Adds an entry to a table that has a free way.
    #[inline]
    pub(super) fn insert(&self, hash: KeyHash, handle: Handle) {
        let mut index = self.home(hash);
        loop {
            let bucket = &self.buckets[index];
            let header = bucket.header.load(Relaxed);
            if let Some((way, _)) = bucket.tagged(header, 0).find(|(_, held)| held.is_none()) {
                bucket.ways[way].store(handle.bits(), Release);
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
    pub(super) fn replace(&self, position: Position, handle: Handle) {
        self.buckets[position.bucket].ways[position.way].store(handle.bits(), Release);
    }

    #[inline]
    pub(super) fn remove(&self, hash: KeyHash, position: Position) {
        let bucket = &self.buckets[position.bucket];
        bucket.ways[position.way].store(0, Release);
        bucket.header.store(bucket.header.load(Relaxed) & !(0xff << (8 * position.way)), Release);

        let mut index = self.home(hash);
        while index != position.bucket {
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

    #[inline(always)]
    fn home(&self, hash: KeyHash) -> usize {
        hash.index(self.buckets.len())
    }

    #[inline]
    fn next(&self, index: usize) -> usize {
        if index + 1 == self.buckets.len() { 0 } else { index + 1 }
    }
}

//! An array of buckets, each one cache line: seven tags, an overflow count and seven nodes.
//!
//! The writer stores a node's address and then its tag, both with `Release`, and a reader loads
//! them in the other order with `Acquire`. A way that holds no entry is null. So whatever a reader
//! finds is a whole node that was in the table during the read. It may be another key's.
//!
//! An entry that does not fit in its own bucket goes in the next that has room, and is counted in
//! each one that it passes before its tag is stored. It never moves. So a search that stops at a
//! count of zero finds every entry that is there throughout.

use alloc::alloc::{Layout, alloc_zeroed, dealloc, handle_alloc_error};
use core::marker::PhantomData;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::entry::hash::ShortHash;
use crate::entry::node::{Node, NodeRef};
use crate::entry::simd::{Ways, matching, prefetch};
use crate::sync::{AtomicPtr, AtomicU64, MODEL};

pub(super) const WAYS: usize = 7;
pub(super) const EMPTY: u8 = 0;
pub(super) const TOMBSTONE: u8 = 1;
const OVERFLOW_SHIFT: u32 = 56;

#[inline]
pub(super) fn tag_of(hash: ShortHash) -> u8 {
    (hash.0 as u8).max(TOMBSTONE + 1)
}

/// A way of a bucket.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Slot(pub(super) u32);

impl Slot {
    pub(super) const NONE: Self = Self(u32::MAX);

    #[inline]
    pub(super) fn new(bucket: usize, way: usize) -> Self {
        Self((bucket << 3 | way) as u32)
    }

    #[inline]
    pub(super) fn bucket(self) -> usize {
        self.0 as usize >> 3
    }
}

#[repr(C, align(64))]
pub(super) struct Bucket<K, V> {
    header: AtomicU64,
    pub(super) nodes: [AtomicPtr<Node<K, V>>; WAYS],
}

impl<K, V> Bucket<K, V> {
    /// The ways that may hold `hash`, and whether any entry has overflowed past this bucket.
    #[inline]
    pub(super) fn look(&self, hash: ShortHash) -> (Ways, bool) {
        let header = self.header.load(Acquire);
        (matching(header, tag_of(hash)), header >> OVERFLOW_SHIFT != 0)
    }

    /// # Safety
    /// `way` is below 7, and no node that is there during the call is freed during `'a`.
    #[inline]
    pub(super) unsafe fn node<'a>(&self, way: usize) -> Option<NodeRef<'a, K, V>> {
        // SAFETY: the way exists, and the caller keeps the node.
        unsafe { NodeRef::new(self.nodes.get_unchecked(way).load(Acquire)) }
    }

    #[inline]
    pub(super) fn matching(&self, tag: u8) -> Ways {
        matching(self.header.load(Relaxed), tag)
    }

    /// The ways that hold an entry or a tombstone.
    #[inline]
    pub(super) fn occupied(&self) -> Ways {
        self.matching(EMPTY).others()
    }

    #[inline]
    pub(super) fn tag(&self, way: usize) -> u8 {
        (self.header.load(Relaxed) >> (8 * way)) as u8
    }

    #[inline]
    pub(super) fn change_tag(&self, way: usize, from: u8, to: u8) {
        debug_assert_eq!(self.tag(way), from);
        self.header.store(self.header.load(Relaxed) ^ u64::from(from ^ to) << (8 * way), Release);
    }

    /// A count that has reached 255 stays there, since it may stand for more.
    #[inline]
    pub(super) fn count_overflow(&self, change: i64) {
        let header = self.header.load(Relaxed);
        if header >> OVERFLOW_SHIFT != 0xff {
            self.header.store(header.wrapping_add_signed(change << OVERFLOW_SHIFT), Release);
        }
    }
}

/// It lies before the buckets, so that one pointer gives a reader both the length and the buckets.
#[repr(C, align(64))]
pub(super) struct Head<K, V> {
    len: usize,
    /// The bytes of the allocation that come before it.
    padding: usize,
    buckets: [Bucket<K, V>; 0],
}

/// Buckets that stay allocated for `'a`.
pub(super) struct View<'a, K, V>(&'a [Bucket<K, V>]);

impl<'a, K, V> View<'a, K, V> {
    /// # Safety
    /// `head` came from [`Buckets::head`], and those buckets are not dropped during `'a`.
    #[inline]
    pub(super) unsafe fn new(head: *mut Head<K, V>) -> Self {
        // SAFETY: `len` buckets follow the head.
        Self(unsafe {
            &*ptr::slice_from_raw_parts((&raw const (*head).buckets).cast(), (*head).len)
        })
    }

    #[inline]
    pub(super) fn home(&self, hash: ShortHash) -> &'a Bucket<K, V> {
        // SAFETY: there is at least one bucket, so the index is below the length.
        unsafe { self.0.get_unchecked(hash.index(self.0.len())) }
    }

    /// Visits no bucket twice, so its steps are bounded whatever the writer does.
    ///
    /// # Safety
    /// No node that is in these buckets during the call is freed during `'a`.
    #[inline]
    pub(super) unsafe fn find(
        &self,
        hash: ShortHash,
        mut wanted: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        let home = hash.index(self.0.len());
        let (mut index, mut bucket) = (home, self.home(hash));
        loop {
            let (ways, has_overflowed) = bucket.look(hash);
            for way in ways {
                // SAFETY: the way has a tag, and the caller keeps the node.
                if let Some(node) = unsafe { bucket.node(way) }
                    && wanted(node)
                {
                    return Some((Slot::new(index, way), node));
                }
            }
            if !has_overflowed {
                return None;
            }
            index = if index + 1 == self.0.len() { 0 } else { index + 1 };
            if index == home {
                return None;
            }
            bucket = &self.0[index];
        }
    }
}

/// Owns the buckets, but not their nodes.
pub(crate) struct Buckets<K, V> {
    head: NonNull<Head<K, V>>,
    /// A copy, which saves the writer a cache line.
    len: usize,
    invariant: PhantomData<*mut Node<K, V>>,
}

// SAFETY: the buckets are atomics, and whoever follows them to a node answers for its contents.
unsafe impl<K, V> Send for Buckets<K, V> {}

impl<K, V> Buckets<K, V> {
    pub(super) fn new(len: usize) -> Self {
        assert!(len > 0);
        let layout = Self::layout(len);
        // SAFETY: the head gives the layout a size.
        let memory = unsafe { alloc_zeroed(layout) };
        let memory = NonNull::new(memory).unwrap_or_else(|| handle_alloc_error(layout));
        let padding = memory.addr().get().wrapping_neg() % align_of::<Head<K, V>>();
        // SAFETY: the allocation has room for the padding, the head, and `len` buckets after it.
        let head = unsafe {
            let head = memory.add(padding).cast::<Head<K, V>>();
            head.write(Head { len, padding, buckets: [] });
            // Zeroes are empty buckets, but not of loom's atomics.
            for index in (0..len).filter(|_| MODEL) {
                let nodes = core::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
                let bucket = Bucket::<K, V> { header: AtomicU64::new(0), nodes };
                head.add(1).cast::<Bucket<K, V>>().add(index).write(bucket);
            }
            head
        };
        Self { head, len, invariant: PhantomData }
    }

    /// It leaves room to align the head by hand, since allocators are slow to do that.
    fn layout(len: usize) -> Layout {
        let buckets = len.checked_mul(size_of::<Bucket<K, V>>());
        let size = buckets.and_then(|size| size.checked_add(2 * size_of::<Head<K, V>>()));
        let layout = size.and_then(|size| Layout::from_size_align(size, 1).ok());
        layout.expect("the entries fit in memory, and so do their buckets")
    }

    pub(super) fn head(&self) -> *mut Head<K, V> {
        self.head.as_ptr()
    }

    #[inline]
    pub(super) fn view(&self) -> View<'_, K, V> {
        // SAFETY: `len` buckets follow the head, and last as long as `self`.
        View(unsafe { core::slice::from_raw_parts(self.head.add(1).as_ptr().cast(), self.len) })
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn bucket(&self, index: usize) -> &Bucket<K, V> {
        &self.view().0[index]
    }

    /// The slot's way, found with one addition: a bucket is eight words, as a slot counts them.
    #[inline]
    pub(super) fn way(&self, slot: Slot) -> &AtomicPtr<Node<K, V>> {
        if size_of::<AtomicPtr<Node<K, V>>>() != 8 || MODEL {
            let (bucket, way) = self.at(slot);
            return &bucket.nodes[way];
        }
        assert!((slot.0 as usize) < 8 * self.len);
        // SAFETY: the slot's bucket exists, and its way is below 7, so this is one of its `nodes`.
        unsafe { &*self.line(slot).cast() }
    }

    /// Where [`way`](Self::way) is if pointers are eight bytes, and in any case near it.
    #[inline]
    pub(super) fn line(&self, slot: Slot) -> *const u64 {
        self.head.as_ptr().cast::<u64>().wrapping_add(9 + slot.0 as usize)
    }

    /// The slot's bucket and way.
    #[inline]
    pub(super) fn at(&self, slot: Slot) -> (&Bucket<K, V>, usize) {
        let way = slot.0 as usize & 7;
        // SAFETY: a slot is made only from a way that exists, and `NONE` does not leave `Moves`.
        unsafe { core::hint::assert_unchecked(way < WAYS) };
        (self.bucket(slot.bucket()), way)
    }

    /// Asks for the nodes of a bucket, if there is one at `index`.
    #[inline]
    pub(super) fn prefetch_nodes(&self, index: usize) {
        if let Some(bucket) = self.view().0.get(index) {
            bucket.occupied().for_each(|way| prefetch(bucket.nodes[way].load(Relaxed)));
        }
    }

    #[inline]
    pub(super) fn next(&self, index: usize) -> usize {
        if index + 1 == self.len { 0 } else { index + 1 }
    }
}

impl<K, V> Drop for Buckets<K, V> {
    fn drop(&mut self) {
        // SAFETY: this is how `new` made it, and the buckets need no drop.
        unsafe {
            let memory = self.head.cast::<u8>().sub(self.head.as_ref().padding);
            dealloc(memory.as_ptr(), Self::layout(self.len));
        }
    }
}

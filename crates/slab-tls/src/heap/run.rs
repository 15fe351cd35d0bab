//! A run: 16 MiB of address space, aligned to its size, with 3,072 slabs and their metadata.
//!
//! Metadata lies in tables after the slabs, so that a slab's address leads to it by arithmetic, a
//! slab is all payload, and a stale handle never meets user data where it expects a generation.
//! Each table is discarded page by page as the slabs that it describes are released, except for the
//! floors and owners. Pages that nobody touches cost nothing, so boxes pay for no per-slot table.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::Owner;
use super::generation::Dropper;
use super::shard::Header;
use super::system::{Backend, MAX_PAGE_BYTES};
use crate::allocator::AllocatorRef;
use crate::class::SLAB_BYTES;
use crate::sync::{AtomicU32, AtomicU64};

pub(super) const RUN_BYTES: usize = 16 << 20;
pub(super) const RUN_SLABS: usize = 3072;
/// The most slots in a slab.
pub(super) const MAX_SLOTS: usize = 64;

/// An array in a run with one entry for each slab.
#[derive(Clone, Copy)]
pub(super) struct Region {
    offset: usize,
    pub(super) stride: usize,
}

impl Region {
    pub(super) const SLABS: Self = Self { offset: 0, stride: SLAB_BYTES };
    pub(super) const WORDS: Self = Self::SLABS.followed_by::<[AtomicU64; MAX_SLOTS]>();
    pub(super) const DROPPERS: Self = Self::WORDS.followed_by::<[Dropper; MAX_SLOTS]>();
    pub(super) const HEADERS: Self = Self::DROPPERS.followed_by::<Header>();
    const FLOORS: Self = Self::HEADERS.followed_by::<AtomicU32>();
    /// Apart from the headers, so that the entries that frees read are dense and rarely written.
    const OWNERS: Self = Self::FLOORS.followed_by::<AtomicU32>();

    const fn followed_by<T>(self) -> Self {
        Self { offset: self.end(), stride: size_of::<T>().next_power_of_two() }
    }

    /// Regions never share a system page.
    const fn end(self) -> usize {
        (self.offset + self.stride * RUN_SLABS).next_multiple_of(MAX_PAGE_BYTES)
    }
}

/// What a run knows of itself. It is written when the run is reserved, and never again.
#[derive(Clone, Copy)]
struct Label {
    allocator: AllocatorRef,
    index: u32,
}

const LABEL_OFFSET: usize = Region::OWNERS.end();
const _: () = assert!(LABEL_OFFSET + size_of::<Label>() <= RUN_BYTES);

const LAYOUT: Layout = match Layout::from_size_align(RUN_BYTES, RUN_BYTES) {
    Ok(layout) => layout,
    Err(_) => panic!("a run's size is a power of two"),
};

pub(super) struct Run {
    start: NonNull<u8>,
    backend: Backend,
}

// SAFETY: a run is plain memory, and its users synchronise their own parts of it.
unsafe impl Send for Run {}
// SAFETY: as above.
unsafe impl Sync for Run {}

impl Run {
    pub(super) fn reserve(backend: Backend, allocator: AllocatorRef, index: u32) -> Option<Self> {
        let start = backend.reserve(LAYOUT)?;
        // SAFETY: the offset is aligned and within the new run.
        unsafe { start.add(LABEL_OFFSET).cast().write(Label { allocator, index }) };
        Some(Self { start, backend })
    }

    /// Makes a slab's metadata valid, where the system has not.
    ///
    /// # Safety
    /// The slab has never been used.
    pub(super) unsafe fn prepare(&self, slab: usize) {
        if self.backend.zeroes() {
            return;
        }
        let page = Page(self.bytes(Region::SLABS, slab..slab + 1).cast());
        // SAFETY: each entry is aligned and within the run, and nobody has seen it yet.
        unsafe {
            page.entry(Region::HEADERS).write(Header::default());
            page.entry(Region::FLOORS).write(AtomicU32::new(0));
            page.entry(Region::OWNERS).write(AtomicU32::new(0));
            for slot in 0..MAX_SLOTS {
                let word = page.entry::<AtomicU64>(Region::WORDS).add(slot);
                word.write(AtomicU64::new(0));
            }
        }
    }

    /// # Safety
    /// The slab has been prepared.
    #[inline]
    pub(super) unsafe fn page(&self, slab: usize) -> Page {
        debug_assert!(slab < RUN_SLABS);
        // SAFETY: a prepared slab lies within the run.
        Page(unsafe { self.start.add(slab * SLAB_BYTES) })
    }

    /// # Safety
    /// None of `slabs` is in use, and their entries are whole system pages.
    pub(super) unsafe fn discard(&self, region: Region, slabs: Range<usize>) {
        // SAFETY: an unused slab's entries may be zeros, and stale handles read them atomically.
        unsafe { self.backend.discard(self.bytes(region, slabs)) }
    }

    pub(super) fn prefault(&self, slabs: Range<usize>) {
        self.backend.prefault(self.bytes(Region::SLABS, slabs));
    }

    fn bytes(&self, region: Region, slabs: Range<usize>) -> NonNull<[u8]> {
        assert!(
            slabs.start <= slabs.end && region.offset + slabs.end * region.stride <= region.end()
        );
        // SAFETY: the range was just checked to lie within the region.
        let start = unsafe { self.start.add(region.offset + slabs.start * region.stride) };
        NonNull::slice_from_raw_parts(start, slabs.len() * region.stride)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        // SAFETY: runs are dropped with their heap, after which no page is used.
        unsafe { self.backend.unreserve(self.start, LAYOUT) }
    }
}

/// The address of a prepared slab. Its metadata is valid until the heap is dropped, even once the
/// slab has been released.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Page(NonNull<u8>);

// SAFETY: a page gives out only atomics and raw pointers.
unsafe impl Send for Page {}

impl Page {
    /// # Safety
    /// `address` is inside a prepared slab, and derived from its run.
    #[inline]
    pub(super) unsafe fn containing(address: NonNull<u8>) -> Self {
        // SAFETY: the start of the slab is in the same run.
        Self(unsafe { address.sub(address.addr().get() % SLAB_BYTES) })
    }

    #[inline]
    pub(super) fn address(self) -> NonNull<u8> {
        self.0
    }

    /// The slab's index in its run.
    #[inline]
    pub(super) fn index(self) -> usize {
        self.0.addr().get() % RUN_BYTES / SLAB_BYTES
    }

    #[inline]
    pub(super) fn run_index(self) -> u32 {
        self.label().index
    }

    #[inline]
    pub(crate) fn allocator(self) -> AllocatorRef {
        self.label().allocator
    }

    /// Stable while the caller owns a slot here.
    #[inline]
    pub(crate) fn owner(self) -> Owner {
        Owner(self.owner_entry().load(Relaxed))
    }

    pub(super) fn set_owner(self, owner: Owner) {
        self.owner_entry().store(owner.0, Relaxed);
    }

    #[inline]
    pub(super) fn header<'a>(self) -> &'a Header {
        // SAFETY: prepared, made of atomics, and valid as zeros.
        unsafe { self.entry(Region::HEADERS).as_ref() }
    }

    /// The highest generation that the slab's slots had reached when it was last released.
    #[inline]
    pub(super) fn floor<'a>(self) -> &'a AtomicU32 {
        // SAFETY: as for the header.
        unsafe { self.entry(Region::FLOORS).as_ref() }
    }

    #[inline]
    pub(super) fn words<'a>(self) -> &'a [AtomicU64; MAX_SLOTS] {
        // SAFETY: as for the header.
        unsafe { self.entry(Region::WORDS).as_ref() }
    }

    /// Where the slot's destructor is kept. It belongs to whoever owns the slot.
    #[inline]
    pub(super) fn dropper(self, slot: usize) -> NonNull<Dropper> {
        // SAFETY: the entry has one element for each possible slot.
        unsafe { self.entry(Region::DROPPERS).add(slot % MAX_SLOTS) }
    }

    #[inline]
    fn owner_entry<'a>(self) -> &'a AtomicU32 {
        // SAFETY: as for the header.
        unsafe { self.entry(Region::OWNERS).as_ref() }
    }

    #[inline]
    fn label(self) -> Label {
        // SAFETY: written when the run was reserved, and never changed or discarded.
        unsafe { self.run_start().add(LABEL_OFFSET).cast().read() }
    }

    #[inline]
    fn entry<T>(self, region: Region) -> NonNull<T> {
        let offset = region.offset + self.index() * region.stride;
        // SAFETY: every region has an entry for every slab of the run.
        unsafe { self.run_start().add(offset).cast() }
    }

    #[inline]
    fn run_start(self) -> NonNull<u8> {
        // SAFETY: runs are aligned to their size.
        unsafe { self.0.sub(self.0.addr().get() % RUN_BYTES) }
    }
}

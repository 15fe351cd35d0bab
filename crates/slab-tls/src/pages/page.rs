//! A slab's address, and the metadata that it leads to.
//!
//! A run starts at a multiple of 16 MiB, with a label and three tables at fixed offsets. So a slab is
//! all payload, an object needs no header, and a run may end after any number of slabs.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

use crate::class::{CLASSES, Class, SLAB_BYTES};
use crate::sync::{AtomicPtr, AtomicU8, AtomicU32, AtomicU64, SHARDS};
use crate::system::MAX_PAGE_BYTES;

pub(super) const RUN_ALIGN: usize = 16 << 20;
/// The most slabs in a run.
pub(crate) const RUN_SLABS: usize = 3072;
/// The most slots in a slab.
pub(crate) const MAX_SLOTS: usize = 64;

pub(super) const HEADER_BYTES: usize = size_of::<Header>().next_power_of_two();
pub(super) const LISTING_BYTES: usize = size_of::<Listing>().next_power_of_two();
pub(super) const REMOTE_BYTES: usize = size_of::<Remote>().next_power_of_two();
pub(super) const HEADERS_OFFSET: usize = table_end(0, size_of::<Label>());
pub(super) const LISTINGS_OFFSET: usize = table_end(HEADERS_OFFSET, RUN_SLABS * HEADER_BYTES);
pub(super) const REMOTES_OFFSET: usize = table_end(LISTINGS_OFFSET, RUN_SLABS * LISTING_BYTES);
pub(super) const SLABS_OFFSET: usize = table_end(REMOTES_OFFSET, RUN_SLABS * REMOTE_BYTES);
const _: () = assert!(SLABS_OFFSET + RUN_SLABS * SLAB_BYTES <= RUN_ALIGN);

/// Tables never share a system page.
pub(super) const fn table_end(offset: usize, bytes: usize) -> usize {
    (offset + bytes).next_multiple_of(MAX_PAGE_BYTES)
}

/// One slab's words of state for handles.
pub(crate) type Words = [AtomicU64; MAX_SLOTS];

/// Drops the object of the given size at the given address.
pub(crate) type Dropper = unsafe fn(NonNull<u8>, usize);

/// The address of whatever the store belongs to. Only that knows its type.
#[derive(Clone, Copy)]
pub(crate) struct Tenant(pub(crate) NonNull<()>);

// SAFETY: this layer only keeps the address.
unsafe impl Send for Tenant {}

/// What a run knows of itself. It is written when the run is mapped, and never again.
pub(super) struct Label {
    pub(super) tenant: Tenant,
    pub(super) index: u32,
    /// Each of these has an entry for each slab.
    pub(super) floors: NonNull<AtomicU32>,
    pub(super) words: NonNull<Words>,
    pub(super) droppers: NonNull<[Dropper; MAX_SLOTS]>,
}

/// A group of threads, which get each other's warm slabs first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ShardId(u8);

impl ShardId {
    pub(crate) fn new(number: usize) -> Self {
        Self((number % SHARDS) as u8)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        usize::from(self.0) % SHARDS
    }

    /// Every shard, starting with this one.
    pub(crate) fn and_others(self) -> impl Iterator<Item = Self> {
        (0..SHARDS).map(move |step| Self::new(self.index() + step))
    }
}

/// What every free reads of its slab. The protocol of all three entries is the heap's. In each, all
/// zeros is valid, and is what a released slab's may turn to.
#[derive(Default)]
pub(crate) struct Header {
    /// Null unless the slab is an epoch's. Only the layer above knows the type.
    pub(crate) heap: AtomicPtr<()>,
    /// A set bit is a free slot.
    pub(crate) free: AtomicU64,
}

/// Apart from the headers, to keep those dense.
#[derive(Default)]
pub(crate) struct Listing {
    pub(crate) next: Link,
    class: AtomicU8,
    /// Which per-slot tables have been written: the bits of a `Marks`.
    pub(super) marks: AtomicU8,
}

/// Slots that other threads have freed. Apart, so that a thread that frees its own pays nothing.
#[derive(Default)]
pub(crate) struct Remote {
    pub(crate) free: AtomicU64,
    pub(crate) next: Link,
}

/// One thread at a time uses it. It is atomic only to live in shared memory.
#[derive(Default)]
pub(crate) struct Link(AtomicPtr<u8>);

impl Link {
    #[inline]
    pub(crate) fn get(&self) -> Option<Page> {
        NonNull::new(self.0.load(Relaxed)).map(Page)
    }

    #[inline]
    pub(crate) fn set(&self, page: Option<Page>) {
        self.0.store(page.map_or(ptr::null_mut(), |page| page.0.as_ptr()), Relaxed);
    }
}

/// Slabs that are on no list, linked through their listings.
#[derive(Default)]
pub(crate) struct Chain {
    first: Option<Page>,
    len: usize,
}

impl Chain {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn push(&mut self, page: Page) {
        page.listing().next.set(self.first.replace(page));
        self.len += 1;
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Page> {
        let page = self.first?;
        self.first = page.listing().next.get();
        self.len -= 1;
        Some(page)
    }
}

/// The address of a prepared slab.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Page(NonNull<u8>);

// SAFETY: a page gives out only atomics and raw pointers.
unsafe impl Send for Page {}

impl Page {
    /// # Safety
    /// `address` is inside a prepared slab, and derived from its run.
    #[inline]
    pub(crate) unsafe fn containing(address: NonNull<u8>) -> Self {
        // SAFETY: the start of the slab is in the same run.
        Self(unsafe { address.sub(address.addr().get() % SLAB_BYTES) })
    }

    /// # Safety
    /// `run` is the start of a run that has this slab, which is prepared before it is used.
    #[inline]
    pub(super) unsafe fn in_run(run: NonNull<u8>, slab: usize) -> Self {
        // SAFETY: the slab lies within the run.
        Self(unsafe { run.add(SLABS_OFFSET + slab * SLAB_BYTES) })
    }

    /// Makes the three entries valid, where the system has not.
    ///
    /// # Safety
    /// The slab has not been used since its run was mapped.
    pub(super) unsafe fn prepare(self) {
        // SAFETY: each entry is aligned and within the run, and nobody has seen it yet.
        unsafe {
            self.entry(HEADERS_OFFSET, HEADER_BYTES).write(Header::default());
            self.entry(LISTINGS_OFFSET, LISTING_BYTES).write(Listing::default());
            self.entry(REMOTES_OFFSET, REMOTE_BYTES).write(Remote::default());
        }
    }

    /// The same for the floor and the words.
    ///
    /// # Safety
    /// The slab has not been used since those tables were mapped.
    pub(super) unsafe fn prepare_generations(self) {
        // SAFETY: as in `prepare`.
        unsafe {
            self.label().floors.add(self.index()).write(AtomicU32::new(0));
            self.label().words.add(self.index()).write(std::array::from_fn(|_| AtomicU64::new(0)));
        }
    }

    #[inline]
    pub(crate) fn address(self) -> NonNull<u8> {
        self.0
    }

    /// How far this slab lies beyond `last`, wrapping, if they are neighbours. Otherwise zero.
    #[inline]
    pub(crate) fn step_from(self, last: Option<Self>) -> usize {
        let last = last.map_or(0, |last| last.0.addr().get());
        let address = self.0.addr().get();
        if address.abs_diff(last) == SLAB_BYTES { address.wrapping_sub(last) } else { 0 }
    }

    /// The slab's index in its run.
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.addr().get() % RUN_ALIGN / SLAB_BYTES - SLABS_OFFSET / SLAB_BYTES
    }

    #[inline]
    pub(crate) fn run_index(self) -> u32 {
        self.label().index
    }

    #[inline]
    pub(crate) fn tenant(self) -> Tenant {
        self.label().tenant
    }

    pub(crate) fn class(self) -> Class {
        Class::ALL[usize::from(self.listing().class.load(Relaxed)) % CLASSES]
    }

    #[inline]
    pub(crate) fn set_class(self, class: Class) {
        self.listing().class.store(class as u8, Relaxed);
    }

    #[inline]
    pub(crate) fn header<'a>(self) -> &'a Header {
        // SAFETY: prepared, made of atomics, and valid as zeros.
        unsafe { self.entry(HEADERS_OFFSET, HEADER_BYTES).as_ref() }
    }

    #[inline]
    pub(crate) fn listing<'a>(self) -> &'a Listing {
        // SAFETY: as for the header.
        unsafe { self.entry(LISTINGS_OFFSET, LISTING_BYTES).as_ref() }
    }

    #[inline]
    pub(crate) fn remote<'a>(self) -> &'a Remote {
        // SAFETY: as for the header.
        unsafe { self.entry(REMOTES_OFFSET, REMOTE_BYTES).as_ref() }
    }

    /// The highest generation that the slab's slots had reached when it last left an epoch.
    #[inline]
    pub(crate) fn floor<'a>(self) -> &'a AtomicU32 {
        // SAFETY: as for the header.
        unsafe { self.label().floors.add(self.index()).as_ref() }
    }

    #[inline]
    pub(crate) fn words<'a>(self) -> &'a Words {
        // SAFETY: as for the header.
        unsafe { self.label().words.add(self.index()).as_ref() }
    }

    /// Where the slot's destructor is kept. It belongs to whoever owns the slot.
    #[inline]
    pub(crate) fn dropper(self, slot: usize) -> NonNull<Dropper> {
        // SAFETY: the entry has one element for each possible slot.
        unsafe { self.label().droppers.add(self.index()).cast::<Dropper>().add(slot % MAX_SLOTS) }
    }

    #[inline]
    fn label<'a>(self) -> &'a Label {
        // SAFETY: written when the run was mapped, and never changed or discarded.
        unsafe { self.run_start().cast().as_ref() }
    }

    #[inline]
    fn entry<T>(self, offset: usize, stride: usize) -> NonNull<T> {
        // SAFETY: each fixed table has an entry for every slab that a run can have.
        unsafe { self.run_start().add(offset + self.index() * stride).cast() }
    }

    #[inline]
    fn run_start(self) -> NonNull<u8> {
        // SAFETY: a run is aligned, and no longer than its alignment.
        unsafe { self.0.sub(self.0.addr().get() % RUN_ALIGN) }
    }
}

/// Adjacent slabs of one chunk.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) first: Page,
    pub(crate) slabs: usize,
}

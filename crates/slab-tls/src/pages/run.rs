//! A run: up to 3,072 slabs and their metadata, in two mappings.
//!
//! ```text
//! body:        label | headers | listings | remotes | slabs | droppers
//! generations: floors | words
//! ```
//!
//! A stale handle may read its word at any time, with no lock. So once a run has had a handle its
//! generations stay mapped, and pass to the next body that takes its index.
//!
//! Each table but the floors is discarded page by page, as the slabs that it describes
//! are released. Pages that nobody touches cost nothing, so boxes pay for no per-slot table.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

use super::page::{
    Dropper, HEADER_BYTES, HEADERS_OFFSET, LISTING_BYTES, LISTINGS_OFFSET, Label, MAX_SLOTS, Page,
    REMOTE_BYTES, REMOTES_OFFSET, RUN_ALIGN, RUN_SLABS, SLABS_OFFSET, Tenant, Words, table_end,
};
use super::words::Marks;
use crate::class::SLAB_BYTES;
use crate::sync::{AtomicPtr, AtomicU32};
use crate::system::{Backend, Mapping, Usage};

const WORDS_OFFSET: usize = table_end(0, RUN_SLABS * size_of::<AtomicU32>());

/// An array with an entry for each slab, whose pages can be discarded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Slabs,
    Headers,
    Listings,
    Remotes,
    Droppers,
    Words,
}

impl Part {
    pub(super) const fn stride(self) -> usize {
        match self {
            Self::Slabs => SLAB_BYTES,
            Self::Headers => HEADER_BYTES,
            Self::Listings => LISTING_BYTES,
            Self::Remotes => REMOTE_BYTES,
            Self::Droppers => size_of::<[Dropper; MAX_SLOTS]>(),
            Self::Words => size_of::<Words>(),
        }
    }

    /// Where it starts in its mapping, in a run of `slabs`.
    const fn offset(self, slabs: usize) -> usize {
        match self {
            Self::Slabs => SLABS_OFFSET,
            Self::Headers => HEADERS_OFFSET,
            Self::Listings => LISTINGS_OFFSET,
            Self::Remotes => REMOTES_OFFSET,
            Self::Droppers => Self::Slabs.end(slabs),
            Self::Words => WORDS_OFFSET,
        }
    }

    const fn end(self, slabs: usize) -> usize {
        table_end(self.offset(slabs), slabs * self.stride())
    }
}

/// A full run is 16 MiB in all. Its generations then fill the gap between two bodies, and the kernel
/// can merge the mappings into one.
const fn body_bytes(slabs: usize) -> usize {
    if slabs == RUN_SLABS { RUN_ALIGN - Part::Words.end(slabs) } else { Part::Droppers.end(slabs) }
}
const _: () = assert!(body_bytes(RUN_SLABS) >= Part::Droppers.end(RUN_SLABS));

/// How a handle finds its run without a lock.
#[derive(Default)]
pub(super) struct Anchor {
    body: AtomicPtr<u8>,
    words: AtomicPtr<Words>,
}

impl Anchor {
    /// # Safety
    /// The slab has had a handle, and the run outlives `'a`.
    #[inline]
    pub(super) unsafe fn words<'a>(&self, slab: usize) -> &'a Words {
        // SAFETY: the generations were mapped before that handle was made, and stay.
        unsafe { &*self.words.load(Relaxed).add(slab) }
    }

    /// # Safety
    /// The caller owns or has pinned a slot of the slab.
    #[inline]
    pub(super) unsafe fn page(&self, slab: usize) -> Page {
        // SAFETY: the body was mapped before that slot was taken, and stays while it is out.
        unsafe { Page::in_run(NonNull::new_unchecked(self.body.load(Relaxed)), slab) }
    }
}

/// A mapping, and how many slabs it has room for.
struct Extent {
    memory: Mapping,
    slabs: usize,
}

/// What the runs of one store have in common.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub(super) backend: Backend,
    pub(super) tenant: Tenant,
}

/// The default has nothing mapped.
#[derive(Default)]
pub(super) struct Run {
    body: Option<Extent>,
    generations: Option<Extent>,
    /// Which per-slot tables were ever written, by the slabs that have left their epochs.
    pub(super) marks: Marks,
    /// A locked huge page cannot be split.
    pub(super) is_locked: bool,
}

impl Run {
    /// Maps a body of at most `slabs`, for a run that has none, and returns their number.
    pub(super) fn map(
        &mut self,
        source: Source,
        (index, anchor): (u32, &Anchor),
        slabs: usize,
        usage: Usage,
    ) -> Option<usize> {
        let slabs = self.generations.as_ref().map_or(slabs, |kept| kept.slabs.min(slabs));
        let map = |bytes, align| {
            let layout = Layout::from_size_align(bytes, align).ok()?;
            Some(Extent { memory: Mapping::new(source.backend, layout, usage)?, slabs })
        };
        let body = map(body_bytes(slabs), RUN_ALIGN)?;
        let kept = self.generations.take();
        let generations = kept.or_else(|| map(Part::Words.end(slabs), align_of::<Words>()))?;
        let (start, floors) = (body.memory.start(), generations.memory.start());
        // SAFETY: the offsets are aligned and within their mappings, and the body is new.
        unsafe {
            let words = floors.add(WORDS_OFFSET).cast();
            let droppers = start.add(Part::Droppers.offset(slabs)).cast();
            let (tenant, floors) = (source.tenant, floors.cast());
            start.cast().write(Label { tenant, index, floors, words, droppers });
            anchor.words.store(words.as_ptr(), Relaxed);
        }
        anchor.body.store(start.as_ptr(), Relaxed);
        (self.body, self.generations) = (Some(body), Some(generations));
        self.is_locked = usage == Usage::SparseLocked;
        Some(slabs)
    }

    /// Says whether the generations went too.
    ///
    /// # Safety
    /// No slab is in use.
    pub(super) unsafe fn unmap(&mut self, anchor: &Anchor) -> bool {
        anchor.body.store(ptr::null_mut(), Relaxed);
        self.body = None;
        if !self.marks.contains(Marks::WORDS) {
            self.generations = None;
        }
        self.generations.is_none()
    }

    pub(super) fn is_mapped(&self) -> bool {
        self.body.is_some()
    }

    pub(super) fn reserved_bytes(&self) -> usize {
        self.body.iter().chain(&self.generations).map(|extent| extent.memory.len()).sum()
    }

    /// # Safety
    /// The slab is prepared before the page is used.
    #[inline]
    pub(super) unsafe fn page(&self, slab: usize) -> Page {
        let body = self.extent(Part::Slabs);
        assert!(slab < body.slabs);
        // SAFETY: the run has the slab.
        unsafe { Page::in_run(body.memory.start(), slab) }
    }

    /// Returns false if the system refuses.
    ///
    /// # Safety
    /// None of `slabs` is in use.
    pub(super) unsafe fn discard(&self, part: Part, slabs: Range<usize>) -> bool {
        // SAFETY: an unused slab's entries may be zeros, and stale handles read them atomically.
        unsafe { self.extent(part).memory.discard(self.bytes(part, slabs)) }
    }

    pub(super) fn prefaulter(&self, slabs: Range<usize>) -> impl FnOnce() + use<> {
        self.extent(Part::Slabs).memory.prefaulter(self.bytes(Part::Slabs, slabs))
    }

    /// # Safety
    /// The caller has `slabs`, which are a huge page, and puts nothing there before the call.
    pub(super) unsafe fn huge_prefaulter(&self, slabs: Range<usize>) -> impl FnOnce() + use<> {
        // SAFETY: the caller's promise.
        unsafe { self.extent(Part::Slabs).memory.huge_prefaulter(self.bytes(Part::Slabs, slabs)) }
    }

    pub(super) fn split_huge(&self, slabs: Range<usize>) {
        self.extent(Part::Slabs).memory.split_huge(self.bytes(Part::Slabs, slabs).start);
    }

    fn bytes(&self, part: Part, slabs: Range<usize>) -> Range<usize> {
        let offset = part.offset(self.extent(part).slabs);
        offset + slabs.start * part.stride()..offset + slabs.end * part.stride()
    }

    #[inline]
    fn extent(&self, part: Part) -> &Extent {
        let extent = if part == Part::Words { &self.generations } else { &self.body };
        extent.as_ref().expect("a run that has slabs is mapped")
    }
}

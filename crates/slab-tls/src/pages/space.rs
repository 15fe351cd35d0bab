//! Which slabs are used, warm or cold. Plain single-threaded code, under the store's lock.
//!
//! Runs are cut into chunks of 64 slabs, and cold slabs are taken from a leased chunk while it lasts.
//! A large epoch has leases of its own, which cost only address space, so that its slabs go back in
//! few system calls and other epochs do not pin their metadata. Small epochs share their shard's, so
//! that two threads' headers seldom share a cache line.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::bits::{Set, adjacent_bits, bits, lowest_bits, mask_of, spans};
use super::chunk::{
    CHUNK_SLABS, Chunk, HUGE_SLABS, Lot, RUN_CHUNKS, huge_page_around, huge_pages_of, pages_from,
    whole_pages,
};
use super::page::{Page, ShardId, Span};
use super::run::{Anchor, Part, Run, Source};
use super::words::{Marks, fold_into_floor};
use crate::sync::SHARDS;
use crate::system::Usage;
use crate::table::Table;

/// As many as a handle can name, which is 192 GiB of slabs.
pub(crate) const MAX_RUNS: usize = 1 << 14;
/// Chunks are taken lowest first, so short epochs come back to these few. Keeping their headers,
/// 24 KiB at most, saves each such epoch a system call and a fault.
const FAVOURITE_CHUNKS: usize = 8;
/// How many chunks of a set are searched for adjacent slabs.
const CANDIDATES: usize = 8;

/// The right to take cold slabs from one chunk.
#[derive(Debug)]
pub(crate) struct Lease(u32);

/// The collections have room for every chunk, so that giving back never allocates.
pub(super) struct Space {
    source: Source,
    runs: Vec<Run>,
    chunks: Vec<Chunk>,
    /// Chunks that are not leased, with any cold slab, and with nothing else.
    vacant: Set,
    empty: Set,
    warm: [Set; SHARDS],
    /// What each shard's small epochs share.
    leases: [Option<Lease>; SHARDS],
    leaving: Vec<usize>,
    /// The chunk that adjacent cold slabs last came from.
    last_cut: usize,
}

impl Space {
    pub(super) fn new(source: Source) -> Self {
        Self {
            source,
            runs: Vec::new(),
            chunks: Vec::new(),
            vacant: Set::default(),
            empty: Set::default(),
            warm: Default::default(),
            leases: Default::default(),
            leaving: Vec::new(),
            last_cut: 0,
        }
    }

    pub(super) fn reserved_bytes(&self) -> u64 {
        self.runs.iter().map(|run| run.reserved_bytes() as u64).sum()
    }

    /// From one to `wanted` warm slabs.
    pub(super) fn find_warm(&mut self, near: ShardId, wanted: usize) -> Option<Lot> {
        let chunk = near.and_others().find_map(|shard| self.warm[shard.index()].iter().next())?;
        Some(Lot { chunk, bits: lowest_bits(self.chunks[chunk].warm, wanted) })
    }

    /// From `needed` to `wanted` adjacent warm slabs.
    pub(super) fn find_warm_span(
        &mut self,
        near: ShardId,
        needed: usize,
        wanted: usize,
    ) -> Option<Lot> {
        let mut search = |needed| {
            near.and_others().find_map(|shard| {
                let mut chunks = self.warm[shard.index()].iter().take(CANDIDATES);
                chunks.find_map(|chunk| {
                    Some(Lot {
                        chunk,
                        bits: adjacent_bits(self.chunks[chunk].warm, needed, wanted)?,
                    })
                })
            })
        };
        search(wanted).or_else(|| search(needed))
    }

    /// From one to `wanted` cold slabs, under the caller's own lease or else the shard's.
    pub(super) fn find_cold(
        &mut self,
        anchors: &Table<Anchor>,
        (near, own): (ShardId, Option<&mut Option<Lease>>),
        wanted: usize,
    ) -> Option<Lot> {
        let mut common = self.leases[near.index()].take();
        let chunk = self.renew(anchors, own.unwrap_or(&mut common));
        self.leases[near.index()] = common;
        chunk.map(|chunk| Lot { chunk, bits: lowest_bits(self.chunks[chunk].cold(), wanted) })
    }

    /// From `needed` to `wanted` adjacent cold slabs.
    pub(super) fn find_cold_span(
        &mut self,
        anchors: &Table<Anchor>,
        needed: usize,
        wanted: usize,
    ) -> Option<Lot> {
        let lot = self.cut(wanted, wanted, CANDIDATES).or_else(|| {
            // If the system refuses a run, any gap that is large enough will do.
            self.map_run(anchors);
            self.cut(needed, wanted, usize::MAX)
        })?;
        self.last_cut = lot.chunk;
        Some(lot)
    }

    /// Puts the cold slabs of a whole huge page to use, if a run has one. Returns the first, and a
    /// call that faults the page in.
    ///
    /// # Safety
    /// Nothing is put in the slabs before that call.
    pub(super) unsafe fn occupy_huge(&mut self) -> Option<(Page, impl FnOnce() + use<>)> {
        let is_free = |chunk: &Chunk| !chunk.leased && chunk.cold() == u64::MAX;
        let first_run = self.empty.iter().next()? / RUN_CHUNKS;
        let runs = (first_run..self.runs.len()).filter(|&run| !self.runs[run].is_locked);
        let mut pages = runs.flat_map(huge_pages_of);
        let chunks = pages.find(|chunks| self.chunks[chunks.clone()].iter().all(is_free))?;
        for chunk in chunks.clone() {
            self.occupy(Lot { chunk, bits: u64::MAX });
            self.chunks[chunk].is_huge = true;
        }
        let (run, first) = self.place(chunks.start);
        // SAFETY: the slabs are now prepared, and the caller's.
        Some(unsafe { (run.page(first), run.huge_prefaulter(first..first + HUGE_SLABS)) })
    }

    /// Puts slabs that were found to use, and returns the first slab of their chunk.
    pub(super) fn occupy(&mut self, lot: Lot) -> Page {
        let before = self.chunks[lot.chunk];
        self.change(lot.chunk, |chunk| {
            (chunk.used, chunk.warm) = (chunk.used | lot.bits, chunk.warm & !lot.bits);
            chunk.prepared |= lot.bits;
            chunk.generations_prepared |= lot.bits;
        });
        let (run, first) = self.place(lot.chunk);
        // SAFETY: the masks say which slabs have never been used, and this prepares all of `lot`.
        unsafe {
            if !self.source.backend.zeroes() {
                let pages =
                    |prepared: u64| bits(lot.bits & !prepared).map(|at| run.page(first + at));
                pages(before.prepared).for_each(|page| page.prepare());
                pages(before.generations_prepared).for_each(|page| page.prepare_generations());
            }
            run.page(first)
        }
    }

    /// A call that faults in the lowest adjacent slabs of `lot`.
    pub(super) fn prefaulter(&self, lot: Lot) -> impl FnOnce() + use<> {
        let (run, first) = self.place(lot.chunk);
        let span = spans(lot.bits).next().unwrap_or_default();
        run.prefaulter(first + span.start..first + span.end)
    }

    pub(super) fn end_lease(&mut self, Lease(chunk): Lease) {
        self.change(chunk as usize, |chunk| chunk.leased = false);
    }

    /// Notes an empty slab of an epoch, for `next_leaving`.
    #[inline]
    pub(super) fn stage(&mut self, page: Page, near: ShardId) {
        page.header().heap.store(std::ptr::null_mut(), Relaxed);
        let lot = Lot::of(Span { first: page, slabs: 1 });
        if let Some(remains) = fold_into_floor(page) {
            let run = &mut self.runs[lot.chunk / RUN_CHUNKS];
            run.marks = run.marks.with(remains.marks);
            if remains.exhausted {
                self.chunks[lot.chunk].retired |= lot.bits;
            }
        }
        self.stage_lot(lot, near);
    }

    #[inline]
    pub(super) fn stage_lot(&mut self, lot: Lot, near: ShardId) {
        let chunk = &mut self.chunks[lot.chunk];
        if chunk.leaving == 0 {
            self.leaving.push(lot.chunk);
            self.warm[chunk.near.index()].set(lot.chunk, false);
            chunk.near = near;
        }
        chunk.leaving |= lot.bits;
    }

    pub(super) fn next_leaving(&mut self) -> Option<Lot> {
        let chunk = self.leaving.pop()?;
        Some(Lot { chunk, bits: std::mem::take(&mut self.chunks[chunk].leaving) })
    }

    /// Keeps up to `room` of `lot` warm, and discards the rest. Returns how many are warm, which
    /// includes those that the system would not take.
    ///
    /// # Safety
    /// Nothing uses the slabs of `lot`.
    pub(super) unsafe fn vacate(&mut self, lot: Lot, room: usize) -> usize {
        let usable = lot.bits & !self.chunks[lot.chunk].retired;
        let mut warm = lowest_bits(usable, room);
        self.change(lot.chunk, |chunk| {
            (chunk.used, chunk.warm) = (chunk.used & !lot.bits, chunk.warm & !lot.bits | warm);
        });
        if warm != lot.bits {
            self.end_huge(lot.chunk, room);
            let refused = self.discard(lot.chunk, lot.bits & !warm) & usable;
            self.change(lot.chunk, |chunk| chunk.warm |= refused);
            warm |= refused;
        }
        warm.count_ones() as usize
    }

    /// Up to `wanted` warm slabs of the highest chunk below `end` that has any, which becomes `end`.
    pub(super) fn coldest_warm(&self, end: &mut usize, wanted: usize) -> Option<Lot> {
        *end = self.chunks.iter().take(*end).rposition(|chunk| chunk.warm != 0)?;
        let highest = lowest_bits(self.chunks[*end].warm.reverse_bits(), wanted).reverse_bits();
        Some(Lot { chunk: *end, bits: highest })
    }

    /// The slabs in use in a chunk, if there is such a chunk.
    pub(super) fn used(&self, chunk: usize) -> Option<impl Iterator<Item = Page> + use<>> {
        let used = self.chunks.get(chunk)?.used;
        let (run, first) = self.place(chunk);
        // SAFETY: only the slabs in use are looked at, and they are prepared.
        let first = (used != 0).then(|| unsafe { run.page(first) });
        // SAFETY: as above.
        Some(first.into_iter().flat_map(move |first| unsafe { pages_from(first, 1, used) }))
    }

    /// Ends the shards' leases, and unmaps the runs that are then empty.
    pub(super) fn trim(&mut self, anchors: &Table<Anchor>) {
        for lease in std::mem::take(&mut self.leases).into_iter().flatten() {
            self.end_lease(lease);
        }
        for (index, anchor) in anchors.iter().enumerate() {
            let chunks = index * RUN_CHUNKS..(index + 1) * RUN_CHUNKS;
            let is_idle = |chunk: &Chunk| chunk.used == 0 && chunk.warm == 0 && !chunk.leased;
            if !self.runs[index].is_mapped() || !self.chunks[chunks.clone()].iter().all(is_idle) {
                continue;
            }
            // SAFETY: no slab is in use.
            let generations_went = unsafe { self.runs[index].unmap(anchor) };
            for chunk in chunks {
                self.change(chunk, |chunk| {
                    (chunk.mapped, chunk.prepared) = (false, 0);
                    if generations_went {
                        chunk.generations_prepared = 0;
                    }
                });
            }
        }
    }

    /// The leased chunk, which is another if the last has no cold slab left.
    fn renew(&mut self, anchors: &Table<Anchor>, lease: &mut Option<Lease>) -> Option<usize> {
        if let Some(spent) = lease.take_if(|lease| self.chunks[lease.0 as usize].cold() == 0) {
            self.end_lease(spent);
        }
        if lease.is_none() {
            let chunk = self.vacant_chunk(anchors)?;
            self.change(chunk, |chunk| chunk.leased = true);
            *lease = Some(Lease(chunk as u32));
        }
        lease.as_ref().map(|lease| lease.0 as usize)
    }

    fn cut(&mut self, needed: usize, wanted: usize, candidates: usize) -> Option<Lot> {
        let last = Some(self.last_cut).filter(|&at| self.chunks.get(at).is_some_and(|c| !c.leased));
        let (vacant, empty) = (self.vacant.iter(), self.empty.iter());
        // A lower chunk first, so that the high ones empty.
        let mut chunks = vacant.take(candidates).chain(last).chain(empty);
        chunks.find_map(|chunk| {
            Some(Lot { chunk, bits: adjacent_bits(self.chunks[chunk].cold(), needed, wanted)? })
        })
    }

    fn vacant_chunk(&mut self, anchors: &Table<Anchor>) -> Option<usize> {
        loop {
            if let Some(chunk) = self.vacant.iter().next() {
                return Some(chunk);
            }
            self.map_run(anchors)?;
        }
    }

    /// Maps the largest run that the system will give.
    #[cold]
    fn map_run(&mut self, anchors: &Table<Anchor>) -> Option<()> {
        let index = match self.runs.iter().position(|run| !run.is_mapped()) {
            Some(index) => index,
            None => self.add_run(anchors)?,
        };
        let anchor = (index as u32, anchors.get(index as u32)?);
        // Locked memory is scarce, and counts whether it is touched or not.
        let (chunks, usage) = if self.source.backend.locks() {
            let mapped = self.chunks.iter().filter(|chunk| chunk.mapped).count();
            ((mapped / 2).clamp(2, RUN_CHUNKS), Usage::SparseLocked)
        } else {
            (RUN_CHUNKS, Usage::Sparse)
        };
        let mut sizes = std::iter::successors(Some(chunks), |&n| (n > 1).then_some(n / 2));
        let run = &mut self.runs[index];
        let slabs = sizes.find_map(|n| run.map(self.source, anchor, n * CHUNK_SLABS, usage))?;
        for chunk in (index * RUN_CHUNKS..).take(slabs / CHUNK_SLABS) {
            self.change(chunk, |chunk| chunk.mapped = true);
        }
        Some(())
    }

    fn add_run(&mut self, anchors: &Table<Anchor>) -> Option<usize> {
        let index = Some(self.runs.len()).filter(|&index| index < MAX_RUNS)?;
        let chunks = (index + 1) * RUN_CHUNKS;
        self.runs.try_reserve(1).ok()?;
        self.chunks.try_reserve(RUN_CHUNKS).ok()?;
        self.leaving.try_reserve(chunks).ok()?;
        let mut sets = [&mut self.vacant, &mut self.empty].into_iter().chain(&mut self.warm);
        sets.try_for_each(|set| set.make_room(chunks))?;
        anchors.insert(index as u32, Anchor::default())?;
        self.runs.push(Run::default());
        self.chunks.resize(chunks, Chunk::default());
        Some(index)
    }

    /// Changes a chunk, and files it again.
    #[inline]
    fn change(&mut self, index: usize, change: impl FnOnce(&mut Chunk)) {
        let chunk = &mut self.chunks[index];
        change(chunk);
        self.vacant.set(index, !chunk.leased && chunk.cold() != 0);
        self.empty.set(index, !chunk.leased && chunk.cold() == u64::MAX);
        self.warm[chunk.near.index()].set(index, chunk.warm != 0);
    }

    /// Readies the huge page around `chunk`, if there is one, for slabs to go back. It goes whole if
    /// every slab is leaving and there is no `room` for any, and is otherwise split.
    fn end_huge(&mut self, chunk: usize, room: usize) {
        if !self.chunks[chunk].is_huge {
            return;
        }
        let range = huge_page_around(chunk).expect("it is part of one");
        let chunks = &mut self.chunks[range.clone()];
        chunks.iter_mut().for_each(|chunk| chunk.is_huge = false);
        let all_leave = chunks.iter().all(|chunk| chunk.used == chunk.leaving && chunk.warm == 0);
        let (run, first) = self.place(range.start);
        if all_leave && room == 0 {
            // SAFETY: nothing uses slabs that are leaving.
            unsafe { run.discard(Part::Slabs, first..first + HUGE_SLABS) };
        } else {
            run.split_huge(first..first + HUGE_SLABS);
        }
    }

    /// Discards each system page that describes one of the `left` slabs, which are cold, and no slab
    /// that is not. Returns the slabs that the system refused.
    fn discard(&self, index: usize, left: u64) -> u64 {
        let Some(page_bytes) = self.source.backend.page_bytes() else {
            return 0;
        };
        let (run, first) = self.place(index);
        let chunks = &self.chunks[index - index % RUN_CHUNKS..][..RUN_CHUNKS];
        let discard = |part: Part, span: &Range<usize>| {
            let slabs = first + span.start..first + span.end;
            let slabs = whole_pages(chunks, slabs, page_bytes / part.stride());
            // SAFETY: none of these slabs is in use.
            slabs.is_empty() || unsafe { run.discard(part, slabs) }
        };
        let tables = [
            (Part::Words, run.marks.contains(Marks::WORDS)),
            (Part::Droppers, run.marks.contains(Marks::DROPPERS)),
            (Part::Headers, index >= FAVOURITE_CHUNKS),
            (Part::Listings, index >= FAVOURITE_CHUNKS),
            (Part::Remotes, index >= FAVOURITE_CHUNKS),
        ];
        let mut refused = 0;
        for span in spans(left) {
            if !discard(Part::Slabs, &span) {
                refused |= mask_of(span);
                continue;
            }
            for (part, _) in tables.into_iter().filter(|&(_, written)| written) {
                discard(part, &span);
            }
        }
        refused
    }

    /// A chunk's run, and its first slab there.
    #[inline]
    fn place(&self, chunk: usize) -> (&Run, usize) {
        (&self.runs[chunk / RUN_CHUNKS], chunk % RUN_CHUNKS * CHUNK_SLABS)
    }
}

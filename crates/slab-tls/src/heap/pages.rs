//! Hands out slabs from runs, within the limit, and returns released ones to the system.
//!
//! Runs are cut into chunks of 64 slabs. A shard leases a chunk and takes its slabs from that alone
//! while it lasts, which costs only address space. So an epoch's slabs lie together: they go back
//! in few system calls, and another epoch's survivors do not pin their metadata.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::generation::{self, Marks};
use super::run::{Page, RUN_BYTES, RUN_SLABS, Region, Run};
use super::table::Table;
use super::{Backend, Refusal};
use crate::allocator::AllocatorRef;
use crate::class::SLAB_BYTES;
use crate::sync::{AtomicUsize, Mutex, lock};

const CHUNK_SLABS: usize = 64;
const RUN_CHUNKS: usize = RUN_SLABS / CHUNK_SLABS;
/// As many as a handle can name, which is 192 GiB of slabs.
pub(super) const MAX_RUNS: usize = 1 << 14;
/// Chunks are leased lowest first, so short epochs come back to these few. Keeping their headers,
/// 16 KiB in all, saves each such epoch a system call and a fault.
const WARM_CHUNKS: usize = 8;

/// The right to take slabs from one chunk.
#[derive(Debug)]
pub(super) struct Lease(usize);

/// Each mask has a bit for each slab.
#[derive(Clone, Copy, Default)]
struct Chunk {
    used: u64,
    prepared: u64,
    /// Out of generations, and never used again.
    retired: u64,
    /// Released in the current call, and yet to be discarded.
    leaving: u64,
    /// Leased, or waiting in `State::available`.
    offered: bool,
}

impl Chunk {
    fn vacant(&self) -> u64 {
        !(self.used | self.retired)
    }
}

/// The collections have room for every chunk, so that a release never allocates.
#[derive(Default)]
struct State {
    chunks: Vec<Chunk>,
    available: BinaryHeap<Reverse<usize>>,
    leaving: Vec<usize>,
    /// For each run, which of its per-slot tables have ever been written.
    marks: Vec<Marks>,
}

pub(crate) struct Pages {
    runs: Table<Run>,
    state: Mutex<State>,
    /// Written under the lock.
    in_use: AtomicUsize,
    limit_bytes: Option<usize>,
    backend: Backend,
    allocator: AllocatorRef,
}

impl Pages {
    pub(super) fn new(
        allocator: AllocatorRef,
        backend: Backend,
        limit_bytes: Option<usize>,
    ) -> Self {
        Self {
            runs: Table::new(),
            state: Mutex::default(),
            in_use: AtomicUsize::new(0),
            limit_bytes,
            backend,
            allocator,
        }
    }

    pub(crate) fn in_use(&self) -> usize {
        self.in_use.load(Relaxed)
    }

    pub(crate) fn limit_bytes(&self) -> Option<usize> {
        self.limit_bytes
    }

    pub(crate) fn reserved_bytes(&self) -> u64 {
        self.runs.iter().count() as u64 * RUN_BYTES as u64
    }

    #[inline]
    pub(super) fn run(&self, index: u32) -> &Run {
        self.runs.get(index).expect("runs are never removed")
    }

    /// Takes from one to `wanted` slabs, highest address first.
    pub(super) fn take(
        &self,
        lease: &mut Option<Lease>,
        wanted: usize,
        within_limit: bool,
    ) -> Result<impl Iterator<Item = Page> + use<'_>, Refusal> {
        let mut state = lock(&self.state);
        let room = match self.limit_bytes.filter(|_| within_limit) {
            Some(limit_bytes) => (limit_bytes / SLAB_BYTES).saturating_sub(self.in_use()),
            None => usize::MAX,
        };
        if room == 0 {
            return Err(Refusal::Limit);
        }
        let index = match lease.take() {
            Some(Lease(index)) => index,
            None => self.lease(&mut state).ok_or(Refusal::OutOfMemory)?,
        };
        let (run, first) = self.place(index);
        let chunk = &mut state.chunks[index];
        let taken = lowest_bits(chunk.vacant(), wanted.min(room));
        for slab in bits(taken & !chunk.prepared) {
            // SAFETY: the slab has not been prepared, so it has never been used.
            unsafe { run.prepare(first + slab) };
        }
        chunk.prepared |= taken;
        chunk.used |= taken;
        chunk.offered = chunk.vacant() != 0;
        *lease = chunk.offered.then_some(Lease(index));
        let count = taken.count_ones() as usize;
        self.in_use.store(self.in_use() + count, Relaxed);
        drop(state);

        for span in spans(taken).filter(|span| span.len() > 1) {
            run.prefault(first + span.start..first + span.end);
        }
        let descending = bits(taken.reverse_bits()).map(|bit| CHUNK_SLABS - 1 - bit);
        // SAFETY: every slab taken is prepared.
        Ok(descending.map(move |slab| unsafe { run.page(first + slab) }))
    }

    pub(super) fn end_lease(&self, Lease(index): Lease) {
        lock(&self.state).available.push(Reverse(index));
    }

    /// Returns slabs to the system, in time linear in their number.
    ///
    /// # Safety
    /// Each slab is in use, has no slot out, and is not used by the caller again.
    pub(super) unsafe fn release(&self, pages: impl Iterator<Item = Page>) {
        let mut state = lock(&self.state);
        let state = &mut *state;
        let mut count = 0;
        for page in pages {
            let run = page.run_index() as usize;
            let index = run * RUN_CHUNKS + page.index() / CHUNK_SLABS;
            let (chunk, bit) = (&mut state.chunks[index], 1 << (page.index() % CHUNK_SLABS));
            let remains = generation::fold_into_floor(page);
            state.marks[run] = state.marks[run].with(remains.marks);
            if remains.exhausted {
                chunk.retired |= bit;
            }
            if chunk.leaving == 0 {
                state.leaving.push(index);
            }
            chunk.leaving |= bit;
            count += 1;
        }
        while let Some(index) = state.leaving.pop() {
            let chunk = &mut state.chunks[index];
            let leaving = std::mem::take(&mut chunk.leaving);
            chunk.used &= !leaving;
            if !chunk.offered && chunk.vacant() != 0 {
                chunk.offered = true;
                state.available.push(Reverse(index));
            }
            self.discard(state, index, leaving);
        }
        self.in_use.store(self.in_use() - count, Relaxed);
    }

    /// Every slab in use, as of when the iterator reaches its chunk.
    pub(super) fn used(&self) -> impl Iterator<Item = Page> {
        let used = |index| Some((index, lock(&self.state).chunks.get(index).copied()?));
        (0..).map_while(used).flat_map(|(index, chunk)| {
            let (run, first) = self.place(index);
            // SAFETY: a slab in use is prepared.
            bits(chunk.used).map(move |slab| unsafe { run.page(first + slab) })
        })
    }

    /// A chunk with a vacant slab, from a new run if need be.
    fn lease(&self, state: &mut State) -> Option<usize> {
        if state.available.is_empty() {
            let (run, first) = (state.marks.len(), state.chunks.len());
            if run == MAX_RUNS {
                return None;
            }
            state.chunks.try_reserve(RUN_CHUNKS).ok()?;
            state.available.try_reserve(first + RUN_CHUNKS).ok()?;
            state.leaving.try_reserve(first + RUN_CHUNKS).ok()?;
            state.marks.try_reserve(1).ok()?;
            let run = run as u32;
            self.runs.insert(run, Run::reserve(self.backend, self.allocator, run)?)?;
            let chunk = Chunk { offered: true, ..Chunk::default() };
            state.marks.push(Marks::NONE);
            state.chunks.resize(first + RUN_CHUNKS, chunk);
            (state.available).extend((first..first + RUN_CHUNKS).map(Reverse));
        }
        state.available.pop().map(|Reverse(index)| index)
    }

    /// Discards each system page that describes one of the `left` slabs and no slab in use.
    fn discard(&self, state: &State, index: usize, left: u64) {
        let Some(page_bytes) = self.backend.page_bytes() else {
            return;
        };
        let (run, first) = self.place(index);
        let chunks = &state.chunks[index - index % RUN_CHUNKS..][..RUN_CHUNKS];
        let marks = state.marks[index / RUN_CHUNKS];
        let regions = [
            (Region::SLABS, true),
            (Region::WORDS, marks.contains(Marks::WORDS)),
            (Region::DROPPERS, marks.contains(Marks::DROPPERS)),
            (Region::HEADERS, index >= WARM_CHUNKS),
        ];
        for (region, _) in regions.into_iter().filter(|&(_, written)| written) {
            for span in spans(left) {
                let slabs = first + span.start..first + span.end;
                let slabs = whole_pages(chunks, slabs, page_bytes / region.stride);
                if !slabs.is_empty() {
                    // SAFETY: none of these slabs is in use, and the lock keeps it so.
                    unsafe { run.discard(region, slabs) };
                }
            }
        }
    }

    /// A chunk's run, and its first slab there.
    fn place(&self, chunk: usize) -> (&Run, usize) {
        let run = self.run((chunk / RUN_CHUNKS) as u32);
        (run, chunk % RUN_CHUNKS * CHUNK_SLABS)
    }
}

/// Rounds a span of unused slabs to multiples of `per_page`: outward where the neighbours are unused
/// too, and otherwise inward. The result may be empty.
fn whole_pages(run: &[Chunk], slabs: Range<usize>, per_page: usize) -> Range<usize> {
    let is_used = |slab: usize| {
        let chunk = run.get(slab / CHUNK_SLABS);
        chunk.is_some_and(|chunk| chunk.used >> (slab % CHUNK_SLABS) & 1 == 1)
    };
    let mut start = slabs.start - slabs.start % per_page;
    let mut end = slabs.end.next_multiple_of(per_page);
    if (start..slabs.start).rev().any(is_used) {
        start += per_page;
    }
    if (slabs.end..end).any(is_used) {
        end -= per_page;
    }
    start..end
}

/// At most `count` of the bits of `mask`, lowest first.
#[inline]
pub(super) fn lowest_bits(mask: u64, count: usize) -> u64 {
    if count == 1 {
        return mask & mask.wrapping_neg();
    }
    if mask.count_ones() as usize <= count {
        return mask;
    }
    let rest = (0..count).fold(mask, |rest, _| rest & (rest - 1));
    mask ^ rest
}

/// The positions of the set bits.
fn bits(mask: u64) -> impl Iterator<Item = usize> {
    spans(mask).flatten()
}

/// The runs of adjacent set bits.
fn spans(mut mask: u64) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let start = mask.trailing_zeros();
        let end = start + mask.checked_shr(start)?.trailing_ones();
        mask &= u64::MAX.checked_shl(end).unwrap_or(0);
        Some(start as usize..end as usize)
    })
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn bit_helpers_agree_with_a_plain_scan() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [0, 1, 1 << 63, u64::MAX];
        for mask in edges.into_iter().chain((0..200).map(|_| rng.u64(..))) {
            let set: Vec<_> = (0..64).filter(|bit| mask >> bit & 1 == 1).collect();
            assert_eq!(bits(mask).collect::<Vec<_>>(), set);
            for count in 0..=64 {
                let lowest = set.iter().take(count).map(|bit| 1_u64 << bit).sum::<u64>();
                assert_eq!(lowest_bits(mask, count), lowest);
            }
        }
    }

    #[test]
    fn a_system_page_is_discarded_only_when_no_slab_on_it_is_in_use() {
        let used = 1 << 3 | 1 << 40;
        let run = [Chunk { used, ..Chunk::default() }];
        assert_eq!(whole_pages(&run, 4..9, 1), 4..9);
        assert_eq!(whole_pages(&run, 4..9, 8), 8..16);
        assert_eq!(whole_pages(&run, 17..39, 16), 16..32);
        assert!(whole_pages(&run, 4..6, 8).is_empty());
        assert!(whole_pages(&run, 10..12, 128).is_empty());
    }
}

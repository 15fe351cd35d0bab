//! Chunks of 64 slabs, and how they lie on the system's pages.

use std::ops::Range;

use super::bits::mask_of;
use super::page::{Page, RUN_SLABS, SLABS_OFFSET, ShardId, Span};
use crate::class::SLAB_BYTES;
use crate::system::HUGE_PAGE_BYTES;

pub(crate) const CHUNK_SLABS: usize = 64;
pub(super) const RUN_CHUNKS: usize = RUN_SLABS / CHUNK_SLABS;
pub(super) const HUGE_SLABS: usize = HUGE_PAGE_BYTES / SLAB_BYTES;
const HUGE_CHUNKS: usize = HUGE_SLABS / CHUNK_SLABS;
/// The slabs of a run that lie before its first whole huge page.
pub(crate) const SLABS_BEFORE_HUGE: usize = (HUGE_PAGE_BYTES - SLABS_OFFSET) / SLAB_BYTES;
const _: () = assert!(cfg!(loom) || SLABS_BEFORE_HUGE.is_multiple_of(CHUNK_SLABS));

/// Some slabs of one chunk.
#[derive(Clone, Copy)]
pub(super) struct Lot {
    pub(super) chunk: usize,
    pub(super) bits: u64,
}

impl Lot {
    pub(super) fn len(self) -> usize {
        self.bits.count_ones() as usize
    }

    pub(super) fn of(span: Span) -> Self {
        let slab = span.first.index();
        let chunk = span.first.run_index() as usize * RUN_CHUNKS + slab / CHUNK_SLABS;
        Self { chunk, bits: mask_of(slab % CHUNK_SLABS..slab % CHUNK_SLABS + span.slabs) }
    }
}

/// Each mask has a bit for each slab.
#[derive(Clone, Copy, Default)]
pub(super) struct Chunk {
    pub(super) used: u64,
    /// Unused and still resident.
    pub(super) warm: u64,
    /// Out of generations, and never used again.
    pub(super) retired: u64,
    /// Given back in the current call, and yet to be settled.
    pub(super) leaving: u64,
    pub(super) prepared: u64,
    pub(super) generations_prepared: u64,
    pub(super) mapped: bool,
    pub(super) leased: bool,
    /// Whether it was faulted in as part of a huge page, of which nothing has gone back.
    pub(super) is_huge: bool,
    /// Whose warm set it is in.
    pub(super) near: ShardId,
}

impl Chunk {
    pub(super) fn cold(&self) -> u64 {
        if self.mapped { !(self.used | self.warm | self.retired) } else { 0 }
    }
}

/// The chunks of each huge page that a run has room for.
pub(super) fn huge_pages_of(run: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (SLABS_BEFORE_HUGE / CHUNK_SLABS..=RUN_CHUNKS - HUGE_CHUNKS).step_by(HUGE_CHUNKS);
    starts.map(move |start| run * RUN_CHUNKS + start..run * RUN_CHUNKS + start + HUGE_CHUNKS)
}

pub(super) fn huge_page_around(chunk: usize) -> Option<Range<usize>> {
    huge_pages_of(chunk / RUN_CHUNKS).find(|chunks| chunks.contains(&chunk))
}

/// The slabs of `mask` in each of the `chunks` from the one that starts with `first`, highest
/// address first.
///
/// # Safety
/// They are prepared.
#[inline]
pub(super) unsafe fn pages_from(
    first: Page,
    chunks: usize,
    mask: u64,
) -> impl Iterator<Item = Page> {
    let mut chunk = chunks - 1;
    let mut left = mask;
    std::iter::from_fn(move || {
        if left == 0 {
            chunk = chunk.checked_sub(1)?;
            left = mask;
        }
        let bit = left.checked_ilog2()? as usize;
        left ^= 1 << bit;
        let slab = chunk * CHUNK_SLABS + bit;
        // SAFETY: the slab is prepared, and in the same run.
        Some(unsafe { Page::containing(first.address().add(slab * SLAB_BYTES)) })
    })
}

/// Rounds a span of cold slabs to multiples of `per_page`: outward where the neighbours are cold
/// too, and otherwise inward. The result may be empty.
pub(super) fn whole_pages(run: &[Chunk], slabs: Range<usize>, per_page: usize) -> Range<usize> {
    let is_kept = |slab: usize| {
        let chunk = run.get(slab / CHUNK_SLABS);
        chunk.is_some_and(|chunk| (chunk.used | chunk.warm) >> (slab % CHUNK_SLABS) & 1 == 1)
    };
    let mut start = slabs.start - slabs.start % per_page;
    let mut end = slabs.end.next_multiple_of(per_page);
    if (start..slabs.start).rev().any(is_kept) {
        start += per_page;
    }
    if (slabs.end..end).any(is_kept) {
        end -= per_page;
    }
    start..end
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_system_page_is_discarded_only_when_no_slab_on_it_is_used_or_warm() {
        let run = [Chunk { used: 1 << 3, warm: 1 << 40, ..Chunk::default() }];
        assert_eq!(whole_pages(&run, 4..9, 1), 4..9);
        assert_eq!(whole_pages(&run, 4..9, 8), 8..16);
        assert_eq!(whole_pages(&run, 17..39, 16), 16..32);
        assert!(whole_pages(&run, 4..6, 8).is_empty());
        assert!(whole_pages(&run, 10..12, 128).is_empty());
    }
}

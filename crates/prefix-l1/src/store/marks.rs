//! The cuts in a run whose places among its ids are known.
//!
//! Each mark is one word and is true on its own, so any thread may add one at any time, and a mark
//! that is overwritten is merely found again. Marks take no memory beyond what the run started with.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

/// Each stretch of this many bytes has room for [`WAYS`] marks.
const CELL_BYTES: usize = 256;
const WAYS: usize = 4;

/// An offset, and the number of a run's ids that lie before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mark {
    pub(crate) offset: usize,
    pub(crate) count: usize,
}

impl Mark {
    /// `None` if it is too far into its run to be kept. Packed marks sort by offset.
    fn pack(self) -> Option<u32> {
        let (offset, count) = (u16::try_from(self.offset).ok()?, u16::try_from(self.count).ok()?);
        Some(u32::from(offset) << 16 | u32::from(count))
    }

    /// No cut is at offset 0, so 0 stands for no mark.
    #[inline]
    fn unpack(word: &AtomicU32) -> Option<Self> {
        let word = word.load(Relaxed) as usize;
        (word != 0).then_some(Self { offset: word >> 16, count: word & 0xffff })
    }
}

type Cell = [AtomicU32; WAYS];

pub(super) struct Marks {
    cells: SmallVec<[Cell; 1]>,
    /// The mark after which the run has no cut, once that is known.
    last: AtomicU32,
}

impl Marks {
    /// Room for marks in the first `bytes` of a run.
    pub(super) fn new(bytes: usize) -> Self {
        let cells = bytes.min(usize::from(u16::MAX)).div_ceil(CELL_BYTES);
        let mut all = SmallVec::with_capacity(cells);
        all.extend((0..cells).map(|_| Cell::default()));
        Self { cells: all, last: AtomicU32::new(0) }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        if self.cells.spilled() { self.cells.capacity() * size_of::<Cell>() } else { 0 }
    }

    pub(super) fn add(&self, mark: Mark) {
        if let Some((cell, word)) = self.cells.get(mark.offset / CELL_BYTES).zip(mark.pack()) {
            let free = cell.iter().find(|way| way.load(Relaxed) == 0);
            free.unwrap_or(&cell[(mark.offset + mark.count) % WAYS]).store(word, Relaxed);
        }
    }

    /// The last mark at or before `offset`.
    #[inline]
    pub(super) fn before(&self, offset: usize) -> Option<Mark> {
        let cells = &self.cells[..self.cells.len().min(offset / CELL_BYTES + 1)];
        cells.iter().rev().find_map(|cell| marks(cell).filter(|mark| mark.offset <= offset).max())
    }

    /// The first mark at or after `offset`.
    pub(super) fn after(&self, offset: usize) -> Option<Mark> {
        let mut cells = self.cells.iter().skip(offset / CELL_BYTES);
        cells.find_map(|cell| marks(cell).filter(|mark| mark.offset >= offset).min())
    }

    #[inline]
    pub(super) fn last(&self) -> Option<Mark> {
        Mark::unpack(&self.last)
    }

    pub(super) fn set_last(&self, mark: Mark) {
        self.last.store(mark.pack().unwrap_or(0), Relaxed);
    }
}

#[inline]
fn marks(cell: &Cell) -> impl Iterator<Item = Mark> {
    cell.iter().filter_map(Mark::unpack)
}

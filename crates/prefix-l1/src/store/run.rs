//! One entry: the ids of a stretch of text, and the cuts at which texts are known to leave it.

use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use super::witness::Witness;
use crate::boundary::past_next_char;

/// Names one run for ever: another may take its key, but never its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Link {
    pub(super) key: u64,
    pub(super) id: NonZeroU64,
}

/// An offset in the text, and the number of a run's ids that lie before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(crate) offset: usize,
    pub(crate) count: usize,
}

/// A [`Mark`] whose offset counts from the start of its run.
#[derive(Clone, Copy)]
struct PackedMark {
    distance: u32,
    count: u32,
}

impl PackedMark {
    /// `mark` lies within its run, whose lengths fit in 32 bits.
    fn new(start: usize, mark: Mark) -> Self {
        Self { distance: (mark.offset - start) as u32, count: mark.count as u32 }
    }
}

pub(super) struct Run {
    /// Set with `parent` and `chain_bytes` when the run is inserted.
    pub(super) id: NonZeroU64,
    pub(super) parent: Option<Link>,
    /// The heap of this run and its ancestors, when each was inserted.
    pub(super) chain_bytes: usize,
    pub(super) start: usize,
    len: u32,
    /// Whether the text went on. If so, the witness also covers the next character.
    ends_at_cut: bool,
    pub(super) witness: Witness,
    pub(super) ids: Box<[u32]>,
    /// Cuts strictly inside the run, in order.
    marks: Box<[PackedMark]>,
    pub(super) last_used: AtomicU64,
    /// Only the ledger changes these two. They are atomic so that it needs no write lock to.
    pub(super) children: AtomicU32,
    pub(super) queued: AtomicBool,
}

impl Run {
    pub(super) const MARK_BYTES: usize = size_of::<PackedMark>();

    /// `None` if the run is too long for its marks to be packed.
    pub(super) fn new(
        span: Range<usize>,
        ends_at_cut: bool,
        witness: Witness,
        ids: &[u32],
        marks: &[Mark],
    ) -> Option<Box<Self>> {
        u32::try_from(ids.len()).ok()?;
        Some(Box::new(Self {
            id: NonZeroU64::MAX,
            parent: None,
            chain_bytes: 0,
            start: span.start,
            len: u32::try_from(span.len()).ok()?,
            ends_at_cut,
            witness,
            ids: ids.into(),
            marks: marks.iter().map(|&mark| PackedMark::new(span.start, mark)).collect(),
            last_used: AtomicU64::new(0),
            children: AtomicU32::new(0),
            queued: AtomicBool::new(false),
        }))
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of::<Self>()
            + self.witness.heap_bytes()
            + size_of_val(&*self.ids)
            + size_of_val(&*self.marks)
    }

    /// Stamps the run as used. While the clock stands still, hits leave its cache line shared.
    pub(super) fn touch(&self, now: u64) {
        if self.last_used.load(Relaxed) < now {
            self.last_used.store(now, Relaxed);
        }
    }

    /// Whether any text has matched it. Its own insertion moved the clock past 0.
    pub(super) fn was_used(&self) -> bool {
        self.last_used.load(Relaxed) > 0
    }

    pub(super) fn end(&self) -> Mark {
        Mark { offset: self.start + self.len as usize, count: self.ids.len() }
    }

    /// The last mark shared by a text that equals the run's up to `matched`, and the mark after.
    pub(super) fn marks_around(&self, text: &str, matched: usize) -> (Mark, Mark) {
        let shared = |cut: usize| cut < matched && past_next_char(text, cut) <= matched;
        let end = self.end();
        if self.ends_at_cut && shared(end.offset) {
            return (end, end);
        }
        let unpack = |mark: &PackedMark| Mark {
            offset: self.start + mark.distance as usize,
            count: mark.count as usize,
        };
        let (before, after) =
            self.marks.split_at(self.marks.partition_point(|mark| shared(unpack(mark).offset)));
        (
            before.last().map_or(Mark { offset: self.start, count: 0 }, unpack),
            after.first().map_or(end, unpack),
        )
    }

    /// Adds `mark` and says whether it did. It refuses one that is known, or that is out of order
    /// because the tokenizer broke its promise about cuts.
    pub(super) fn add_mark(&mut self, mark: Mark) -> bool {
        if mark.offset >= self.end().offset || mark.count > self.ids.len() {
            return false;
        }
        let new = PackedMark::new(self.start, mark);
        let (before, after) =
            self.marks.split_at(self.marks.partition_point(|mark| mark.distance < new.distance));
        let in_order = before.last().is_none_or(|last| last.count <= new.count)
            && after
                .first()
                .is_none_or(|next| new.distance < next.distance && new.count <= next.count);
        if in_order {
            self.marks = [before, &[new], after].concat().into();
        }
        in_order
    }
}

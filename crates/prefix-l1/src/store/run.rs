//! One entry: a stretch of text between two cuts, and its ids.
//!
//! A run does not know where its text stood. Its witness covers the lead before it and the character
//! after it, and its offsets count from the start of that lead.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use smallvec::SmallVec;

use super::index::Key;
use super::marks::{Mark, Marks};
use super::witness::Witness;
use crate::builder::Config;
use crate::engine::lead;
use crate::segment::Kind;

/// No text has taken ids from the run.
const NEVER_USED: u8 = 0;
/// One has since the run last joined the eviction queue.
const USED: u8 = 1;
const IDLE: u8 = 2;

/// The keys that a run is filed under.
pub(super) type Keys = SmallVec<[Key; 4]>;

/// A part of a text, with its ids. Each end of `range` is a cut or an end of `text`.
pub(crate) struct Stretch<'a> {
    pub(crate) kind: Kind,
    pub(crate) text: &'a str,
    pub(crate) range: Range<usize>,
    pub(crate) ids: &'a [u32],
}

pub(crate) struct Run {
    /// Set when the run is inserted.
    pub(super) id: u64,
    kind: Kind,
    /// The length of the lead, or 0 if the run starts a text.
    lead: u8,
    /// The length of the character after the run, or 0 if the run ends a text.
    next: u8,
    usage: AtomicU8,
    /// The id of the run that last followed this one in a text, or 0. It is only a guess.
    pub(super) successor: AtomicU64,
    witness: Witness,
    ids: Box<[u32]>,
    marks: Marks,
    /// Only the ledger uses them.
    keys: Mutex<Keys>,
}

impl Run {
    /// The offsets of `marks` are in the stretch's text.
    pub(super) fn new(config: &Config, stretch: &Stretch<'_>, marks: &[Mark]) -> Self {
        let Stretch { kind, text, ref range, ids } = *stretch;
        let covered = lead(text, range.start)..text.ceil_char_boundary(range.end + 1);
        let run = Self {
            id: 0,
            kind,
            lead: (range.start - covered.start) as u8,
            next: (covered.end - range.end) as u8,
            usage: AtomicU8::new(NEVER_USED),
            successor: AtomicU64::new(0),
            witness: Witness::new(config, &text[covered.clone()]),
            ids: ids.into(),
            marks: Marks::new(if config.l1 { covered.len() } else { 0 }),
            keys: Mutex::default(),
        };
        for &Mark { offset, count } in marks {
            run.add_mark(Mark { offset: offset - covered.start, count });
        }
        run
    }

    /// Its heap in an `Arc`.
    pub(super) fn heap_bytes(&self, config: &Config) -> usize {
        let keys = self.keys();
        2 * size_of::<usize>()
            + size_of::<Self>()
            + Witness::heap_for(config, self.witness.len())
            + size_of_val(&*self.ids)
            + self.marks.heap_bytes()
            + if keys.spilled() { keys.capacity() * size_of::<Key>() } else { 0 }
    }

    pub(super) fn keys(&self) -> MutexGuard<'_, Keys> {
        self.keys.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub(crate) fn ids(&self) -> &[u32] {
        &self.ids
    }

    /// Its text with the character on either side, if that was kept.
    #[inline]
    pub(crate) fn text(&self) -> Option<&str> {
        self.witness.text()
    }

    #[inline]
    pub(crate) fn start(&self) -> Mark {
        Mark { offset: self.lead.into(), count: 0 }
    }

    #[inline]
    pub(crate) fn end(&self) -> Mark {
        Mark { offset: self.witness.len() - usize::from(self.next), count: self.ids.len() }
    }

    pub(super) fn range(&self) -> Range<usize> {
        self.start().offset..self.end().offset
    }

    /// The last mark at or before `offset`, or else the start.
    #[inline]
    pub(crate) fn mark_before(&self, offset: usize) -> Mark {
        if self.next > 0 && offset >= self.end().offset {
            return self.end();
        }
        self.marks.before(offset).unwrap_or(self.start())
    }

    /// The first mark at or after `offset`, or else the end.
    pub(crate) fn mark_after(&self, offset: usize) -> Mark {
        if offset <= self.start().offset {
            return self.start();
        }
        self.marks.after(offset).unwrap_or(self.end())
    }

    pub(crate) fn add_mark(&self, mark: Mark) {
        self.marks.add(mark);
    }

    /// Its last cut, if that is known.
    #[inline]
    pub(crate) fn last_cut(&self) -> Option<Mark> {
        if self.next > 0 { Some(self.end()) } else { self.marks.last() }
    }

    pub(crate) fn set_last_cut(&self, mark: Mark) {
        self.marks.set_last(mark);
    }

    /// The run's last cut, if `text` holds all of the run from its cut at `position`, and more.
    #[inline]
    pub(super) fn continues(&self, kind: Kind, text: &str, position: usize) -> Option<Mark> {
        let from = position.checked_sub(self.lead.into())?;
        let all = from..from + self.witness.len();
        let fits = self.kind == kind && self.lead > 0 && all.end < text.len();
        self.last_cut().filter(|_| {
            fits && self.witness.shared(0, text.as_bytes(), from, from).as_ref() == Some(&all)
        })
    }

    /// Notes a use, and says whether it is the first. Further hits leave the cache line shared.
    #[inline]
    pub(super) fn touch(&self) -> bool {
        self.usage.load(Relaxed) != USED && self.usage.swap(USED, Relaxed) == NEVER_USED
    }

    /// Whether it has been used since [`take_use`](Self::take_use).
    pub(super) fn is_in_use(&self) -> bool {
        self.usage.load(Relaxed) == USED
    }

    /// Whether it has been used since this was last asked.
    pub(super) fn take_use(&self) -> bool {
        self.usage.compare_exchange(USED, IDLE, Relaxed, Relaxed).is_ok()
    }

    pub(super) fn was_ever_used(&self) -> bool {
        self.usage.load(Relaxed) != NEVER_USED
    }
}

/// An offset in a run, at which a text may or may not equal it.
pub(crate) struct Place {
    pub(super) run: Arc<Run>,
    pub(super) offset: usize,
}

impl Place {
    /// What `text` shares with the run when `at` is laid on this place, as far back as `floor`.
    #[inline]
    pub(crate) fn overlap(
        self,
        kind: Kind,
        text: &str,
        at: usize,
        floor: usize,
    ) -> Option<Overlap> {
        let Self { run, offset } = self;
        if run.kind != kind {
            return None;
        }
        let bytes = run.witness.shared(offset, text.as_bytes(), at, floor)?;
        let shared = text.ceil_char_boundary(bytes.start)..text.floor_char_boundary(bytes.end);
        let origin = at.wrapping_sub(offset);
        (shared.start <= shared.end).then_some(Overlap { run, shared, origin })
    }
}

/// Whole characters of a text that are proved to equal those of a run.
pub(crate) struct Overlap {
    pub(crate) run: Arc<Run>,
    /// Where they are in the text.
    pub(crate) shared: Range<usize>,
    /// The text's offset less the run's. It wraps.
    origin: usize,
}

impl Overlap {
    #[inline]
    pub(crate) fn in_text(&self, offset: usize) -> usize {
        offset.wrapping_add(self.origin)
    }

    #[inline]
    pub(crate) fn in_run(&self, offset: usize) -> usize {
        offset.wrapping_sub(self.origin)
    }

    /// Whether it takes in the last character that the run knows of.
    #[inline]
    pub(crate) fn reaches_runs_end(&self) -> bool {
        self.in_run(self.shared.end) == self.run.witness.len()
    }

    /// Whether `text` ends here, and the run's own text did too.
    #[inline]
    pub(crate) fn ends_both(&self, text: &str) -> bool {
        self.shared.end == text.len() && self.run.next == 0 && self.reaches_runs_end()
    }

    pub(crate) fn is_all_of(&self, text: &str) -> bool {
        self.shared.start == 0 && self.origin == 0 && self.ends_both(text)
    }
}

//! One text, from a cut or its start to its end: copy the passages that are cached, and tokenize the rest.
//!
//! The walk stands at a cut. It first asks for a run that is filed under the text at that cut, which
//! is how a prefix, or a sequence of passages that was seen before, is followed without a search.
//! Failing that, it looks up the anchors of the text ahead until one leads to a passage.

use std::ops::Range;
use std::vec;

use smallvec::SmallVec;

use crate::Tokenizer;
use crate::builder::Config;
use crate::engine::{Engine, Piece, lead};
use crate::gap::{self, BATCH_BYTES, Gap};
use crate::output::{BYTES_PER_ID, Output};
use crate::passage::Passage;
use crate::store::{Anchor, Changes, Key, Link, Mark, Reader, Stretch};

/// The key at the start of a text is this short, unless the granularity is finer still.
const FIRST_KEY_BYTES: usize = 32;

/// What the walks of one call have done.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    pub(crate) bytes_reused: usize,
    pub(crate) bytes_tokenized: usize,
    /// These two also tell of an empty text.
    pub(crate) reused: bool,
    pub(crate) tokenized: bool,
}

impl Progress {
    pub(crate) fn note_tokenized(&mut self, bytes: usize) {
        self.bytes_tokenized += bytes;
        self.tokenized = true;
    }
}

type Anchors = SmallVec<[Anchor; 64]>;
type Gaps = SmallVec<[Gap; 1]>;

enum Lookup {
    Found(Passage),
    Unknown {
        /// What a new run would be filed under, unless no key is free.
        key: Option<Key>,
        /// Up to here the text equals a run that has no cut to offer.
        compared: usize,
    },
}

pub(crate) struct Walk<'a, 'o, T: Tokenizer> {
    pub(crate) engine: &'a Engine<'a, T>,
    pub(crate) config: &'a Config,
    pub(crate) store: Reader<'a>,
    pub(crate) text: &'a str,
    pub(crate) output: &'a mut Output<'o>,
    pub(crate) changes: &'a mut Changes,
    pub(crate) progress: &'a mut Progress,
    /// The cut up to which ids have been produced.
    pub(crate) position: usize,
    /// The run whose last cut that is, if any.
    pub(crate) last_run: Option<Link>,
    /// Whether the tokenizer may have been given anything but the whole text.
    pub(crate) piecewise: bool,
}

impl<T: Tokenizer> Walk<'_, '_, T> {
    pub(crate) fn run(&mut self) -> Result<(), T::Error> {
        loop {
            match self.follow(self.position) {
                Lookup::Found(passage) => self.reuse(&passage)?,
                Lookup::Unknown { key, compared } => self.cross(key, compared)?,
            }
            if self.position == self.text.len() || self.output.is_over_limit() {
                return Ok(());
            }
        }
    }

    /// The passage that is filed under the text at `cut`. A run that starts with the same bytes
    /// can be of no use, if they hold no cut. Then a longer key is tried.
    #[inline]
    fn follow(&self, cut: usize) -> Lookup {
        let mut bytes = match cut {
            _ if !self.config.l1 => usize::MAX,
            0 => self.config.granularity.min(FIRST_KEY_BYTES),
            _ => self.config.granularity,
        };
        // A second key over all the rest of the text gets round a collision.
        let (mut tries_to_the_end, mut compared) = (0, 0);
        while tries_to_the_end < 2 {
            let key = self.key(cut, bytes, tries_to_the_end);
            let Some(place) = self.store.get(key) else {
                return Lookup::Unknown { key: Some(key), compared };
            };
            let floor = lead(self.text, cut);
            if let Some(overlap) = place.overlap(self.engine.kind, self.text, cut, floor)
                && (self.config.l1 || overlap.is_all_of(self.text))
            {
                let end = overlap.shared.end;
                match Passage::new(self.engine, self.text, cut, overlap, self.config.l0) {
                    Some(passage) if passage.range().start == cut => {
                        return Lookup::Found(passage);
                    }
                    Some(_) => {}
                    None => compared = end,
                }
            }
            tries_to_the_end += u8::from(bytes >= self.text.len() - cut);
            bytes = bytes.saturating_mul(4);
        }
        Lookup::Unknown { key: None, compared }
    }

    #[inline]
    fn key(&self, cut: usize, bytes: usize, attempt: u8) -> Key {
        let end = self.text.len().min(cut.saturating_add(bytes));
        self.store.key_at_cut(self.engine.kind, self.text, cut..end, attempt)
    }

    #[inline]
    fn reuse(&mut self, passage: &Passage) -> Result<(), T::Error> {
        let end = passage.range().end;
        self.piecewise = true;
        self.output.push(passage.ids(self.engine, self.text)?, self.text.len() - end);
        let (run, start) = (&passage.overlap.run, self.position);
        self.store.touch(run);
        self.position = end;
        if let Some(link) = self.last_run.take()
            && passage.is_whole_run()
        {
            self.store.link(link, run);
        }
        if passage.overlap.reaches_runs_end() {
            self.follow_successors(Link::of(run));
        }
        self.progress.bytes_reused += self.position - start;
        self.progress.reused = true;
        Ok(())
    }

    fn follow_successors(&mut self, mut link: Link) {
        let (kind, text) = (self.engine.kind, self.text);
        while !self.output.is_over_limit()
            && let Some(next) =
                self.store.follow(link, (kind, text, self.position), |ids, bytes| {
                    self.position += bytes;
                    self.output.push(ids, text.len() - self.position);
                })
        {
            link = next;
        }
        self.last_run = Some(link);
    }

    /// Tokenizes up to the next cached passage and takes that, or else tokenizes a batch of gaps.
    fn cross(&mut self, key: Option<Key>, compared: usize) -> Result<(), T::Error> {
        let mut gaps = Gaps::new();
        let found = self.survey(key, compared, &mut gaps);
        if found.is_some() && !gaps.is_empty() {
            self.output.reserve(0, self.text.len() - self.position);
        }
        self.piecewise |= gaps.len() > 1;
        let mut ready =
            gap::tokenize_in_parallel(self.engine, self.config, self.text, &gaps)?.into_iter();
        let mut stored = false;
        for gap in &gaps {
            stored = self.tokenize(gap, &mut ready)?;
            if self.output.is_over_limit() {
                return Ok(());
            }
        }
        let Some(passage) = found else {
            return Ok(());
        };
        let way_in = if gaps.is_empty() {
            key
        } else {
            stored.then(|| self.key(self.position, self.config.granularity, 0))
        };
        // The next text that comes this way need not search.
        if let Some(key) = way_in
            && self.store.get(key).is_none()
        {
            self.changes.add_way_in(key, &passage.overlap, self.position);
        }
        self.reuse(&passage)
    }

    /// Divides the unknown text ahead into `gaps`, and returns the passage that ends it, if one does.
    fn survey(
        &self,
        mut key: Option<Key>,
        mut compared: usize,
        gaps: &mut Gaps,
    ) -> Option<Passage> {
        let mut cut = self.position;
        loop {
            let horizon = cut.saturating_add(self.config.run_bytes());
            let mut anchors = Anchors::new();
            if let Some(passage) = self.search(cut, compared..horizon, &mut anchors) {
                let start = passage.range().start;
                if cut < start {
                    gaps.push(self.gap(cut..start, key, &anchors));
                }
                return Some(passage);
            }
            let end = self.gap_end(horizon);
            gaps.push(self.gap(cut..end, key, &anchors));
            let bytes = end - self.position;
            if end == self.text.len() || bytes >= BATCH_BYTES || self.output.may_stop_within(bytes)
            {
                return None;
            }
            cut = end;
            (key, compared) = match self.follow(cut) {
                Lookup::Found(passage) => return Some(passage),
                Lookup::Unknown { key, compared } => (key, compared),
            };
        }
    }

    /// The first cut from `horizon` on, or else the end of the text.
    fn gap_end(&self, horizon: usize) -> usize {
        let cut = self.config.l1.then(|| self.engine.cuts(self.text, horizon).next());
        cut.flatten().unwrap_or(self.text.len())
    }

    /// The gap at `range`, which keeps its `key` if it is worth storing.
    fn gap(&self, range: Range<usize>, key: Option<Key>, anchors: &[Anchor]) -> Gap {
        // Without L0, a run with no cut in it could never be used.
        let usable = || {
            self.config.l0
                || range.end < self.text.len()
                || self.engine.cuts(self.text, range.start + 1).next().is_some()
        };
        let key = key.filter(|&key| {
            self.has_room(range.start - self.position)
                && usable()
                && self.store.admits(key, range.clone(), anchors)
        });
        Gap { range, key }
    }

    /// The first passage from `cut` on that an anchor in `range` leads to. `unknown` gets the anchors
    /// of text that is in no run.
    fn search(&self, cut: usize, range: Range<usize>, unknown: &mut Anchors) -> Option<Passage> {
        let (text, shortest) = (self.text, self.config.shortest_passage());
        if !self.config.l1 || text.len() - cut < shortest {
            return None;
        }
        let floor = lead(text, cut);
        let mut compared = range.start;
        for anchor in self.store.probes(self.engine.kind, text, cut..range.end, cut - self.position)
        {
            if anchor.offset < compared {
                continue;
            }
            let place = self.store.get(anchor.key);
            let Some(overlap) =
                place.and_then(|at| at.overlap(self.engine.kind, text, anchor.offset, floor))
            else {
                unknown.push(anchor);
                continue;
            };
            // No byte is compared twice on the way forward, so the search is linear.
            compared = overlap.shared.end;
            while unknown.last().is_some_and(|last| last.offset >= overlap.shared.start) {
                unknown.pop();
            }
            // The end of a run is likely to lead on to another.
            let enough =
                if overlap.reaches_runs_end() { self.config.granularity } else { shortest };
            if overlap.shared.len() >= enough
                && let Some(passage) = Passage::new(self.engine, text, cut, overlap, self.config.l0)
            {
                return Some(passage);
            }
        }
        None
    }

    /// Tokenizes `gap`, but for the pieces that are `ready`, and says whether it is to be stored.
    fn tokenize(
        &mut self,
        gap: &Gap,
        ready: &mut vec::IntoIter<(usize, Piece)>,
    ) -> Result<bool, T::Error> {
        let (text, start, known) = (self.text, self.position, self.output.ids.len());
        debug_assert_eq!(start, gap.range.start);
        let mut marks = SmallVec::<[Mark; 8]>::new();
        loop {
            let (end, piece) = match ready.next() {
                Some(ready) => ready,
                None => self.next_piece(gap)?,
            };
            if end < text.len() && self.output.ids.capacity() == 0 {
                self.output.reserve(0, text.len() - self.position);
            }
            piece.append_to(self.output.ids);
            self.position = end;
            if end == gap.range.end || self.output.is_over_limit() {
                break;
            }
            marks.push(Mark { offset: end, count: self.output.ids.len() - known });
        }
        self.progress.note_tokenized(self.position - start);
        self.last_run = None;

        let draft = gap.key.filter(|_| start == 0 || self.has_room(0)).and_then(|key| {
            let (range, ids) = (start..self.position, &self.output.ids[known..]);
            self.store.draft(key, Stretch { kind: self.engine.kind, text, range, ids }, &marks)
        });
        let stored = draft.map(|draft| self.changes.add_run(draft)).is_some();
        self.output.settle();
        Ok(stored)
    }

    /// Tokenizes the next piece of `gap`, and returns it with its end.
    fn next_piece(&mut self, gap: &Gap) -> Result<(usize, Piece), T::Error> {
        let mut bytes = if gap.key.is_some() { self.config.piece_bytes() } else { usize::MAX };
        if self.output.may_stop_within(gap.range.end - self.position) {
            let to_limit = self.output.bytes_to_limit().max(self.config.granularity);
            bytes = self.config.piece_bytes().min(to_limit);
        }
        let end = gap.piece_end(self.engine, self.config, self.text, self.position, bytes);
        self.piecewise |= end - self.position < self.text.len();
        Ok((end, self.engine.piece(self.text, self.position..end)?))
    }

    /// Whether the text so far, and `bytes_ahead` more, would fill at most half of the cache. No more of
    /// it is stored, so that one huge text cannot flush all others. Its first run may be of any size.
    fn has_room(&self, bytes_ahead: usize) -> bool {
        let bytes = self.progress.bytes_reused + self.progress.bytes_tokenized + bytes_ahead;
        let ids = self.output.len() + bytes_ahead / BYTES_PER_ID;
        self.store.estimate_heap(bytes, ids) <= self.config.max_bytes / 2
    }
}

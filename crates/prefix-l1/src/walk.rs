//! One text, from its start to its end: copy the passages that are cached, and tokenize the rest.
//!
//! The walk stands at a cut. It first asks for a run that is filed under the text at that cut, which
//! is how a prefix, or a sequence of passages that was seen before, is followed without a search.
//! Failing that, it looks up the anchors of the text ahead until one leads to a passage.

use std::ops::Range;

use smallvec::SmallVec;

use crate::Tokenizer;
use crate::builder::Config;
use crate::engine::{Engine, lead};
use crate::output::Output;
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
            match self.follow() {
                Lookup::Found(passage) => self.reuse(&passage)?,
                Lookup::Unknown { key, compared } => self.cross(key, compared)?,
            }
            if self.position == self.text.len() || self.output.is_over_limit() {
                return Ok(());
            }
        }
    }

    /// The passage that is filed under the text at this cut. A run that starts with the same bytes
    /// can be of no use, if they hold no cut. Then a longer key is tried.
    #[inline]
    fn follow(&self) -> Lookup {
        let mut bytes = match self.position {
            _ if !self.config.l1 => usize::MAX,
            0 => self.config.granularity.min(FIRST_KEY_BYTES),
            _ => self.config.granularity,
        };
        // A second key over all the rest of the text gets round a collision.
        let (mut tries_to_the_end, mut compared) = (0, 0);
        while tries_to_the_end < 2 {
            let key = self.key(self.position, bytes, tries_to_the_end);
            let Some(place) = self.store.get(key) else {
                return Lookup::Unknown { key: Some(key), compared };
            };
            let floor = lead(self.text, self.position);
            if let Some(overlap) = place.overlap(self.engine.kind, self.text, self.position, floor)
                && (self.config.l1 || overlap.is_all_of(self.text))
            {
                let end = overlap.shared.end;
                match Passage::new(self.engine, self.text, self.position, overlap, self.config.l0) {
                    Some(passage) if passage.range().start == self.position => {
                        return Lookup::Found(passage);
                    }
                    Some(_) => {}
                    None => compared = end,
                }
            }
            tries_to_the_end += u8::from(bytes >= self.text.len() - self.position);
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

    /// Tokenizes up to the next cached passage and takes that, or else tokenizes one run's worth.
    fn cross(&mut self, key: Option<Key>, compared: usize) -> Result<(), T::Error> {
        let horizon = self.position.saturating_add(self.config.run_bytes());
        let mut anchors = SmallVec::new();
        let Some(passage) = self.search(compared..horizon, &mut anchors) else {
            let cut = self.config.l1.then(|| self.engine.cuts(self.text, horizon).next());
            self.tokenize(cut.flatten().unwrap_or(self.text.len()), key, &anchors)?;
            return Ok(());
        };
        let start = passage.range().start;
        let way_in = if start == self.position {
            key
        } else {
            self.output.reserve(0, self.text.len() - self.position);
            let stored = self.tokenize(start, key, &anchors)?;
            if self.output.is_over_limit() {
                return Ok(());
            }
            stored.then(|| self.key(start, self.config.granularity, 0))
        };
        // The next text that comes this way need not search.
        if let Some(key) = way_in
            && self.store.get(key).is_none()
        {
            self.changes.add_way_in(key, &passage.overlap, start);
        }
        self.reuse(&passage)
    }

    /// The first passage that an anchor in `range` leads to. `unknown` gets the anchors of
    /// text that is in no run.
    fn search(&self, range: Range<usize>, unknown: &mut SmallVec<[Anchor; 64]>) -> Option<Passage> {
        let (text, shortest) = (self.text, self.config.shortest_passage());
        if !self.config.l1 || text.len() - self.position < shortest {
            return None;
        }
        let floor = lead(text, self.position);
        let mut compared = range.start;
        for anchor in self.store.probes(self.engine.kind, text, self.position..range.end) {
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
                && let Some(passage) =
                    Passage::new(self.engine, text, self.position, overlap, self.config.l0)
            {
                return Some(passage);
            }
        }
        None
    }

    /// Tokenizes up to `end`, and says whether that stretch is to be stored.
    fn tokenize(
        &mut self,
        end: usize,
        key: Option<Key>,
        anchors: &[Anchor],
    ) -> Result<bool, T::Error> {
        let (text, start, known) = (self.text, self.position, self.output.ids.len());
        // Without L0, a run with no cut in it could never be used.
        let usable = || {
            self.config.l0 || end < text.len() || self.engine.cuts(text, start + 1).next().is_some()
        };
        let key = key.filter(|&key| {
            self.has_room() && usable() && self.store.admits(key, start..end, anchors)
        });

        // Each piece gives a mark, and a chance to stop.
        let in_pieces = self.config.l1 && (key.is_some() || self.output.may_stop());
        // The stretch ends at the first cut past a run's length, so none is to be found there.
        let horizon = text.ceil_char_boundary(start.saturating_add(self.config.run_bytes()));
        let mut marks = SmallVec::<[Mark; 8]>::new();
        loop {
            let next = self.position.saturating_add(self.config.piece_bytes());
            let cut = in_pieces.then(|| self.engine.cuts(&text[..end.min(horizon)], next).next());
            let cut = cut.flatten().unwrap_or(end);
            if cut < text.len() && self.position == 0 {
                self.output.reserve(0, text.len());
            }
            self.piecewise |= cut - self.position < text.len();
            self.engine.append(text, self.position..cut, self.output.ids)?;
            self.position = cut;
            if cut == end || self.output.is_over_limit() {
                break;
            }
            marks.push(Mark { offset: cut, count: self.output.ids.len() - known });
        }
        self.progress.bytes_tokenized += self.position - start;
        self.progress.tokenized = true;
        self.last_run = None;

        let draft = key.filter(|_| start == 0 || self.has_room()).and_then(|key| {
            let (range, ids) = (start..self.position, &self.output.ids[known..]);
            self.store.draft(key, Stretch { kind: self.engine.kind, text, range, ids }, &marks)
        });
        let stored = draft.map(|draft| self.changes.add_run(draft)).is_some();
        self.output.settle();
        Ok(stored)
    }

    /// Whether the text so far would fill at most half of the cache. No more of it is stored, so that
    /// one huge text cannot flush all others. Its first run is stored at any size that fits.
    fn has_room(&self) -> bool {
        let bytes = self.progress.bytes_reused + self.progress.bytes_tokenized;
        self.store.estimate_heap(bytes, self.output.len()) <= self.config.max_bytes / 2
    }
}

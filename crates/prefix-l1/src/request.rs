//! One call: walk the cached runs that the text starts with, then tokenize the rest.
//!
//! A request changes nothing in the store until [`Request::commit`], so a call that fails or
//! panics caches nothing. It holds no lock while the tokenizer runs.

use std::ops::Range;

use crate::boundary::{first_cut, last_cut, past_next_char, spacing};
use crate::store::{Address, Draft, Found, Link, Mark, Partial};
use crate::{KeyMode, PrefixCache, Tokenizer};

/// New text is tokenized at least this many blocks at a time. Each call to the tokenizer has a fixed
/// cost, and gives one [`Mark`], which bounds the work of the first text to leave the run nearby.
const BLOCKS_PER_PIECE: usize = 8;

/// Where a call's ids came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reused {
    Nothing,
    /// This many bytes, and more than none.
    Prefix(usize),
    Whole,
}

/// The text from a cut to the first cut past the next boundary, or else to its end. A run is filed
/// under its first block.
#[derive(Clone, Copy)]
struct Block {
    address: Address,
    ends_at_cut: bool,
}

pub(crate) struct Request<'a, T> {
    cache: &'a PrefixCache<T>,
    text: &'a str,
    /// The cut up to which ids have been produced.
    position: usize,
    /// Whether the tokenizer has been run up to the end of the text.
    finished: bool,
    /// The cached run in which the walk last stood.
    parent: Option<Link>,
    bytes_reused: usize,
    /// Whether the tokenizer was given anything but the whole text.
    piecewise: bool,
    new_marks: Vec<(Link, Mark)>,
    new_runs: Vec<Draft>,
}

impl<'a, T: Tokenizer> Request<'a, T> {
    pub(crate) fn new(cache: &'a PrefixCache<T>, text: &'a str) -> Self {
        Self {
            cache,
            text,
            position: 0,
            finished: false,
            parent: None,
            bytes_reused: 0,
            piecewise: false,
            new_marks: Vec::new(),
            new_runs: Vec::new(),
        }
    }

    /// Puts the text's bare ids in `ids`, which is empty.
    pub(crate) fn bare_ids(&mut self, ids: &mut Vec<u32>) -> Result<Reused, T::Error> {
        let config = &self.cache.config;
        if config.l0 || config.l1 {
            match self.walk(ids) {
                // A fragment can fail where the whole does not (a lead outside a closed
                // vocabulary), and an error may describe its input. The whole text decides.
                Err(_) if self.piecewise => self.discard(),
                result => return result,
            }
        }
        *ids = self.cache.tokenizer.tokenize(self.text)?;
        Ok(Reused::Nothing)
    }

    /// Forgets what this call would have added to the cache.
    pub(crate) fn discard(&mut self) {
        self.new_marks.clear();
        self.new_runs.clear();
    }

    /// Adds to the cache what this call has learned.
    pub(crate) fn commit(self) {
        if !(self.new_marks.is_empty() && self.new_runs.is_empty()) {
            self.cache.store.commit(self.new_marks, self.parent, self.new_runs);
        }
    }

    fn walk(&mut self, ids: &mut Vec<u32>) -> Result<Reused, T::Error> {
        let store = &self.cache.store;
        let mut crowded = false;
        loop {
            let block = self.block();
            match store.find(self.parent, block.address, self.text, ids) {
                Found::Whole => return Ok(Reused::Whole),
                Found::Partial(partial) if self.advance(&partial, ids)? => {
                    self.parent = Some(partial.link);
                    crowded = partial.crowded;
                    continue;
                }
                Found::Nothing if store.admits(self.parent, crowded, block.address, self.text) => {
                    self.draft_runs(block, ids)?;
                }
                Found::Nothing | Found::Partial(_) => {}
            }
            if !self.finished {
                self.tokenize(self.position..self.text.len(), ids)?;
            }
            return Ok(match self.bytes_reused {
                0 => Reused::Nothing,
                bytes => Reused::Prefix(bytes),
            });
        }
    }

    fn block(&self) -> Block {
        let cut = self.cut_beyond(spacing(self.cache.config.granularity, self.position));
        let end = cut.map_or(self.text.len(), |cut| past_next_char(self.text, cut));
        Block {
            address: self.cache.store.address(self.text, self.position..end),
            ends_at_cut: cut.is_some(),
        }
    }

    /// The first cut that is at least `distance` bytes ahead.
    fn cut_beyond(&self, distance: usize) -> Option<usize> {
        let from = self.position.saturating_add(distance);
        self.cache.config.l1.then(|| first_cut(&self.cache.tokenizer, self.text, from))?
    }

    /// Moves to the last cut that the text shares with a run, and says whether there is one. The
    /// store has already copied the ids up to `partial.reached`.
    fn advance(&mut self, partial: &Partial, ids: &mut Vec<u32>) -> Result<bool, T::Error> {
        let start = self.position;
        self.position = partial.reached.offset;
        self.bytes_reused += self.position - start;
        if self.cache.config.l1
            && let Some(cut) =
                last_cut(&self.cache.tokenizer, self.text, self.position, partial.matched)
        {
            self.learn_mark(partial, cut, ids)?;
        }
        Ok(self.position > start)
    }

    /// Moves to a `cut` at which no text has left this run before, so that its place among the
    /// run's ids is unknown. Tokenizing the shorter way to a neighbouring mark finds it.
    #[cold]
    fn learn_mark(
        &mut self,
        partial: &Partial,
        cut: usize,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let PrefixCache { store, resumer, tokenizer, .. } = self.cache;
        let known = ids.len();
        let lead = self.text.floor_char_boundary(cut - 1);
        if partial.next.offset - cut < cut - self.position
            && let Some(tail) = store.copy_to_next_mark(partial, self.text, lead, ids)
        {
            self.piecewise = true;
            let mut surplus = Vec::new();
            resumer.append(tokenizer, &tail, cut - lead..tail.len(), &mut surplus)?;
            ids.truncate(ids.len().saturating_sub(surplus.len()).max(known));
            self.bytes_reused += cut - self.position;
            self.position = cut;
        } else {
            self.tokenize(self.position..cut, ids)?;
        }
        let count = partial.reached.count + (ids.len() - known);
        self.new_marks.push((partial.link, Mark { offset: cut, count }));
        Ok(())
    }

    /// Tokenizes on from `block`, a run at a time, for as long as the runs are worth keeping.
    fn draft_runs(&mut self, mut block: Block, ids: &mut Vec<u32>) -> Result<(), T::Error> {
        let PrefixCache { store, config, .. } = self.cache;
        let mut drafted_bytes = 0;
        // Without L0, a run with no cut in it could never be used.
        while config.l0 || block.ends_at_cut {
            let known = ids.len();
            let (marks, cut) = self.tokenize_run(block, ids)?;
            let Some(draft) = store.draft(block.address, self.text, cut, &ids[known..], &marks)
            else {
                break;
            };
            drafted_bytes += draft.heap_bytes();
            self.new_runs.push(draft);
            if cut.is_none() || drafted_bytes > store.chain_bytes() {
                break;
            }
            block = self.block();
        }
        Ok(())
    }

    /// Tokenizes one run, several blocks at a time. Returns the cuts between those pieces, and the
    /// cut at which the run ends unless the text does.
    fn tokenize_run(
        &mut self,
        first: Block,
        ids: &mut Vec<u32>,
    ) -> Result<(Vec<Mark>, Option<usize>), T::Error> {
        let (start, known) = (self.position, ids.len());
        let (config, run_bytes) = (&self.cache.config, self.cache.store.run_bytes());
        let mut marks = Vec::new();
        loop {
            let block = spacing(config.granularity, self.position);
            // With the text kept, a cut can be counted from the mark on either side of it, so marks
            // can be sparser: each piece doubles the run.
            let done = if config.key_mode == KeyMode::Bytes { self.position - start } else { 0 };
            let room = run_bytes.saturating_sub(self.position - start);
            let piece = block.saturating_mul(BLOCKS_PER_PIECE).max(done).min(room).max(block);
            let Some(cut) = first.ends_at_cut.then(|| self.cut_beyond(piece)).flatten() else {
                self.tokenize(self.position..self.text.len(), ids)?;
                return Ok((marks, None));
            };
            if marks.is_empty() {
                ids.reserve((self.text.len() - start) / 4);
            }
            self.tokenize(self.position..cut, ids)?;
            if cut - start >= run_bytes {
                return Ok((marks, Some(cut)));
            }
            marks.push(Mark { offset: cut, count: ids.len() - known });
        }
    }

    fn tokenize(&mut self, range: Range<usize>, ids: &mut Vec<u32>) -> Result<(), T::Error> {
        self.piecewise |= range.len() < self.text.len();
        self.position = range.end;
        self.finished = range.end == self.text.len();
        self.cache.resumer.append(&self.cache.tokenizer, self.text, range, ids)
    }
}

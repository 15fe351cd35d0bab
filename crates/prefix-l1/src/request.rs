//! One call: a walk over each span that it reads.
//!
//! A request adds no entry to the store until it is committed, so a call that fails or panics
//! caches nothing. It holds no lock while the tokenizer runs.

use crate::builder::Config;
use crate::engine::{Engine, Leads};
use crate::output::{BYTES_PER_ID, Output};
use crate::prompt::{self, Part, PlainMethods, Prompt, Span};
use crate::segment::Kind;
use crate::store::{Changes, Store};
use crate::walk::{Progress, Walk};
use crate::{Keep, Tokenizer};

/// A prompt of so many blocks is read whole even if it is to be truncated.
const SHORT_PROMPT_BLOCKS: usize = 8;

pub(crate) struct Request<'a, T: Tokenizer> {
    pub(crate) tokenizer: &'a T,
    /// `None` if the call has no plain text.
    pub(crate) methods: Option<&'a PlainMethods<T>>,
    pub(crate) leads: &'a Leads,
    pub(crate) config: &'a Config,
    pub(crate) store: &'a Store,
    pub(crate) changes: Changes,
    pub(crate) progress: Progress,
}

impl<'a, T: Tokenizer> Request<'a, T> {
    /// Puts in `ids`, which is empty, at least those bare ids of `prompt` that truncation keeps.
    #[inline]
    pub(crate) fn read_kept(
        &mut self,
        prompt: &Prompt<'_>,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let is_long = || prompt.bytes() / SHORT_PROMPT_BLOCKS > self.config.granularity;
        let result = match self.config.truncation.filter(|_| is_long()) {
            None => self.read(prompt, &mut Output::ids(ids, Output::NO_LIMIT)),
            Some((Keep::Start, limit)) => self.read(prompt, &mut Output::ids(ids, limit)),
            Some((Keep::End, limit)) => self.read_end(prompt, limit, ids),
        };
        // Only a whole text can tell whether it is at fault, or the fragment that was read.
        let read_in_fragments = prompt.is_joined && prompt.parts.len() > 1
            || matches!(self.config.truncation, Some((Keep::End, _)));
        if result.is_err() && read_in_fragments {
            *ids = self.without_cuts(prompt)?;
            self.discard(prompt.bytes());
            return Ok(());
        }
        result
    }

    /// Gives `output` the bare ids of `prompt`, until it is over its limit.
    #[inline]
    pub(crate) fn read(
        &mut self,
        prompt: &Prompt<'_>,
        output: &mut Output<'_>,
    ) -> Result<(), T::Error> {
        for part in &prompt.parts {
            self.read_part(part, output)?;
            if output.is_over_limit() {
                break;
            }
        }
        Ok(())
    }

    /// Reads `prompt` from its end, a slice at a time, until it has more than `limit` ids.
    fn read_end(
        &mut self,
        prompt: &Prompt<'_>,
        limit: usize,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let mut unread = Vec::from_iter(prompt.parts.iter().cloned());
        let mut slices = Vec::new();
        let mut count = 0;
        // Text that gives few ids is crossed in ever longer slices.
        let mut least_bytes = self.config.granularity;
        while count <= limit
            && let Some(mut part) = unread.pop()
        {
            let bytes = (limit - count).saturating_mul(BYTES_PER_ID).max(least_bytes);
            if let Part::Span(span) = &mut part
                && let Some(cut) = self.cut_before_end(span, bytes)
            {
                unread.push(Part::Span(Span { range: span.range.start..cut, ..span.clone() }));
                span.range.start = cut;
                least_bytes = least_bytes.saturating_mul(2);
            }
            let mut slice = Vec::new();
            self.read_part(&part, &mut Output::ids(&mut slice, Output::NO_LIMIT))?;
            count += slice.len();
            slices.push(slice);
        }
        ids.reserve(count);
        slices.iter().rev().for_each(|slice| ids.extend_from_slice(slice));
        Ok(())
    }

    /// A cut in `span` with at least `bytes` after it. It is sought from a round offset, so that a text
    /// that grows is cut at the same place for a while.
    fn cut_before_end(&self, span: &Span<'_>, bytes: usize) -> Option<usize> {
        let from = span.range.end.checked_sub(bytes).filter(|_| self.config.l1)?;
        let round = from - from % (bytes / 8).next_power_of_two();
        self.engine(span.kind).cuts_in(span.text, span.range.start + 1..round + 1).next_back()
    }

    #[inline]
    fn read_part(&mut self, part: &Part<'_>, output: &mut Output<'_>) -> Result<(), T::Error> {
        match part {
            Part::Span(span) => self.read_span(span, output),
            Part::Seam(joined, range) => {
                output.push(&prompt::seam_ids(self.tokenizer, self.methods(), joined, range)?, 0);
                self.progress.note_tokenized(range.len());
                Ok(())
            }
        }
    }

    /// Gives `output` the ids of `span`, until it is over its limit.
    pub(crate) fn read_span(
        &mut self,
        span: &Span<'_>,
        output: &mut Output<'_>,
    ) -> Result<(), T::Error> {
        let engine = self.engine(span.kind);
        // The ids before a cut are those of a text that ends there.
        let text = &span.text[..span.range.end];
        if self.config.l0 || self.config.l1 {
            let before = (output.len(), self.progress);
            let mut walk = Walk {
                engine: &engine,
                config: self.config,
                store: self.store.reader(),
                text,
                output,
                changes: &mut self.changes,
                progress: &mut self.progress,
                position: span.range.start,
                last_run: None,
                piecewise: false,
            };
            match walk.run() {
                // A fragment can fail where the whole does not (a lead outside a closed
                // vocabulary), and an error may describe its input. The whole span decides.
                Err(_) if walk.piecewise => drop(walk),
                result => return result,
            }
            output.rewind(before.0);
            self.progress = before.1;
            self.changes = Changes::default();
        }
        engine.piece(text, span.range.clone())?.append_to(output.ids);
        output.settle();
        self.progress.note_tokenized(span.range.len());
        Ok(())
    }

    /// The bare ids of `prompt`, without the cache.
    pub(crate) fn uncached(&self, prompt: &Prompt<'_>) -> Result<Vec<u32>, T::Error> {
        let mut ids = Vec::new();
        for part in &prompt.parts {
            match part {
                Part::Span(Span { kind, text, range }) => {
                    self.engine(*kind).piece(text, range.clone())?.append_to(&mut ids);
                }
                Part::Seam(joined, range) => {
                    ids.extend(prompt::seam_ids(self.tokenizer, self.methods(), joined, range)?);
                }
            }
        }
        Ok(ids)
    }

    /// The bare ids of `prompt`, from the tokenizer's reading of each whole text.
    fn without_cuts(&self, prompt: &Prompt<'_>) -> Result<Vec<u32>, T::Error> {
        if prompt.is_joined && prompt.template().is_none() {
            return (self.methods().joined)(self.tokenizer, prompt.segments);
        }
        self.uncached(prompt)
    }

    /// Notes that the caller gets the tokenizer's own answer for its `bytes` of text after all.
    pub(crate) fn discard(&mut self, bytes: usize) {
        self.progress = Progress::default();
        self.progress.note_tokenized(bytes);
        self.changes = Changes::default();
    }

    #[inline]
    pub(crate) fn engine(&self, kind: Kind) -> Engine<'a, T> {
        let entry_point = match kind {
            Kind::Template => T::tokenize,
            Kind::Plain => self.methods().plain,
            Kind::Ordinary => self.methods().ordinary,
        };
        Engine { tokenizer: self.tokenizer, kind, entry_point, leads: self.leads }
    }

    fn methods(&self) -> &'a PlainMethods<T> {
        self.methods.expect("only a PlainTokenizer is given plain text")
    }
}

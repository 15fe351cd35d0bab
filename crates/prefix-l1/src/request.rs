//! One call: a walk over each of its segments.
//!
//! A request adds no entry to the store until it is committed, so a call that fails or panics
//! caches nothing. It holds no lock while the tokenizer runs.

use crate::builder::Config;
use crate::engine::{Engine, Leads, Tokenize};
use crate::output::Output;
use crate::segment::Kind;
use crate::store::{Changes, Store};
use crate::walk::{Progress, Walk};
use crate::{Segment, Tokenizer};

pub(crate) struct Request<'a, T: Tokenizer> {
    pub(crate) tokenizer: &'a T,
    /// Reads the plain segments.
    pub(crate) plain: Tokenize<T>,
    pub(crate) leads: &'a Leads,
    pub(crate) config: &'a Config,
    pub(crate) store: &'a Store,
    pub(crate) segments: &'a [Segment<'a>],
    pub(crate) changes: Changes,
    pub(crate) progress: Progress,
}

impl<'a, T: Tokenizer> Request<'a, T> {
    /// Gives `output` the bare ids of the segments, until it is over its limit.
    pub(crate) fn read(&mut self, output: &mut Output<'_>) -> Result<(), T::Error> {
        for segment in self.segments {
            let (kind, text) = segment.parts();
            self.read_segment(&self.engine(kind), text, output)?;
            if output.is_over_limit() {
                break;
            }
        }
        Ok(())
    }

    fn read_segment(
        &mut self,
        engine: &Engine<'_, T>,
        text: &str,
        output: &mut Output<'_>,
    ) -> Result<(), T::Error> {
        if self.config.l0 || self.config.l1 {
            let before = (output.len(), self.progress);
            let mut walk = Walk {
                engine,
                config: self.config,
                store: self.store.reader(),
                text,
                output,
                changes: &mut self.changes,
                progress: &mut self.progress,
                position: 0,
                last_run: None,
                piecewise: false,
            };
            match walk.run() {
                // A fragment can fail where the whole does not (a lead outside a closed
                // vocabulary), and an error may describe its input. The whole text decides.
                Err(_) if walk.piecewise => drop(walk),
                result => return result,
            }
            output.rewind(before.0);
            self.progress = before.1;
            self.changes = Changes::default();
        }
        engine.append(text, 0..text.len(), output.ids)?;
        output.settle();
        self.progress.bytes_tokenized += text.len();
        self.progress.tokenized = true;
        Ok(())
    }

    /// The bare ids of the segments, without the cache.
    pub(crate) fn uncached(&self) -> Result<Vec<u32>, T::Error> {
        let mut ids = Vec::new();
        for segment in self.segments {
            let (kind, text) = segment.parts();
            self.engine(kind).append(text, 0..text.len(), &mut ids)?;
        }
        Ok(ids)
    }

    /// Notes that the caller gets the tokenizer's own answer after all.
    pub(crate) fn discard(&mut self) {
        let bytes_tokenized = self.segments.iter().map(|segment| segment.parts().1.len()).sum();
        self.progress = Progress { bytes_tokenized, tokenized: true, ..Progress::default() };
        self.changes = Changes::default();
    }

    fn engine(&self, kind: Kind) -> Engine<'a, T> {
        let entry_point = match kind {
            Kind::Template => T::tokenize,
            Kind::Plain => self.plain,
        };
        Engine { tokenizer: self.tokenizer, kind, entry_point, leads: self.leads }
    }
}

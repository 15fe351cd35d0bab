//! From bytes that a text shares with a run to ids that it may take from it.
//!
//! The ids between two cuts depend only on the lead and the text between them. So a text may take a
//! run's ids from an *entry* to an *exit* if
//!
//! - the entry is a cut in both, or the start of both;
//! - they are equal from the entry's lead up to and including the character after the exit;
//! - the exit is a cut in that shared text, or the end of both.

use std::ops::Range;

use crate::Tokenizer;
use crate::engine::{Engine, lead};
use crate::store::{Mark, Overlap};

/// A place where a text joins or leaves a run, as an offset in the run.
#[derive(Clone, Copy)]
enum Edge {
    Known(Mark),
    /// A cut whose place among the run's ids is yet to be found.
    New(usize),
}

impl Edge {
    fn offset(self) -> usize {
        match self {
            Self::Known(Mark { offset, .. }) | Self::New(offset) => offset,
        }
    }
}

pub(crate) struct Passage {
    pub(crate) overlap: Overlap,
    entry: Edge,
    exit: Edge,
}

impl Passage {
    /// The longest passage of `overlap` that starts at or after `position`, which is a cut in `text`
    /// or its start. Only if `may_finish` can it reach the end of the text.
    #[inline]
    pub(crate) fn new<T: Tokenizer>(
        engine: &Engine<'_, T>,
        text: &str,
        position: usize,
        overlap: Overlap,
        may_finish: bool,
    ) -> Option<Self> {
        let entry = entry(engine, text, position, &overlap)?;
        let exit = if may_finish && overlap.ends_both(text) {
            Edge::Known(overlap.run.end())
        } else {
            exit(engine, text, entry, &overlap).filter(|exit| exit.offset() > entry.offset())?
        };
        Some(Self { overlap, entry, exit })
    }

    /// Where it lies in the text.
    #[inline]
    pub(crate) fn range(&self) -> Range<usize> {
        self.overlap.in_text(self.entry.offset())..self.overlap.in_text(self.exit.offset())
    }

    #[inline]
    pub(crate) fn is_whole_run(&self) -> bool {
        self.entry.offset() == self.overlap.run.start().offset && self.overlap.reaches_runs_end()
    }

    /// Its ids. The first text to use an edge tokenizes from there to the run's nearest mark.
    #[inline]
    pub(crate) fn ids<T: Tokenizer>(
        &self,
        engine: &Engine<'_, T>,
        text: &str,
    ) -> Result<&[u32], T::Error> {
        let run = &self.overlap.run;
        let first = match self.entry {
            Edge::Known(mark) => mark,
            Edge::New(cut) => self.learn(engine, text, run.mark_before(cut), cut)?,
        };
        let last = match self.exit {
            Edge::Known(mark) => mark,
            Edge::New(cut) => {
                let mark = self.learn(engine, text, run.mark_before(cut).max(first), cut)?;
                if self.overlap.reaches_runs_end() {
                    run.set_last_cut(mark);
                }
                mark
            }
        };
        // The counts are in order unless the tokenizer has broken its promise about cuts.
        Ok(run.ids().get(first.count..last.count).unwrap_or_default())
    }

    /// Makes a mark of `cut`. If the run has not kept its text, `before` is within the overlap.
    #[cold]
    fn learn<T: Tokenizer>(
        &self,
        engine: &Engine<'_, T>,
        text: &str,
        before: Mark,
        cut: usize,
    ) -> Result<Mark, T::Error> {
        let Self { overlap, .. } = self;
        let after = overlap.run.mark_after(cut);
        let (kept, shared_end) = (overlap.run.text(), overlap.in_run(overlap.shared.end));
        let count = |Range { start, end }| match kept {
            Some(kept) => engine.count(kept, start..end),
            None => engine.count(text, overlap.in_text(start)..overlap.in_text(end)),
        };
        let count = if before.offset == cut {
            return Ok(before);
        } else if after.offset - cut < cut - before.offset
            && (kept.is_some() || after.offset <= shared_end)
        {
            after.count.saturating_sub(count(cut..after.offset)?)
        } else {
            before.count + count(before.offset..cut)?
        };
        let mark = Mark { offset: cut, count };
        overlap.run.add_mark(mark);
        Ok(mark)
    }
}

#[inline]
fn entry<T: Tokenizer>(
    engine: &Engine<'_, T>,
    text: &str,
    position: usize,
    overlap: &Overlap,
) -> Option<Edge> {
    let Overlap { run, shared, .. } = overlap;
    let start = run.start();
    // A run that starts a text has no lead, and a text at its start has none.
    if overlap.in_text(start.offset) == position
        && shared.start == overlap.in_text(0)
        && (start.offset == 0) == (position == 0)
        && shared.end >= position
    {
        return Some(Edge::Known(start));
    }
    let text = &text[..shared.end];
    let mut from = text.ceil_char_boundary(position.max(shared.start + 1));
    while from < text.len() {
        if let Some(kept) = run.text() {
            let cut = if from == position { from } else { engine.cuts(text, from).next()? };
            let offset = overlap.in_run(cut);
            let mark = run.mark_before(offset);
            if mark.offset == offset {
                return Some(Edge::Known(mark));
            } else if engine.is_cut(kept, offset) {
                return Some(Edge::New(offset));
            }
            from = text.ceil_char_boundary(cut + 1);
        } else {
            // What came before the overlap in the run is not known, so only its marks are its cuts.
            let mark = run.mark_after(overlap.in_run(from));
            let cut = overlap.in_text(mark.offset);
            if cut < text.len() && (cut == position || engine.is_cut(text, cut)) {
                return Some(Edge::Known(mark));
            }
            from = text.ceil_char_boundary(cut + 1);
        }
    }
    None
}

/// The last cut in the overlap.
#[inline]
fn exit<T: Tokenizer>(
    engine: &Engine<'_, T>,
    text: &str,
    entry: Edge,
    overlap: &Overlap,
) -> Option<Edge> {
    let Overlap { run, shared, .. } = overlap;
    let to_the_end = overlap.reaches_runs_end();
    if to_the_end && let Some(mark) = run.last_cut() {
        return Some(Edge::Known(mark));
    }
    let mark = run.mark_before(overlap.in_run(shared.end).checked_sub(1)?);
    let known = if mark.offset > entry.offset() { Edge::Known(mark) } else { entry };
    // The rule sees only shared text, so its answer holds for the run too.
    let from = lead(text, overlap.in_text(entry.offset()));
    let beyond = overlap.in_text(known.offset()) + 1 - from;
    match engine.cuts(&text[from..shared.end], beyond).next_back() {
        Some(cut) => Some(Edge::New(overlap.in_run(from + cut))),
        None => {
            if to_the_end && let Edge::Known(mark) = known {
                run.set_last_cut(mark);
            }
            Some(known)
        }
    }
}

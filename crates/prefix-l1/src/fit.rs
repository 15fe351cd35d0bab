//! The longest start or end of a text that has at most so many ids.
//!
//! It is a search over the length of the part, whose ids grow with it, though not strictly: half of a
//! word can take more than all of it. So the search first lengthens the part until it is too long beyond
//! doubt, and then closes in by interpolation.
//!
//! The ids between the kept end and a cut do not change as the part grows. Such cuts are the *bases*.
//! The text between two is counted once, through the cache, and a probe tokenizes only what lies
//! beyond the last. Text with no cuts is tokenized anew for each probe.

use std::ops::Range;

use crate::engine::Engine;
use crate::output::Output;
use crate::prompt::Span;
use crate::request::Request;
use crate::segment::Kind;
use crate::{Keep, Tokenizer};

/// No part has this many more ids than a longer one. WordPiece comes closest: it spells a word of 100
/// letters out, and gives one id for a longer word.
const MOST_DIP: usize = 128;

/// The least by which the part is lengthened.
const LEAST_STEP_BYTES: usize = 32;

/// A length of the part, and a number of ids.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub(crate) bytes: usize,
    pub(crate) ids: usize,
}

struct Probe {
    part: Extent,
    /// No longer part has fewer ids than this.
    floor: usize,
}

pub(crate) struct Fit<'r, 'a, T: Tokenizer> {
    request: &'r mut Request<'a, T>,
    engine: Engine<'a, T>,
    text: &'r str,
    max_ids: usize,
    keep: Keep,
    /// Each with the ids between it and the kept end, which is the first. All of them fit.
    bases: Vec<Extent>,
    /// Whether the tokenizer is known to accept the whole text.
    is_valid: bool,
}

/// The part of `text` that is `bytes` long.
pub(crate) fn part(text: &str, bytes: usize, keep: Keep) -> &str {
    match keep {
        Keep::Start => &text[..bytes],
        Keep::End => &text[text.len() - bytes..],
    }
}

impl<'r, 'a, T: Tokenizer> Fit<'r, 'a, T> {
    pub(crate) fn new(
        request: &'r mut Request<'a, T>,
        text: &'r str,
        max_ids: usize,
        keep: Keep,
    ) -> Self {
        let engine = request.engine(Kind::Template);
        let bases = vec![Extent::default()];
        Self { request, engine, text, max_ids, keep, bases, is_valid: false }
    }

    /// The part to keep. It is empty if no other fits.
    pub(crate) fn run(&mut self) -> Result<Extent, T::Error> {
        let (mut fits, over) = self.lengthen()?;
        let Some(mut over) = over else {
            return Ok(fits);
        };
        let mut probes = 0_usize;
        while fits.ids < self.max_ids {
            probes += 1;
            let width = over.bytes - fits.bytes;
            // Interpolation can creep where the text's density changes.
            let step = if probes.is_multiple_of(3) {
                width / 2
            } else {
                scale(width, self.max_ids - fits.ids, over.ids - fits.ids)
            };
            let Some(bytes) = self.length_near(fits.bytes + step, fits.bytes..over.bytes) else {
                break;
            };
            match self.probe(bytes, fits.bytes)? {
                Some(Probe { part, .. }) if part.ids <= self.max_ids => fits = part,
                Some(Probe { part, .. }) => over = part,
                None => over.bytes = bytes,
            }
        }
        Ok(fits)
    }

    /// The longest part that was found to fit, and the next that did not, unless all of the text fits.
    fn lengthen(&mut self) -> Result<(Extent, Option<Extent>), T::Error> {
        let mut fits = Extent::default();
        let mut over = None;
        let mut last = Extent::default();
        let mut least_step = LEAST_STEP_BYTES;
        while last.bytes < self.text.len() {
            let step = self.step_after(last).max(least_step);
            let rest = self.text.len() - last.bytes;
            let bytes = if step.saturating_add(step / 4) >= rest {
                self.text.len()
            } else {
                // A round offset stays the same while the text grows, and so is met in the cache.
                let target = self.round(last.bytes + step, (step / 8).next_power_of_two());
                let range = last.bytes..last.bytes + step + step / 4;
                self.length_near(target, range).expect("a step spans several characters")
            };
            least_step = least_step.saturating_add(least_step / 2);
            let Some(Probe { part, floor }) = self.probe(bytes, last.bytes)? else {
                last.bytes = bytes;
                continue;
            };
            last = part;
            if part.ids <= self.max_ids {
                fits = part;
                over = None;
                continue;
            }
            over = over.or(Some(part));
            if floor > self.max_ids {
                break;
            }
        }
        Ok((fits, over))
    }

    /// A guess at the bytes after `part` that would fill the budget. It is at most a few times what
    /// the budget or the part already justify.
    fn step_after(&self, part: Extent) -> usize {
        let spare_ids = self.max_ids.saturating_sub(part.ids);
        if part.bytes == 0 {
            return spare_ids.saturating_mul(2);
        }
        let step = scale(part.bytes, spare_ids, part.ids.max(1));
        // To fall short costs one more probe, and to overshoot costs this step again.
        (step - step / 16).min(part.bytes.saturating_mul(2))
    }

    /// A length near `target`, strictly within `range`: a cut if there is one, or else any character.
    fn length_near(&self, target: usize, range: Range<usize>) -> Option<usize> {
        let inside = range.start + 1..range.end;
        if inside.is_empty() {
            return None;
        }
        let target = target.clamp(inside.start, inside.end - 1);
        let shorter = inside.start..target + 1;
        let longer = target + 1..inside.end;
        let is_boundary = |&bytes: &usize| self.text.is_char_boundary(self.offset(bytes));
        self.longest_cut(shorter.clone())
            .or_else(|| {
                self.shortest_cut(longer.start..longer.end.min(2 * target + 8 - range.start))
            })
            .or_else(|| shorter.rev().chain(longer).find(is_boundary))
    }

    /// Counts the part of `bytes`. If the tokenizer refuses that part but not the text, as a closed
    /// vocabulary does half of a word, it counts the next shorter one that is longer than `above`.
    fn probe(&mut self, bytes: usize, above: usize) -> Result<Option<Probe>, T::Error> {
        if let Ok(probe) = self.probe_from_base(bytes) {
            return Ok(Some(probe));
        }
        for bytes in (above + 1..=bytes).rev() {
            if !self.text.is_char_boundary(self.offset(bytes)) {
                continue;
            }
            if let Ok(ids) = self.count_alone(part(self.text, bytes, self.keep)) {
                let floor = ids.saturating_sub(MOST_DIP);
                return Ok(Some(Probe { part: Extent { bytes, ids }, floor }));
            }
            if !self.is_valid {
                self.count_alone(self.text)?;
                self.is_valid = true;
            }
        }
        Ok(None)
    }

    fn probe_from_base(&mut self, bytes: usize) -> Result<Probe, T::Error> {
        let mut base = self.base_within(bytes);
        let is_whole = bytes == self.text.len();
        let cut = if is_whole { Some(bytes) } else { self.cut_for_base(base.bytes, bytes) };
        if let Some(cut) = cut {
            base = Extent { bytes: cut, ids: base.ids + self.count_cached(base.bytes..cut)? };
        }
        let ids = base.ids + self.count_edge(base.bytes..bytes)?;
        if cut.is_some() && ids <= self.max_ids {
            self.bases.push(base);
        }
        let floor = base.ids.max(ids.saturating_sub(MOST_DIP));
        Ok(Probe { part: Extent { bytes, ids }, floor })
    }

    /// The last base that is a cut in the part of `bytes`.
    fn base_within(&self, bytes: usize) -> Extent {
        let holds = |base: &&Extent| self.is_cut_in_part(base.bytes, bytes);
        self.bases[1..].iter().rfind(holds).copied().unwrap_or_default()
    }

    /// The cut beyond the `base` that is nearest to the open end of the part of `bytes`.
    fn cut_for_base(&self, base: usize, bytes: usize) -> Option<usize> {
        let end = match self.keep {
            Keep::Start => bytes + 1,
            Keep::End => bytes,
        };
        self.longest_cut(base + 1..end).filter(|&cut| self.is_cut_in_part(cut, bytes))
    }

    /// Whether the text's cut at the length `cut` is also one in the part of `bytes`, which may lack
    /// the text before it.
    fn is_cut_in_part(&self, cut: usize, bytes: usize) -> bool {
        match self.keep {
            Keep::Start => cut <= bytes,
            Keep::End => {
                cut < bytes && self.engine.is_cut(part(self.text, bytes, Keep::End), bytes - cut)
            }
        }
    }

    /// The ids between two lengths, each of which is a cut or an end of the text.
    fn count_cached(&mut self, lengths: Range<usize>) -> Result<usize, T::Error> {
        let span = Span { kind: Kind::Template, text: self.text, range: self.offsets(lengths) };
        let mut scratch = Vec::new();
        let mut output = Output::count(&mut scratch, Output::NO_LIMIT);
        self.request.read_span(&span, &mut output)?;
        Ok(output.len())
    }

    /// The ids between a base and the open end of the part.
    fn count_edge(&mut self, lengths: Range<usize>) -> Result<usize, T::Error> {
        if lengths.is_empty() {
            return Ok(0);
        }
        let range = self.offsets(lengths);
        match self.keep {
            Keep::Start => {
                self.request.progress.note_tokenized(range.len());
                self.engine.count(self.text, range)
            }
            Keep::End => self.count_alone(&self.text[range]),
        }
    }

    fn count_alone(&mut self, text: &str) -> Result<usize, T::Error> {
        self.request.progress.note_tokenized(text.len());
        Ok(self.engine.tokenize(text)?.len())
    }

    fn longest_cut(&self, lengths: Range<usize>) -> Option<usize> {
        let mut cuts = self.cuts(lengths)?;
        match self.keep {
            Keep::Start => cuts.next_back(),
            Keep::End => cuts.next(),
        }
    }

    fn shortest_cut(&self, lengths: Range<usize>) -> Option<usize> {
        let mut cuts = self.cuts(lengths)?;
        match self.keep {
            Keep::Start => cuts.next(),
            Keep::End => cuts.next_back(),
        }
    }

    /// Those of `lengths` that are cuts, in the order of the text. None of them is 0 or the whole.
    fn cuts(&self, lengths: Range<usize>) -> Option<impl DoubleEndedIterator<Item = usize>> {
        if !self.request.config.l1 || lengths.is_empty() {
            return None;
        }
        let offsets = self.offsets(lengths.start..lengths.end - 1);
        let cuts = self.engine.cuts_in(self.text, offsets.start..offsets.end + 1);
        Some(cuts.map(|offset| self.offset(offset)))
    }

    /// The longest length up to `bytes` whose offset is a multiple of `unit`, which is less than `bytes`.
    fn round(&self, bytes: usize, unit: usize) -> usize {
        match self.keep {
            Keep::Start => bytes - bytes % unit,
            Keep::End => self.offset(self.offset(bytes).next_multiple_of(unit)),
        }
    }

    /// Where the open end of a part of `bytes` is in the text, and the other way round.
    fn offset(&self, bytes: usize) -> usize {
        match self.keep {
            Keep::Start => bytes,
            Keep::End => self.text.len() - bytes,
        }
    }

    /// The text between the open ends of two parts.
    fn offsets(&self, lengths: Range<usize>) -> Range<usize> {
        match self.keep {
            Keep::Start => lengths,
            Keep::End => self.offset(lengths.end)..self.offset(lengths.start),
        }
    }
}

/// `value * numerator / denominator`, or `usize::MAX` if that is more.
fn scale(value: usize, numerator: usize, denominator: usize) -> usize {
    let exact = value as u128 * numerator as u128 / denominator as u128;
    usize::try_from(exact).unwrap_or(usize::MAX)
}

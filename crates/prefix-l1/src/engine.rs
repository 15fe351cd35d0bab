//! The tokenizer as the cache uses it: finding cuts, and tokenizing from one.
//!
//! A *cut* is a byte offset that [`Tokenizer::is_safe_cut`] accepts. A tokenizer treats the start of
//! its input specially, for instance by adding a space. So the text after a cut is tokenized from
//! the character before it, its *lead*, and the ids that the lead gives on its own are dropped. The
//! ids between two cuts then depend on nothing but the lead and the text between them.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::segment::Kind;
use crate::{Segment, Tokenizer};

const SLOTS: usize = 512;
const COUNT_BITS: u32 = 8;
const COUNT_MASK: u32 = (1 << COUNT_BITS) - 1;

/// The entry point of a tokenizer for one kind of text.
pub(crate) type Tokenize<T> = fn(&T, &str) -> Result<Vec<u32>, <T as Tokenizer>::Error>;

/// The ids of a piece of text, after those of its lead.
pub(crate) struct Piece {
    with_lead: Vec<u32>,
    lead_ids: usize,
}

impl Piece {
    pub(crate) fn len(&self) -> usize {
        self.with_lead.len().saturating_sub(self.lead_ids)
    }

    pub(crate) fn append_to(self, ids: &mut Vec<u32>) {
        if self.lead_ids == 0 && ids.capacity() == 0 {
            *ids = self.with_lead;
        } else {
            ids.extend_from_slice(self.with_lead.get(self.lead_ids..).unwrap_or_default());
        }
    }
}

/// Where the lead of `cut` starts. The start of a text has none.
#[inline]
pub(crate) fn lead(text: &str, cut: usize) -> usize {
    text.floor_char_boundary(cut.saturating_sub(1))
}

/// Remembers how many ids recent leads give.
pub(crate) struct Leads {
    /// Direct-mapped. A slot is one word, with a tag above the count, so it cannot tear.
    counts: Box<[AtomicU32; SLOTS]>,
}

impl Leads {
    pub(crate) fn new() -> Self {
        Self { counts: Box::new([const { AtomicU32::new(0) }; SLOTS]) }
    }
}

/// A tokenizer, reading one kind of text.
pub(crate) struct Engine<'a, T: Tokenizer> {
    pub(crate) tokenizer: &'a T,
    pub(crate) kind: Kind,
    pub(crate) entry_point: Tokenize<T>,
    pub(crate) leads: &'a Leads,
}

impl<T: Tokenizer> Engine<'_, T> {
    pub(crate) fn tokenize(&self, text: &str) -> Result<Vec<u32>, T::Error> {
        (self.entry_point)(self.tokenizer, text)
    }

    /// The ids of `text[range]`, where each end of `range` is a cut or an end of `text`.
    pub(crate) fn piece(&self, text: &str, range: Range<usize>) -> Result<Piece, T::Error> {
        let lead_ids = self.lead_ids(text, range.start)?;
        let with_lead = self.tokenize(&text[lead(text, range.start)..range.end])?;
        Ok(Piece { with_lead, lead_ids })
    }

    /// The number of ids in a [`piece`](Self::piece).
    pub(crate) fn count(&self, text: &str, range: Range<usize>) -> Result<usize, T::Error> {
        Ok(self.piece(text, range)?.len())
    }

    /// The piece of each range, if the tokenizer will take them all at once.
    pub(crate) fn pieces_in_parallel(
        &self,
        text: &str,
        ranges: &[Range<usize>],
    ) -> Result<Option<Vec<Piece>>, T::Error> {
        let segment = match self.kind {
            Kind::Template => Segment::Template,
            Kind::Plain => Segment::Plain,
            Kind::Ordinary => return Ok(None),
        };
        let texts = ranges.iter().map(|range| segment(&text[lead(text, range.start)..range.end]));
        let Some(batch) = self.tokenizer.tokenize_in_parallel(&Vec::from_iter(texts)) else {
            return Ok(None);
        };
        let batch = batch?;
        assert_eq!(batch.len(), ranges.len(), "tokenize_in_parallel must answer for each piece");
        let mut pieces = Vec::with_capacity(batch.len());
        for (with_lead, range) in batch.into_iter().zip(ranges) {
            pieces.push(Piece { with_lead, lead_ids: self.lead_ids(text, range.start)? });
        }
        Ok(Some(pieces))
    }

    /// The number of ids that the lead of `cut` gives on its own.
    pub(crate) fn lead_ids(&self, text: &str, cut: usize) -> Result<usize, T::Error> {
        text[..cut].chars().next_back().map_or(Ok(0), |lead| self.lead_count(lead))
    }

    fn lead_count(&self, lead: char) -> Result<usize, T::Error> {
        let name = u32::from(lead) << 2 | self.kind as u32;
        let slot = &self.leads.counts[name as usize % SLOTS];
        let tag = (name + 1) << COUNT_BITS;
        let known = slot.load(Relaxed);
        if known & !COUNT_MASK == tag {
            return Ok((known & COUNT_MASK) as usize);
        }
        let count = self.tokenize(lead.encode_utf8(&mut [0; 4]))?.len();
        if let Ok(small) = u8::try_from(count) {
            slot.store(tag | u32::from(small), Relaxed);
        }
        Ok(count)
    }

    /// Whether `offset`, which is at a character of `text` but not its first, is a cut.
    pub(crate) fn is_cut(&self, text: &str, offset: usize) -> bool {
        let (before, after) = text.split_at(offset);
        after.chars().next().is_some_and(|next| self.tokenizer.is_safe_cut(before, next))
    }

    /// The cuts of `text` in `range`, which does not start at 0.
    pub(crate) fn cuts_in(
        &self,
        text: &str,
        range: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = usize> {
        self.cuts(&text[..text.ceil_char_boundary(range.end)], range.start)
    }

    /// The cuts of `text` from `from` on, which is not 0.
    pub(crate) fn cuts(&self, text: &str, from: usize) -> impl DoubleEndedIterator<Item = usize> {
        let from = text.ceil_char_boundary(from);
        text[from..].char_indices().filter_map(move |(offset, next)| {
            self.tokenizer.is_safe_cut(&text[..from + offset], next).then_some(from + offset)
        })
    }
}

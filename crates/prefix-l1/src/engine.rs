//! The tokenizer as the cache uses it: finding cuts, and tokenizing from one.
//!
//! A *cut* is a byte offset that [`Tokenizer::is_safe_cut`] accepts. A tokenizer treats the start of
//! its input specially, for instance by adding a space. So the text after a cut is tokenized from
//! the character before it, its *lead*, and the ids that the lead gives on its own are dropped. The
//! ids between two cuts then depend on nothing but the lead and the text between them.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::Tokenizer;
use crate::segment::Kind;

const SLOTS: usize = 512;
const COUNT_BITS: u32 = 8;
const COUNT_MASK: u32 = (1 << COUNT_BITS) - 1;

/// One of a tokenizer's two entry points.
pub(crate) type Tokenize<T> = fn(&T, &str) -> Result<Vec<u32>, <T as Tokenizer>::Error>;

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

    /// Appends the ids of `text[range]`, where each end of `range` is a cut or an end of `text`.
    pub(crate) fn append(
        &self,
        text: &str,
        range: Range<usize>,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let (fresh, skip) = self.resume(text, range)?;
        if skip == 0 && ids.capacity() == 0 {
            *ids = fresh;
        } else {
            ids.extend_from_slice(fresh.get(skip..).unwrap_or_default());
        }
        Ok(())
    }

    /// The number of ids that [`append`](Self::append) would add.
    pub(crate) fn count(&self, text: &str, range: Range<usize>) -> Result<usize, T::Error> {
        let (fresh, skip) = self.resume(text, range)?;
        Ok(fresh.len().saturating_sub(skip))
    }

    /// The ids of `text[range]` with its lead, and how many are the lead's.
    fn resume(&self, text: &str, range: Range<usize>) -> Result<(Vec<u32>, usize), T::Error> {
        let (from, skip) = match text[..range.start].char_indices().next_back() {
            Some((from, lead)) => (from, self.lead_count(lead)?),
            None => (0, 0),
        };
        Ok((self.tokenize(&text[from..range.end])?, skip))
    }

    fn lead_count(&self, lead: char) -> Result<usize, T::Error> {
        let name = u32::from(lead) << 1 | self.kind as u32;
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

    /// The cuts of `text` from `from` on, which is not 0.
    pub(crate) fn cuts(&self, text: &str, from: usize) -> impl DoubleEndedIterator<Item = usize> {
        let from = text.ceil_char_boundary(from);
        text[from..].char_indices().filter_map(move |(offset, next)| {
            self.tokenizer.is_safe_cut(&text[..from + offset], next).then_some(from + offset)
        })
    }
}

//! Tokenizing from a cut.
//!
//! A tokenizer treats the start of its input specially, for instance by adding a space. So a
//! continuation is tokenized from the character before the cut, its *lead*, and the ids that the
//! lead gives on its own are dropped.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::Tokenizer;

const SLOTS: usize = 512;
const COUNT_BITS: u32 = 8;
const COUNT_MASK: u32 = (1 << COUNT_BITS) - 1;

/// Remembers how many ids recent leads give.
pub(crate) struct Resumer {
    /// Direct-mapped. A slot is one word, `(lead + 1) << COUNT_BITS | count`, so it cannot tear.
    counts: Box<[AtomicU32; SLOTS]>,
}

impl Resumer {
    pub(crate) fn new() -> Self {
        Self { counts: Box::new([const { AtomicU32::new(0) }; SLOTS]) }
    }

    /// Appends the ids of `text[range]`, where each end of `range` is a cut or an end of `text`.
    pub(crate) fn append<T: Tokenizer>(
        &self,
        tokenizer: &T,
        text: &str,
        range: Range<usize>,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let (from, skip) = match text[..range.start].char_indices().next_back() {
            Some((from, lead)) => (from, self.count(tokenizer, lead)?),
            None => (0, 0),
        };
        let fresh = tokenizer.tokenize(&text[from..range.end])?;
        if skip == 0 && ids.capacity() == 0 {
            *ids = fresh;
        } else {
            ids.extend_from_slice(fresh.get(skip..).unwrap_or_default());
        }
        Ok(())
    }

    fn count<T: Tokenizer>(&self, tokenizer: &T, lead: char) -> Result<usize, T::Error> {
        let slot = &self.counts[lead as usize % SLOTS];
        let tag = (u32::from(lead) + 1) << COUNT_BITS;
        let known = slot.load(Relaxed);
        if known & !COUNT_MASK == tag {
            return Ok((known & COUNT_MASK) as usize);
        }
        let count = tokenizer.tokenize(lead.encode_utf8(&mut [0; 4]))?.len();
        if let Ok(small) = u8::try_from(count) {
            slot.store(tag | u32::from(small), Relaxed);
        }
        Ok(count)
    }
}

//! What a run keeps to prove how far a text equals its own.

use std::iter;
use std::ops::Range;

use crate::KeyMode;
use crate::builder::Config;

pub(super) enum Witness {
    Text(Box<str>),
    /// A digest for each `block` bytes of a text of `len`. Blocks need not end at cuts: a digest only
    /// proves bytes equal, and the cuts are then sought among those bytes.
    Digests {
        digests: Box<[blake3::Hash]>,
        block: usize,
        len: usize,
    },
}

impl Witness {
    pub(super) fn new(config: &Config, text: &str) -> Self {
        if config.key_mode == KeyMode::Bytes {
            return Self::Text(text.into());
        }
        let block = block_bytes(config);
        let digests = text.as_bytes().chunks(block).map(blake3::hash).collect();
        Self::Digests { digests, block, len: text.len() }
    }

    /// The heap of a witness for `text_bytes` of text.
    pub(super) fn heap_for(config: &Config, text_bytes: usize) -> usize {
        match config.key_mode {
            KeyMode::Bytes => text_bytes,
            KeyMode::Blake3 => {
                text_bytes.div_ceil(block_bytes(config)).saturating_mul(blake3::OUT_LEN)
            }
        }
    }

    /// The length of the text that it vouches for.
    #[inline]
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Digests { len, .. } => *len,
        }
    }

    /// The text itself, if it was kept.
    #[inline]
    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Digests { .. } => None,
        }
    }

    /// The bytes of `text` around `at` that are proved to equal those around `offset` here. It looks
    /// back no further than it must to cover `floor`.
    #[inline]
    pub(super) fn shared(
        &self,
        offset: usize,
        text: &[u8],
        at: usize,
        floor: usize,
    ) -> Option<Range<usize>> {
        match *self {
            Self::Text(ref kept) => {
                let (before, after) = kept.as_bytes().split_at_checked(offset)?;
                let back = common_suffix(before, &text[floor..at]);
                Some(at - back..at + common_prefix(after, &text[at..]))
            }
            Self::Digests { len: 0, .. } => Some(at..at),
            Self::Digests { ref digests, block, len } => {
                // Where block `n` lies in the text, if it is equal there.
                let equal = |n: usize| {
                    let start = (at + n * block).checked_sub(offset)?;
                    let range = start..start + block.min(len - n * block);
                    (blake3::hash(text.get(range.clone())?) == digests[n]).then_some(range)
                };
                let home = Some(offset / block).filter(|&home| home < digests.len())?;
                let mut shared = equal(home)?;
                for range in (home + 1..digests.len()).map_while(equal) {
                    shared.end = range.end;
                }
                let mut earlier = (0..home).rev().map_while(equal);
                while shared.start > floor
                    && let Some(range) = earlier.next()
                {
                    shared.start = range.start;
                }
                Some(shared)
            }
        }
    }
}

/// Without L1 only a whole text can match, so one digest serves.
fn block_bytes(config: &Config) -> usize {
    if config.l1 { config.granularity } else { usize::MAX }
}

/// The number of leading bytes that are equal.
#[inline]
fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    // This compiles to `memcmp`, which is the fastest but cannot say where they differ.
    const LARGE: usize = 1024;
    let len = a.len().min(b.len());
    let mut pairs = iter::zip(a[..len].chunks(LARGE), b[..len].chunks(LARGE));
    let Some(differs) = pairs.position(|(a, b)| a != b) else {
        return len;
    };
    let mut common = differs * LARGE;
    common += equal_chunks::<32>(&a[common..], &b[common..]);
    common + equal_chunks::<1>(&a[common..], &b[common..])
}

/// The length of the leading `N`-byte chunks that are equal.
fn equal_chunks<const N: usize>(a: &[u8], b: &[u8]) -> usize {
    N * iter::zip(a.as_chunks::<N>().0, b.as_chunks::<N>().0).take_while(|(a, b)| a == b).count()
}

/// The number of trailing bytes that are equal.
#[inline]
fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    fn equal<T: PartialEq>(a: &[T], b: &[T]) -> usize {
        iter::zip(a.iter().rev(), b.iter().rev()).take_while(|(a, b)| a == b).count()
    }
    let common = 16 * equal(a.as_rchunks::<16>().1, b.as_rchunks::<16>().1);
    common + equal(&a[..a.len() - common], &b[..b.len() - common])
}

#[cfg(test)]
mod tests {
    use super::{common_prefix, common_suffix};

    #[test]
    fn a_difference_or_an_end_is_found_at_every_offset_from_either_side() {
        let a = vec![7; 2200];
        for at in 0..a.len() {
            let mut b = a.clone();
            b[at] = 8;
            assert_eq!(common_prefix(&a, &b), at);
            assert_eq!(common_prefix(&a, &a[..at]), at);
            assert_eq!(common_suffix(&a, &b), a.len() - at - 1);
            assert_eq!(common_suffix(&a, &a[..at]), at);
        }
    }
}

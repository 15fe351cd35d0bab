//! What a run keeps to prove how far a text equals the one that it was made from.

use std::iter;
use std::ops::Range;

use super::Address;
use crate::KeyMode;
use crate::boundary::spacing;
use crate::builder::Config;

pub(super) enum Witness {
    Text(Box<str>),
    /// A digest for each of the [`windows`] up to the offset `end`.
    Digests {
        digests: Box<[blake3::Hash]>,
        end: usize,
    },
}

impl Witness {
    /// A witness for `text` from its block at `first` to its end.
    pub(super) fn new(config: &Config, text: &str, first: Address) -> Self {
        if config.key_mode == KeyMode::Bytes {
            return Self::Text(text[first.start..].into());
        }
        let windows = windows(first, text.len(), config.granularity);
        let mut digests = Vec::with_capacity(windows.clone().count());
        digests.extend(windows.map(|window| blake3::hash(&text.as_bytes()[window])));
        Self::Digests { digests: digests.into(), end: text.len() }
    }

    /// A lower bound on the heap of a witness for `text_bytes` of text.
    pub(super) fn least_bytes(config: &Config, text_bytes: usize) -> usize {
        match config.key_mode {
            KeyMode::Bytes => text_bytes,
            KeyMode::Blake3 => blake3::OUT_LEN,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Digests { digests, .. } => size_of_val(&**digests),
        }
    }

    /// The text itself, from the start of the run, if it was kept.
    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Digests { .. } => None,
        }
    }

    /// The offset up to which `text`, from its block at `first`, is proved equal.
    pub(super) fn matched(&self, text: &str, first: Address, granularity: usize) -> usize {
        let text = text.as_bytes();
        match self {
            Self::Text(kept) => first.start + common_prefix(kept.as_bytes(), &text[first.start..]),
            Self::Digests { digests, end } => windows(first, *end, granularity)
                .zip(digests)
                .take_while(|(window, digest)| {
                    text.get(window.clone()).is_some_and(|bytes| blake3::hash(bytes) == **digest)
                })
                .last()
                .map_or(first.start, |(window, _)| window.end),
        }
    }
}

/// The first block, and then the stretches between boundaries up to `end`. They need not end at
/// cuts: a digest only proves bytes equal, and the cut is then sought among those bytes.
fn windows(
    first: Address,
    end: usize,
    granularity: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    iter::successors(Some(first.start..first.end), move |last| {
        let from = last.end;
        (from < end).then(|| from..end.min(from.saturating_add(spacing(granularity, from))))
    })
}

/// The number of leading bytes that are equal.
fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    // The first pass compiles to `memcmp`, which is the fastest but cannot say where they differ.
    let mut common = equal_chunks::<1024>(a, b);
    common += equal_chunks::<32>(&a[common..], &b[common..]);
    common + equal_chunks::<1>(&a[common..], &b[common..])
}

/// The length of the leading `N`-byte chunks that are equal.
fn equal_chunks<const N: usize>(a: &[u8], b: &[u8]) -> usize {
    N * iter::zip(a.as_chunks::<N>().0, b.as_chunks::<N>().0).take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use super::common_prefix;

    #[test]
    fn common_prefix_finds_a_difference_or_an_end_at_every_offset() {
        let a = vec![7; 2200];
        for at in 0..a.len() {
            let mut b = a.clone();
            b[at] = 8;
            assert_eq!(common_prefix(&a, &b), at);
            assert_eq!(common_prefix(&a, &a[..at]), at);
        }
    }
}

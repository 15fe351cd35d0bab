//! The bytes of which a pattern's matches are made.

use std::ops::RangeInclusive;

use regex_syntax::hir::{Class, Hir, HirKind};

const CONTINUATION_BYTES: RangeInclusive<u8> = 0x80..=0xbf;

/// A set of bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Alphabet([u64; 4]);

impl Alphabet {
    /// It has every byte of every match of `hir`, and perhaps others beyond ASCII.
    pub(crate) fn of(hir: &Hir) -> Self {
        let mut alphabet = Self::default();
        alphabet.add(hir);
        alphabet
    }

    #[inline]
    pub(crate) fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 == 1
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    fn add(&mut self, hir: &Hir) {
        match hir.kind() {
            HirKind::Literal(literal) => self.insert(literal.0.iter().copied()),
            HirKind::Class(Class::Bytes(class)) => {
                class.iter().for_each(|range| self.insert(range.start()..=range.end()));
            }
            HirKind::Class(Class::Unicode(class)) => {
                let first_byte = |c: char| c.encode_utf8(&mut [0; 4]).as_bytes()[0];
                for range in class.iter() {
                    self.insert(first_byte(range.start())..=first_byte(range.end()));
                }
                if !class.is_ascii() {
                    self.insert(CONTINUATION_BYTES);
                }
            }
            other => other.subs().iter().for_each(|sub| self.add(sub)),
        }
    }

    fn insert(&mut self, bytes: impl IntoIterator<Item = u8>) {
        for byte in bytes {
            self.0[usize::from(byte / 64)] |= 1 << (byte % 64);
        }
    }
}

impl FromIterator<u8> for Alphabet {
    fn from_iter<I: IntoIterator<Item = u8>>(bytes: I) -> Self {
        let mut alphabet = Self::default();
        alphabet.insert(bytes);
        alphabet
    }
}

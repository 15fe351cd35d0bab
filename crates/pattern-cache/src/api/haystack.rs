//! The two kinds of input.

use std::fmt::Debug;
use std::ops::{Index, Range};

use regex_automata::util::interpolate;

/// What a pattern searches: `str` or `[u8]`. No other type can implement this.
pub trait Haystack: Sealed {}

impl Haystack for str {}
impl Haystack for [u8] {}

#[allow(unreachable_pub, reason = "public, but unnameable, so that it seals `Haystack`")]
pub trait Sealed:
    AsRef<[u8]> + Debug + Index<Range<usize>, Output = Self> + ToOwned + PartialEq + 'static
{
    fn buffer(capacity: usize) -> Self::Owned;

    fn append_to(&self, buffer: &mut Self::Owned);

    /// Appends `self`, with each `$1` or `$name` replaced by what `group` appends.
    fn expand(
        &self,
        group: impl FnMut(usize, &mut Self::Owned),
        index_of: impl FnMut(&str) -> Option<usize>,
        buffer: &mut Self::Owned,
    );
}

impl Sealed for str {
    fn buffer(capacity: usize) -> String {
        String::with_capacity(capacity)
    }

    #[inline]
    fn append_to(&self, buffer: &mut String) {
        buffer.push_str(self);
    }

    fn expand(
        &self,
        group: impl FnMut(usize, &mut String),
        index_of: impl FnMut(&str) -> Option<usize>,
        buffer: &mut String,
    ) {
        interpolate::string(self, group, index_of, buffer);
    }
}

impl Sealed for [u8] {
    fn buffer(capacity: usize) -> Vec<u8> {
        Vec::with_capacity(capacity)
    }

    #[inline]
    fn append_to(&self, buffer: &mut Vec<u8>) {
        buffer.extend_from_slice(self);
    }

    fn expand(
        &self,
        group: impl FnMut(usize, &mut Vec<u8>),
        index_of: impl FnMut(&str) -> Option<usize>,
        buffer: &mut Vec<u8>,
    ) {
        interpolate::bytes(self, group, index_of, buffer);
    }
}

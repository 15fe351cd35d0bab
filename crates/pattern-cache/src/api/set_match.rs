//! Where a set's patterns matched.

use std::iter::FusedIterator;
use std::ops::Range;
use std::{fmt, vec};

use crate::rules::{Found, Rules};
use crate::{Haystack, MatchResult};

/// One match of one pattern of a set, from [`PatternSet::find_iter`](crate::PatternSet::find_iter).
pub struct SetMatch<'s, 'h, H: Haystack + ?Sized = str> {
    pub(super) rules: &'s Rules,
    pub(super) input: &'h H,
    pub(super) found: Found,
}

impl<'h, H: Haystack + ?Sized> SetMatch<'_, 'h, H> {
    /// The index of its pattern in the set.
    pub fn pattern(&self) -> usize {
        self.found.rule as usize
    }

    /// The offset of its first byte in the input.
    pub fn start(&self) -> usize {
        self.found.start
    }

    /// The offset just past its last byte.
    pub fn end(&self) -> usize {
        self.found.end
    }

    /// Its start and end.
    pub fn range(&self) -> Range<usize> {
        self.start()..self.end()
    }

    /// The bytes that matched.
    pub fn as_bytes(&self) -> &'h [u8] {
        &self.input.as_ref()[self.range()]
    }

    /// Its numbered and named groups. Each call searches the match again to find them.
    pub fn captures(&self) -> MatchResult<'h, H> {
        let (origin, slots) = self.rules.groups(self.input.as_ref(), self.found);
        MatchResult { origin, input: self.input, slots, is_first: false }
    }
}

impl<'h> SetMatch<'_, 'h> {
    /// The text that matched.
    pub fn as_str(&self) -> &'h str {
        &self.input[self.range()]
    }
}

impl<H: Haystack + ?Sized> Clone for SetMatch<'_, '_, H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H: Haystack + ?Sized> Copy for SetMatch<'_, '_, H> {}

/// It leaves out the text, which may be a secret.
impl<H: Haystack + ?Sized> fmt::Debug for SetMatch<'_, '_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SetMatch")
            .field("pattern", &self.pattern())
            .field("range", &self.range())
            .finish_non_exhaustive()
    }
}

/// The matches of a set's patterns, from [`PatternSet::find_iter`](crate::PatternSet::find_iter).
#[must_use]
pub struct SetFindIter<'s, 'h, H: Haystack + ?Sized = str> {
    rules: &'s Rules,
    input: &'h H,
    left: vec::IntoIter<Found>,
}

impl<'s, 'h, H: Haystack + ?Sized> SetFindIter<'s, 'h, H> {
    pub(super) fn new(rules: &'s Rules, input: &'h H) -> Self {
        Self { rules, input, left: rules.find_all(input.as_ref()).into_iter() }
    }
}

impl<'s, 'h, H: Haystack + ?Sized> Iterator for SetFindIter<'s, 'h, H> {
    type Item = SetMatch<'s, 'h, H>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(SetMatch { rules: self.rules, input: self.input, found: self.left.next()? })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl<H: Haystack + ?Sized> FusedIterator for SetFindIter<'_, '_, H> {}

impl<H: Haystack + ?Sized> fmt::Debug for SetFindIter<'_, '_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SetFindIter").finish_non_exhaustive()
    }
}

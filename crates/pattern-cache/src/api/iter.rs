//! Iterators over a pattern's matches.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;

use regex_automata::Input;
use regex_automata::util::iter::Searcher;

use crate::local::{Lease, Loan};
use crate::{Haystack, Match, MatchResult};

/// Successive matches that do not overlap, from [`Pattern::find_iter`](crate::Pattern::find_iter).
#[must_use = "iterators are lazy"]
pub struct Matches<'p, 'h, H: Haystack + ?Sized = str> {
    loan: Loan<'p>,
    searcher: Searcher<'h>,
    input: &'h H,
}

impl<'p, 'h, H: Haystack + ?Sized> Matches<'p, 'h, H> {
    pub(crate) fn new(lease: &'p Lease, input: &'h H) -> Self {
        Self { loan: Loan::new(lease), searcher: Searcher::new(Input::new(input)), input }
    }

    /// A result for [`fill`](Self::fill), with room for every group or for the whole match alone.
    pub(super) fn blank(&self, all_groups: bool) -> MatchResult<'h, H> {
        let Lease { origin, program, .. } = self.loan.lease;
        let (slots, is_first) = (program.slots(all_groups), false);
        MatchResult { origin: origin.clone(), input: self.input, slots, is_first }
    }

    /// Finds the next match, and writes its groups to `result`.
    #[inline]
    pub(super) fn fill(&mut self, result: &mut MatchResult<'h, H>) -> Option<Range<usize>> {
        let found = self.loan.search(|program, scratch| {
            self.searcher.advance(|rest| Ok(program.fill(scratch, rest, &mut result.slots)))
        })?;
        Some(found.range())
    }
}

impl<'h, H: Haystack + ?Sized> Iterator for Matches<'_, 'h, H> {
    type Item = Match<'h, H>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let found = self.loan.search(|program, scratch| {
            self.searcher.advance(|rest| Ok(program.regex.search_with(scratch, rest)))
        })?;
        Some(Match::new(self.input, found.range()))
    }

    /// Finds only where each match ends, which spares a search backward for its start.
    #[inline]
    fn count(mut self) -> usize {
        self.loan.search(|program, scratch| {
            let search = |rest: &Input<'_>| Ok(program.regex.search_half_with(scratch, rest));
            self.searcher.into_half_matches_iter(search).count()
        })
    }
}

impl<H: Haystack + ?Sized> FusedIterator for Matches<'_, '_, H> {}

impl<H: Haystack + ?Sized> fmt::Debug for Matches<'_, '_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matches")
            .field("at", &self.searcher.input().start())
            .finish_non_exhaustive()
    }
}

/// Successive matches with their groups, from
/// [`Pattern::captures_iter`](crate::Pattern::captures_iter).
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct CaptureMatches<'p, 'h, H: Haystack + ?Sized = str>(Matches<'p, 'h, H>);

impl<'p, 'h, H: Haystack + ?Sized> CaptureMatches<'p, 'h, H> {
    pub(super) fn new(matches: Matches<'p, 'h, H>) -> Self {
        Self(matches)
    }
}

impl<'h, H: Haystack + ?Sized> Iterator for CaptureMatches<'_, 'h, H> {
    type Item = MatchResult<'h, H>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut result = self.0.blank(true);
        self.0.fill(&mut result).map(|_| result)
    }

    #[inline]
    fn count(self) -> usize {
        self.0.count()
    }
}

impl<H: Haystack + ?Sized> FusedIterator for CaptureMatches<'_, '_, H> {}

/// The pieces between matches, from [`Pattern::split`](crate::Pattern::split).
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct Split<'p, 'h, H: Haystack + ?Sized = str> {
    matches: Matches<'p, 'h, H>,
    /// Where the next piece starts. `None` after the last.
    start: Option<usize>,
}

impl<'p, 'h, H: Haystack + ?Sized> Split<'p, 'h, H> {
    pub(crate) fn new(matches: Matches<'p, 'h, H>) -> Self {
        Self { matches, start: Some(0) }
    }
}

impl<'h, H: Haystack + ?Sized> Iterator for Split<'_, 'h, H> {
    type Item = &'h H;

    fn next(&mut self) -> Option<&'h H> {
        let (start, input) = (self.start?, self.matches.input);
        let separator = self.matches.next();
        self.start = separator.map(|found| found.end());
        Some(&input[start..separator.map_or(input.as_ref().len(), |found| found.start())])
    }
}

impl<H: Haystack + ?Sized> FusedIterator for Split<'_, '_, H> {}

/// At most some number of pieces, from [`Pattern::splitn`](crate::Pattern::splitn).
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct SplitN<'p, 'h, H: Haystack + ?Sized = str> {
    pub(super) pieces: Split<'p, 'h, H>,
    pub(super) left: usize,
}

impl<'h, H: Haystack + ?Sized> Iterator for SplitN<'_, 'h, H> {
    type Item = &'h H;

    fn next(&mut self) -> Option<&'h H> {
        self.left = self.left.checked_sub(1)?;
        if self.left > 0 {
            return self.pieces.next();
        }
        let input = self.pieces.matches.input;
        Some(&input[self.pieces.start?..input.as_ref().len()])
    }
}

impl<H: Haystack + ?Sized> FusedIterator for SplitN<'_, '_, H> {}

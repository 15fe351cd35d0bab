//! Iterators over a pattern's matches.

use std::fmt;
use std::iter::FusedIterator;

use regex_automata::Input;
use regex_automata::util::iter::Searcher;

use crate::local::{Lease, Loan};
use crate::{Haystack, Match};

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
}

impl<H: Haystack + ?Sized> FusedIterator for Matches<'_, '_, H> {}

impl<H: Haystack + ?Sized> fmt::Debug for Matches<'_, '_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matches")
            .field("at", &self.searcher.input().start())
            .finish_non_exhaustive()
    }
}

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

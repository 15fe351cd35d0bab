//! A user's handle on a compiled pattern.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use regex_automata::{Input, PatternID};

use super::replace::{Template, replace};
use crate::engine;
use crate::local::{Lease, Loan};
use crate::{CaptureMatches, Haystack, Match, MatchResult, Matches, Replacer, Split, SplitN};

/// A counted handle on a compiled pattern, for `str` or for `[u8]`.
///
/// It keeps working whatever the cache does, even after the cache is dropped, and dropping it
/// releases it. Clones are cheap, and may go to any thread. Its searches count as use of the
/// pattern while that is stored, and never consult the result cache.
///
/// ```
/// let cache = pattern_cache::PatternCache::new();
/// let date = cache.get_or_compile(r"(?<year>\d{4})-(?<month>\d\d)")?;
/// assert_eq!(date.find("since 2024-05").unwrap().range(), 6..13);
/// assert_eq!(date.replace_all("2024-05 to 2025-01", "$month/$year"), "05/2024 to 01/2025");
/// # Ok::<(), pattern_cache::Error>(())
/// ```
pub struct Pattern<H: Haystack + ?Sized = str> {
    pub(crate) lease: Arc<Lease>,
    searches: PhantomData<fn(&H)>,
}

impl<H: Haystack + ?Sized> Pattern<H> {
    /// `lease` is on a pattern that was compiled for `H`.
    pub(crate) fn new(lease: Arc<Lease>) -> Self {
        Self { lease, searches: PhantomData }
    }

    /// The pattern's text.
    pub fn as_str(&self) -> &str {
        &self.lease.entry.key.text
    }

    /// Whether the pattern matches anywhere in `input`.
    #[inline]
    pub fn is_match(&self, input: &H) -> bool {
        let input = input.as_ref();
        self.lease.search(input.len(), |program, scratch| program.is_match(scratch, input))
    }

    /// Appends to `out` whether the pattern matches each of `rows`. It is quicker than a call for
    /// each, since it fetches the thread's scratch once.
    ///
    /// ```
    /// let (cache, mut out) = (pattern_cache::PatternCache::new(), Vec::new());
    /// cache.get_or_compile(r"^\d+$")?.is_match_column(["12", "n/a", "7"], &mut out);
    /// assert_eq!(out, [true, false, true]);
    /// # Ok::<(), pattern_cache::Error>(())
    /// ```
    pub fn is_match_column(
        &self,
        rows: impl IntoIterator<Item: AsRef<H>>,
        out: &mut impl Extend<bool>,
    ) {
        Loan::new(&self.lease).search(|program, scratch| {
            out.extend(
                rows.into_iter().map(|row| program.is_match(scratch, row.as_ref().as_ref())),
            );
        });
    }

    /// [`is_match`](Self::is_match) from the offset `start` on. As in all the `_at` methods, `^`
    /// and `\b` still see what comes before, and offsets are from the start of `input`.
    ///
    /// # Panics
    /// If `start` is past the end of `input`, as do all the `_at` methods.
    #[inline]
    pub fn is_match_at(&self, input: &H, start: usize) -> bool {
        self.shortest_match_at(input, start).is_some()
    }

    /// An offset at which some match ends, which may be before the end of the first match.
    #[inline]
    pub fn shortest_match(&self, input: &H) -> Option<usize> {
        self.shortest_match_at(input, 0)
    }

    /// [`shortest_match`](Self::shortest_match) from the offset `start` on.
    #[inline]
    pub fn shortest_match_at(&self, input: &H, start: usize) -> Option<usize> {
        let rest = rest(input, start).earliest(true);
        let found = self.lease.search(rest.get_span().len(), |program, scratch| {
            program.regex.search_half_with(scratch, &rest)
        })?;
        Some(found.offset())
    }

    /// The first match in `input`.
    #[inline]
    pub fn find<'h>(&self, input: &'h H) -> Option<Match<'h, H>> {
        self.find_at(input, 0)
    }

    /// [`find`](Self::find) from the offset `start` on.
    #[inline]
    pub fn find_at<'h>(&self, input: &'h H, start: usize) -> Option<Match<'h, H>> {
        let rest = rest(input, start);
        let found = self.lease.search(rest.get_span().len(), |program, scratch| {
            program.regex.search_with(scratch, &rest)
        })?;
        Some(Match::new(input, found.range()))
    }

    /// Every match in `input` that does not overlap an earlier one.
    pub fn find_iter<'p, 'h>(&'p self, input: &'h H) -> Matches<'p, 'h, H> {
        Matches::new(&self.lease, input)
    }

    /// The first match in `input`, with its numbered and named groups.
    #[inline]
    pub fn captures<'h>(&self, input: &'h H) -> MatchResult<'h, H> {
        self.captures_at(input, 0)
    }

    /// [`captures`](Self::captures) from the offset `start` on. Unless that is 0, the result cache
    /// refuses the result, which is not the pattern's answer for the whole input.
    #[inline]
    pub fn captures_at<'h>(&self, input: &'h H, start: usize) -> MatchResult<'h, H> {
        let rest = rest(input, start);
        let slots = self
            .lease
            .search(rest.get_span().len(), |program, scratch| program.captures(scratch, &rest));
        MatchResult { origin: self.lease.origin.clone(), input, slots, is_first: start == 0 }
    }

    /// The matches of [`find_iter`](Self::find_iter), each with its groups.
    pub fn captures_iter<'p, 'h>(&'p self, input: &'h H) -> CaptureMatches<'p, 'h, H> {
        CaptureMatches::new(self.find_iter(input))
    }

    /// The number of groups, with group 0.
    pub fn captures_len(&self) -> usize {
        self.lease.program.regex.captures_len()
    }

    /// The number of groups that take part in a match, if that is the same for every match.
    pub fn static_captures_len(&self) -> Option<usize> {
        self.lease.program.regex.static_captures_len()
    }

    /// The name of each group from 0 on, or `None` for one that has no name.
    pub fn capture_names(&self) -> impl ExactSizeIterator<Item = Option<&str>> + Clone {
        self.lease.program.regex.group_info().pattern_names(PatternID::ZERO)
    }

    /// The pieces of `input` between matches.
    pub fn split<'p, 'h>(&'p self, input: &'h H) -> Split<'p, 'h, H> {
        Split::new(self.find_iter(input))
    }

    /// At most `limit` pieces of [`split`](Self::split), of which the last is all the rest.
    pub fn splitn<'p, 'h>(&'p self, input: &'h H, limit: usize) -> SplitN<'p, 'h, H> {
        SplitN { pieces: self.split(input), left: limit }
    }

    /// `input` with its first match replaced.
    pub fn replace<'h>(&self, input: &'h H, replacer: impl Replacer<H>) -> Cow<'h, H> {
        self.replacen(input, 1, replacer)
    }

    /// `input` with its first `limit` matches replaced, or all of them if `limit` is 0.
    pub fn replacen<'h>(
        &self,
        input: &'h H,
        limit: usize,
        replacer: impl Replacer<H>,
    ) -> Cow<'h, H> {
        replace(self.find_iter(input), input, limit, replacer)
    }

    /// `input` with every match replaced. In `replacement`, `$1`, `$name` and `${name}` stand for
    /// groups and `$$` for a dollar sign, as in [`regex::Regex::replace_all`].
    pub fn replace_all<'h>(&self, input: &'h H, replacement: &H) -> Cow<'h, H> {
        self.replacen(input, 0, Template(replacement))
    }

    /// [`replace_all`](Self::replace_all) with any [`Replacer`], such as a closure.
    pub fn replace_all_with<'h>(&self, input: &'h H, replacer: impl Replacer<H>) -> Cow<'h, H> {
        self.replacen(input, 0, replacer)
    }
}

#[inline]
fn rest<H: Haystack + ?Sized>(input: &H, start: usize) -> Input<'_> {
    Input::new(input).span(start..input.as_ref().len())
}

impl Pattern {
    /// The same pattern as a [`regex::Regex`], for code that needs one.
    ///
    /// The first call compiles it again. It is charged to the budget by estimate, since the cache
    /// can neither see nor shed its scratch.
    pub fn as_regex(&self) -> &regex::Regex {
        self.lease.twin(|program| &program.text_twin, engine::text_twin)
    }
}

impl Pattern<[u8]> {
    /// The same pattern as a [`regex::bytes::Regex`], for code that needs one.
    ///
    /// The first call compiles it again. It is charged to the budget by estimate, since the cache
    /// can neither see nor shed its scratch.
    pub fn as_regex(&self) -> &regex::bytes::Regex {
        self.lease.twin(|program| &program.bytes_twin, engine::bytes_twin)
    }
}

impl<H: Haystack + ?Sized> Clone for Pattern<H> {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.lease))
    }
}

impl<H: Haystack + ?Sized> fmt::Debug for Pattern<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pattern").field(&self.as_str()).finish()
    }
}

impl<H: Haystack + ?Sized> fmt::Display for Pattern<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

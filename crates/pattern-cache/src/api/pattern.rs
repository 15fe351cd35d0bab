//! A user's handle on a compiled pattern.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use regex_automata::Input;
use regex_automata::util::iter::Searcher;

use crate::engine::{self, group_range};
use crate::local::{Lease, Loan};
use crate::{Haystack, Match, MatchResult, Matches, Split};

/// A counted handle on a compiled pattern, for `str` or for `[u8]`.
///
/// It keeps working whatever the cache does, even after the cache is dropped, and dropping it
/// releases it. Clones are cheap, and may go to any thread. Its searches count as use of the
/// pattern, and never consult the result cache.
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

    /// The first match in `input`.
    #[inline]
    pub fn find<'h>(&self, input: &'h H) -> Option<Match<'h, H>> {
        let found = self.lease.search(input.as_ref().len(), |program, scratch| {
            program.regex.search_with(scratch, &Input::new(input))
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
        let bytes = input.as_ref();
        let slots =
            self.lease.search(bytes.len(), |program, scratch| program.captures(scratch, bytes));
        MatchResult { origin: self.lease.origin.clone(), input, slots }
    }

    /// The pieces of `input` between matches.
    pub fn split<'p, 'h>(&'p self, input: &'h H) -> Split<'p, 'h, H> {
        Split::new(self.find_iter(input))
    }

    /// `input` with every match replaced. In `replacement`, `$1`, `$name` and `${name}` stand for
    /// groups and `$$` for a dollar sign, as in [`regex::Regex::replace_all`]. To replace through a
    /// closure, use `as_regex`.
    pub fn replace_all<'h>(&self, input: &'h H, replacement: &H) -> Cow<'h, H> {
        let len = input.as_ref().len();
        let uses_groups = replacement.as_ref().contains(&b'$');
        let (mut output, mut copied) = (None, 0);
        Loan::new(&self.lease).search(|program, scratch| {
            let mut searcher = Searcher::new(Input::new(input));
            let mut slots = program.slots(uses_groups);
            while let Some(found) =
                searcher.advance(|rest| Ok(program.fill(scratch, rest, &mut slots)))
            {
                let output = output.get_or_insert_with(|| H::buffer(len));
                input[copied..found.start()].append_to(output);
                copied = found.end();
                if !uses_groups {
                    replacement.append_to(output);
                    continue;
                }
                let group = |index, output: &mut H::Owned| {
                    if let Some(range) = group_range(&slots, index) {
                        input[range].append_to(output);
                    }
                };
                replacement.expand(group, |name| program.identity.group_index(name), output);
            }
        });
        let Some(mut output) = output else { return Cow::Borrowed(input) };
        input[copied..len].append_to(&mut output);
        Cow::Owned(output)
    }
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

//! A list of patterns that is matched as one.

use std::borrow::Cow;
use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use super::redact::redact;
use crate::rules::{Answer, Rules, RulesBuilder};
use crate::upkeep::Daemon;
use crate::{Haystack, MatchResult, Options, PatternCache, Redaction, SetError, SetFindIter};

/// Patterns that are matched together, for `str` or for `[u8]`, from [`PatternCache::set`].
///
/// The answers are those of trying each pattern in turn. But a scan finds the literals that the
/// patterns need, and only those whose literals are there are run: in a long input, only near
/// them. A pattern that needs no literal is run on every input.
///
/// ```
/// let cache = pattern_cache::PatternCache::new();
/// let set = cache.set([r"Edge/(\d+)", r"Chrome/(\d+)", r"Safari/"])?;
/// assert_eq!(set.first_match("Chrome/120 Safari/537"), Some(1));
/// assert!(set.matches("Chrome/120 Safari/537").eq([1, 2]));
///
/// let (index, groups) = set.captures("Chrome/120 Edge/18").unwrap();
/// assert_eq!((index, &groups[1]), (0, "18"));
/// # Ok::<(), pattern_cache::SetError>(())
/// ```
///
/// A member is compiled when it is first run, unless it is only a few literals, and lives in the cache under its budget. So a new
/// set reuses the members that it shares with an old one. Clones are cheap and may go to any
/// thread, and each keeps the cache working even if the [`PatternCache`] is dropped.
///
/// # A member that is too big
///
/// Matching cannot fail. Making the set estimates each member's size, and compiles at once any
/// that could pass its [`size_limit`](Options::size_limit). One that does is in the [`SetError`].
/// If the estimate should be too low, the member is compiled in spite of the limit.
///
/// # Repeated inputs
///
/// An answer goes in the result cache when its input comes for the second time, within some tens
/// of thousands of other inputs. Apart from that, a test of a short input allocates only to
/// compile a member or to grow a thread's scratch. The positions of matches are never cached.
pub struct PatternSet<H: Haystack + ?Sized = str> {
    rules: Arc<Rules>,
    /// Members come and go for as long as the set is used, so eviction must go on too.
    daemon: Arc<Daemon>,
    searches: PhantomData<fn(&H)>,
}

impl<H: Haystack + ?Sized> PatternSet<H> {
    /// The options are those for `H`.
    pub(super) fn new(
        cache: &PatternCache,
        patterns: impl Iterator<Item = (impl AsRef<str>, Options)>,
    ) -> Result<Self, SetError> {
        let mut builder = RulesBuilder::new(&cache.shared);
        patterns.for_each(|(text, options)| builder.push(text.as_ref(), options));
        let (rules, daemon) = (Arc::new(builder.build()?), Arc::clone(&cache.daemon));
        Ok(Self { rules, daemon, searches: PhantomData })
    }

    /// The number of patterns.
    pub fn len(&self) -> usize {
        self.patterns().len()
    }

    /// Whether there are no patterns, so that nothing matches.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The text of each pattern, in order.
    pub fn patterns(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.rules.patterns()
    }

    /// Whether any pattern matches `input`.
    #[inline]
    pub fn is_match(&self, input: &H) -> bool {
        self.first_match(input).is_some()
    }

    /// The lowest index of a pattern that matches `input`.
    #[inline]
    pub fn first_match(&self, input: &H) -> Option<usize> {
        self.rules.first(input.as_ref()).map(|index| index as usize)
    }

    /// The index of every pattern that matches `input`, in order.
    pub fn matches(&self, input: &H) -> SetMatches<'_> {
        let answer = self.rules.all(input.as_ref());
        SetMatches { left: 0..answer.members().len(), answer }
    }

    /// The index of [`first_match`](Self::first_match), and that pattern's groups.
    pub fn captures<'h>(&self, input: &'h H) -> Option<(usize, MatchResult<'h, H>)> {
        let (index, origin, slots) = self.rules.captures(input.as_ref())?;
        Some((index as usize, MatchResult { origin, input, slots, is_first: true }))
    }

    /// Every match of every pattern, by start and then by pattern.
    ///
    /// A pattern's matches are just those of its own [`find_iter`](crate::Pattern::find_iter), so
    /// those of different patterns may overlap. The call finds them all before it returns.
    ///
    /// ```
    /// let set = pattern_cache::PatternCache::new().set([r"\d+", r"id=(\w+)"])?;
    /// let all: Vec<_> = set.find_iter("7 id=a42").collect();
    /// let places = all.iter().map(|found| (found.pattern(), found.range()));
    /// assert!(places.eq([(0, 0..1), (1, 2..8), (0, 6..8)]));
    /// assert_eq!(&all[1].captures()[1], "a42");
    /// # Ok::<(), pattern_cache::SetError>(())
    /// ```
    pub fn find_iter<'s, 'h>(&'s self, input: &'h H) -> SetFindIter<'s, 'h, H> {
        SetFindIter::new(&self.rules, input)
    }

    /// `input` with `replacement` in place of every match of [`find_iter`](Self::find_iter), so
    /// that no byte of any match is left. It is borrowed if nothing was replaced.
    ///
    /// Matches that overlap are replaced once, and those that only touch once each. An empty match
    /// hides nothing, and is skipped. `replacement` is taken as it is: a `$` names no group.
    ///
    /// ```
    /// let set = pattern_cache::PatternCache::new().set([r"key=\w+", r"\w+@\w+"])?;
    /// assert_eq!(set.redact("key=ada@example, key=1", "***"), "***, ***");
    /// # Ok::<(), pattern_cache::SetError>(())
    /// ```
    pub fn redact<'h>(&self, input: &'h H, replacement: &H) -> Cow<'h, H> {
        redact(&self.rules, input, |_, output| replacement.append_to(output))
    }

    /// [`redact`](Self::redact) with a closure that makes each replacement. It may use the set.
    ///
    /// ```
    /// let set = pattern_cache::PatternCache::new().set([r"\w+@\w+", r"\d{4}"])?;
    /// let names = ["<mail>", "<pin>"];
    /// let clean = set.redact_with("ada@example: 1815", |found| names[found.pattern()]);
    /// assert_eq!(clean, "<mail>: <pin>");
    /// # Ok::<(), pattern_cache::SetError>(())
    /// ```
    pub fn redact_with<'h, T: AsRef<H>>(
        &self,
        input: &'h H,
        mut replacement: impl FnMut(&Redaction<'_, 'h, H>) -> T,
    ) -> Cow<'h, H> {
        redact(&self.rules, input, |found, output| replacement(found).as_ref().append_to(output))
    }
}

impl<H: Haystack + ?Sized> Clone for PatternSet<H> {
    fn clone(&self) -> Self {
        Self { rules: Arc::clone(&self.rules), daemon: Arc::clone(&self.daemon), ..*self }
    }
}

impl<H: Haystack + ?Sized> fmt::Debug for PatternSet<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PatternSet").field("len", &self.len()).finish_non_exhaustive()
    }
}

/// The indices of the patterns that matched, from [`PatternSet::matches`].
#[must_use]
pub struct SetMatches<'s> {
    answer: Answer<'s>,
    left: Range<usize>,
}

impl Iterator for SetMatches<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        Some(self.answer.members()[self.left.next()?] as usize)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl DoubleEndedIterator for SetMatches<'_> {
    fn next_back(&mut self) -> Option<usize> {
        Some(self.answer.members()[self.left.next_back()?] as usize)
    }
}

impl ExactSizeIterator for SetMatches<'_> {}

impl FusedIterator for SetMatches<'_> {}

impl fmt::Debug for SetMatches<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(&self.answer.members()[self.left.clone()]).finish()
    }
}

//! How a SQL `LIKE` pattern is read.

use super::options::Flag;
use crate::Options;
use crate::syntax::Plain;

/// How a SQL `LIKE` pattern is read.
///
/// The pattern must match the whole text. `%` is any number of characters and `_` is one, line
/// breaks included. The escape character makes the next one literal.
///
/// A pattern whose only wildcards are `%` at its ends is compared directly, and nothing is stored.
/// Any other is compiled once and cached under its own text, as is one that ignores case and is long
/// or needs Unicode's cases.
///
/// ```
/// use pattern_cache::{LikeOptions, PatternCache};
///
/// let cache = PatternCache::new();
/// assert!(cache.like("a_c%", "abcd")? && cache.ilike("%ÉTÉ", "l'été")?);
/// assert!(cache.like_with("%0!%", &LikeOptions::new().escape(Some('!')), "100%")?);
/// # Ok::<(), pattern_cache::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct LikeOptions {
    case_insensitive: bool,
    escape: Option<char>,
}

impl LikeOptions {
    /// The defaults: case matters, and the escape character is `\`.
    pub const fn new() -> Self {
        Self { case_insensitive: false, escape: Some('\\') }
    }

    /// Whether letters match in either case, as in `ILIKE`, by Unicode's simple case folding.
    pub const fn case_insensitive(mut self, yes: bool) -> Self {
        self.case_insensitive = yes;
        self
    }

    /// The escape character, or `None` for a pattern that has no escapes.
    pub const fn escape(mut self, escape: Option<char>) -> Self {
        self.escape = escape;
        self
    }

    #[inline]
    pub(super) fn plain<'p>(&self, pattern: &'p str) -> Option<Plain<'p>> {
        Plain::parse(pattern, self.escape, self.case_insensitive)
    }

    pub(super) const fn for_regex(&self) -> Options {
        let options = Options { like_escape: self.escape, ..Options::new() };
        options.with(Flag::Like, true).case_insensitive(self.case_insensitive)
    }
}

impl Default for LikeOptions {
    fn default() -> Self {
        Self::new()
    }
}

//! What a search found.

use std::fmt;
use std::ops::{Index, Range};

use crate::Haystack;
use crate::engine::{Origin, Slots, group_range};

/// One stretch of the input that a pattern or a group matched.
#[derive(Debug, PartialEq, Eq)]
pub struct Match<'h, H: Haystack + ?Sized = str> {
    start: usize,
    text: &'h H,
}

impl<'h, H: Haystack + ?Sized> Match<'h, H> {
    #[inline]
    pub(crate) fn new(input: &'h H, range: Range<usize>) -> Self {
        Self { start: range.start, text: &input[range] }
    }

    /// The offset of its first byte in the input.
    pub fn start(&self) -> usize {
        self.start
    }

    /// The offset just past its last byte.
    pub fn end(&self) -> usize {
        self.start + self.as_bytes().len()
    }

    /// Its start and end.
    pub fn range(&self) -> Range<usize> {
        self.start..self.end()
    }

    /// Its length in bytes.
    pub fn len(&self) -> usize {
        self.as_bytes().len()
    }

    /// Whether it matched the empty string.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes that matched.
    pub fn as_bytes(&self) -> &'h [u8] {
        self.text.as_ref()
    }
}

impl<'h> Match<'h> {
    /// The text that matched.
    pub fn as_str(&self) -> &'h str {
        self.text
    }
}

impl<H: Haystack + ?Sized> Clone for Match<'_, H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H: Haystack + ?Sized> Copy for Match<'_, H> {}

/// Whether a pattern matched an input, and the groups of its first match.
///
/// Only matching creates one, and it remembers its pattern and input. It borrows the input, and
/// does not keep the compiled pattern alive.
///
/// ```
/// let cache = pattern_cache::PatternCache::new();
/// let result = cache.captures(r"(?<key>\w+)=(\d*)(;)?", "retries=")?;
/// assert!(result.is_match());
/// assert_eq!(result.name("key").unwrap().as_str(), "retries");
/// // The second group matched nothing, and the third took no part.
/// assert!(result.groups().eq([Some("retries"), Some(""), None]));
/// # Ok::<(), pattern_cache::Error>(())
/// ```
pub struct MatchResult<'h, H: Haystack + ?Sized = str> {
    pub(crate) origin: Origin,
    pub(crate) input: &'h H,
    pub(crate) slots: Slots,
    /// Whether the search began at the start of the input. No other result may be cached.
    pub(crate) is_first: bool,
}

impl<'h, H: Haystack + ?Sized> MatchResult<'h, H> {
    /// Whether the pattern matched.
    pub fn is_match(&self) -> bool {
        !self.slots.is_empty()
    }

    /// Group `index`, where 0 is the whole match. `None` if the group took no part or does not
    /// exist, or if nothing matched.
    pub fn get(&self, index: usize) -> Option<Match<'h, H>> {
        Some(Match::new(self.input, group_range(&self.slots, index)?))
    }

    /// Like [`get`](Self::get), for the group called `name`.
    pub fn name(&self, name: &str) -> Option<Match<'h, H>> {
        self.get(self.origin.group_index(name)?)
    }

    /// The text of each group from 1 on, with `None` for one that took no part. It is empty if
    /// nothing matched.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = Option<&'h H>> {
        (1..self.slots.len() / 2).map(|index| Some(self.get(index)?.text))
    }

    /// Appends `template` to `out`, with `$1`, `$name` and `${name}` standing for groups and `$$`
    /// for a dollar sign, as in [`regex::Captures::expand`].
    pub fn expand(&self, template: &H, out: &mut H::Owned) {
        let group = |index, out: &mut H::Owned| {
            if let Some(found) = self.get(index) {
                found.text.append_to(out);
            }
        };
        template.expand(group, |name| self.origin.group_index(name), out);
    }
}

/// The text of a group. Panics where [`MatchResult::get`] is `None`.
impl<H: Haystack + ?Sized> Index<usize> for MatchResult<'_, H> {
    type Output = H;

    fn index(&self, index: usize) -> &H {
        self.get(index).unwrap_or_else(|| panic!("group {index} did not match")).text
    }
}

/// The text of a named group. Panics where [`MatchResult::name`] is `None`.
impl<H: Haystack + ?Sized> Index<&str> for MatchResult<'_, H> {
    type Output = H;

    fn index(&self, name: &str) -> &H {
        self.name(name).unwrap_or_else(|| panic!("group {name:?} did not match")).text
    }
}

impl<H: Haystack + ?Sized> Clone for MatchResult<'_, H> {
    fn clone(&self) -> Self {
        Self { origin: self.origin.clone(), slots: self.slots.clone(), ..*self }
    }
}

/// Results are equal if their patterns, options, inputs and groups are.
impl<H: Haystack + ?Sized> PartialEq for MatchResult<'_, H> {
    fn eq(&self, other: &Self) -> bool {
        self.origin.key == other.origin.key
            && self.input == other.input
            && self.slots == other.slots
    }
}

impl<H: Haystack + ?Sized> Eq for MatchResult<'_, H> {}

impl<H: Haystack + ?Sized> fmt::Debug for MatchResult<'_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MatchResult")
            .field("pattern", &self.origin.key.text)
            .field("matched", &self.get(0))
            .field("groups", &self.groups().collect::<Vec<_>>())
            .finish()
    }
}

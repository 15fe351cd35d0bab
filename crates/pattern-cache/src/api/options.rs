//! How a pattern is compiled.

use std::fmt;

/// How a pattern is compiled. Every option is part of the cache's key.
///
/// Each has the meaning and the default that [`regex::RegexBuilder`] gives it.
///
/// ```
/// use pattern_cache::{Options, PatternCache};
///
/// const ANY_CASE: Options = Options::new().case_insensitive(true);
/// let cache = PatternCache::new();
/// assert!(!cache.is_match("abc", "ABC")?);
/// assert!(cache.is_match_with("abc", &ANY_CASE, "ABC")?);
/// # Ok::<(), pattern_cache::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[must_use]
pub struct Options {
    pub(crate) size_limit: usize,
    pub(crate) dfa_size_limit: usize,
    pub(crate) nest_limit: u32,
    pub(crate) flags: u32,
}

#[derive(Clone, Copy)]
pub(crate) enum Flag {
    CaseInsensitive,
    MultiLine,
    DotMatchesNewLine,
    Unicode,
    IgnoreWhitespace,
    /// The pattern searches `[u8]`. Set by the methods that take bytes, never by the user.
    Bytes,
}

impl Options {
    /// The defaults: Unicode on, the other flags off.
    pub const fn new() -> Self {
        Self { size_limit: 10 << 20, dfa_size_limit: 2 << 20, nest_limit: 250, flags: 0 }
            .unicode(true)
    }

    /// Whether letters match in either case, as under `(?i)`.
    pub const fn case_insensitive(self, yes: bool) -> Self {
        self.with(Flag::CaseInsensitive, yes)
    }

    /// Whether `^` and `$` match at each line, as under `(?m)`.
    pub const fn multi_line(self, yes: bool) -> Self {
        self.with(Flag::MultiLine, yes)
    }

    /// Whether `.` matches `\n`, as under `(?s)`.
    pub const fn dot_matches_new_line(self, yes: bool) -> Self {
        self.with(Flag::DotMatchesNewLine, yes)
    }

    /// Whether classes and case folding cover Unicode, as under `(?u)`.
    pub const fn unicode(self, yes: bool) -> Self {
        self.with(Flag::Unicode, yes)
    }

    /// Whether whitespace and `#` comments in the pattern are ignored, as under `(?x)`.
    pub const fn ignore_whitespace(self, yes: bool) -> Self {
        self.with(Flag::IgnoreWhitespace, yes)
    }

    /// Roughly the largest program that may be compiled. Default: 10 MiB.
    pub const fn size_limit(mut self, bytes: usize) -> Self {
        self.size_limit = bytes;
        self
    }

    /// Roughly the most scratch that one lazy DFA may build on one thread. Default: 2 MiB.
    pub const fn dfa_size_limit(mut self, bytes: usize) -> Self {
        self.dfa_size_limit = bytes;
        self
    }

    /// The deepest nesting that is accepted. Compiling recurses, so a high limit lets a pattern
    /// overflow the stack. Default: 250.
    pub const fn nest_limit(mut self, depth: u32) -> Self {
        self.nest_limit = depth;
        self
    }

    pub(crate) const fn for_bytes(self) -> Self {
        self.with(Flag::Bytes, true)
    }

    const fn with(mut self, flag: Flag, yes: bool) -> Self {
        self.flags = self.flags & !(1 << flag as u32) | (yes as u32) << flag as u32;
        self
    }

    pub(crate) const fn has(&self, flag: Flag) -> bool {
        self.flags & (1 << flag as u32) != 0
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("case_insensitive", &self.has(Flag::CaseInsensitive))
            .field("multi_line", &self.has(Flag::MultiLine))
            .field("dot_matches_new_line", &self.has(Flag::DotMatchesNewLine))
            .field("unicode", &self.has(Flag::Unicode))
            .field("ignore_whitespace", &self.has(Flag::IgnoreWhitespace))
            .field("size_limit", &self.size_limit)
            .field("dfa_size_limit", &self.dfa_size_limit)
            .field("nest_limit", &self.nest_limit)
            .finish()
    }
}

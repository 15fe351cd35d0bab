//! How a pattern is compiled.

use std::fmt;
use std::str::FromStr;

use crate::FlagError;

/// How a pattern is compiled. Every option is part of the cache's key.
///
/// Each has the meaning and the default that [`regex::RegexBuilder`] gives it, but for
/// [`ascii_classes`](Self::ascii_classes) and [`work_limit`](Self::work_limit), which are this
/// crate's own.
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
///
/// Options parse from the flag letters of `(?imsxRUu)`, where those after a `-` are turned off.
/// Through serde they are such a string, or a map of the methods' names in which a missing one
/// takes its default:
///
/// ```
/// # use pattern_cache::Options;
/// let options = Options::new().case_insensitive(true).unicode(false);
/// assert_eq!("i-u".parse(), Ok(options));
/// for json in [r#""i-u""#, r#"{"case_insensitive": true, "unicode": false}"#] {
///     assert_eq!(serde_json::from_str::<Options>(json)?, options);
/// }
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[must_use]
pub struct Options {
    pub(crate) size_limit: usize,
    pub(crate) dfa_size_limit: usize,
    pub(crate) nest_limit: u32,
    pub(crate) work_limit: u32,
    pub(crate) like_escape: Option<char>,
    pub(crate) flags: u16,
    pub(crate) terminator: u8,
}

#[derive(Clone, Copy)]
pub(crate) enum Flag {
    CaseInsensitive,
    MultiLine,
    DotMatchesNewLine,
    Unicode,
    IgnoreWhitespace,
    Crlf,
    Octal,
    SwapGreed,
    AsciiClasses,
    // The rest are set by the cache's methods, never by the user.
    /// The pattern searches `[u8]`.
    Bytes,
    /// The text is a SQL `LIKE` pattern.
    Like,
    /// The pattern is in a set, and its program need only say whether it matches.
    Member,
    /// A member's program need only be right on ASCII.
    AsciiInput,
    /// The pattern is in a set, and its program finds matches and groups, but only in ASCII.
    Scan,
}

impl Options {
    /// The defaults: Unicode on, the other flags off.
    pub const fn new() -> Self {
        Self {
            size_limit: 10 << 20,
            dfa_size_limit: 2 << 20,
            nest_limit: 250,
            work_limit: 50_000_000,
            like_escape: None,
            flags: 0,
            terminator: b'\n',
        }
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

    /// Whether `\w`, `\d`, `\s` and `\b` are ASCII, as in RE2 and Go. It makes programs far smaller.
    ///
    /// `\w` is then `[0-9A-Za-z_]`, `\d` is `[0-9]`, and `\s` is `[\t\n\f\r ]`. Their negations match
    /// every other character, and each kind of word boundary follows `\w`. Unlike
    /// [`unicode(false)`](Self::unicode), it leaves `.`, `[^a]`, `\p` and case folding alone, so it
    /// suits any pattern on `str`.
    ///
    /// ```
    /// # use pattern_cache::{Options, PatternCache};
    /// let options = Options::new().ascii_classes(true);
    /// let found = PatternCache::new().captures_with(r"(\w+)\W", &options, "café")?;
    /// assert_eq!((&found[0], &found[1]), ("café", "caf"));
    /// # Ok::<(), pattern_cache::Error>(())
    /// ```
    pub const fn ascii_classes(self, yes: bool) -> Self {
        self.with(Flag::AsciiClasses, yes)
    }

    /// Whether whitespace and `#` comments in the pattern are ignored, as under `(?x)`.
    pub const fn ignore_whitespace(self, yes: bool) -> Self {
        self.with(Flag::IgnoreWhitespace, yes)
    }

    /// Whether `\r\n` and `\r` also end a line, for `.`, `^` and `$`, as under `(?R)`.
    pub const fn crlf(self, yes: bool) -> Self {
        self.with(Flag::Crlf, yes)
    }

    /// The byte that ends a line, for `.`, `^` and `$`. Default: `\n`.
    pub const fn line_terminator(mut self, byte: u8) -> Self {
        self.terminator = byte;
        self
    }

    /// Whether `\141` is an octal escape, and not a refused backreference.
    pub const fn octal(self, yes: bool) -> Self {
        self.with(Flag::Octal, yes)
    }

    /// Whether `a*` is lazy and `a*?` greedy, as under `(?U)`.
    pub const fn swap_greed(self, yes: bool) -> Self {
        self.with(Flag::SwapGreed, yes)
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

    /// The most work that expanding the pattern's Unicode classes may take, by an estimate from
    /// its syntax tree. The size limit does not cover that work.
    ///
    /// A step is a few nanoseconds, and folding the case of a class takes one for each of its code
    /// points. The default of 50 million allows `(?i)[\s\S]` about 40 times. `u32::MAX` is no limit.
    pub const fn work_limit(mut self, steps: u32) -> Self {
        self.work_limit = steps;
        self
    }

    pub(crate) const fn for_bytes(self) -> Self {
        self.with(Flag::Bytes, true)
    }

    /// Without the flags that name a member's form.
    pub(crate) const fn as_written(self) -> Self {
        self.with(Flag::Member, false).with(Flag::AsciiInput, false).with(Flag::Scan, false)
    }

    pub(crate) const fn with(mut self, flag: Flag, yes: bool) -> Self {
        self.flags = self.flags & !(1 << flag as u32) | (yes as u16) << flag as u32;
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

impl FromStr for Options {
    type Err = FlagError;

    fn from_str(flags: &str) -> Result<Self, FlagError> {
        let (on, off) = flags.split_once('-').unwrap_or((flags, ""));
        let mut letters = on.chars().map(|c| (c, true)).chain(off.chars().map(|c| (c, false)));
        letters.try_fold(Self::new(), |options, (letter, yes)| {
            let flag = match letter {
                'i' => Flag::CaseInsensitive,
                'm' => Flag::MultiLine,
                's' => Flag::DotMatchesNewLine,
                'x' => Flag::IgnoreWhitespace,
                'R' => Flag::Crlf,
                'U' => Flag::SwapGreed,
                'u' => Flag::Unicode,
                flag => return Err(FlagError::Unknown { flag }),
            };
            if !yes && on.contains(letter) {
                return Err(FlagError::OnAndOff { flag: letter });
            }
            Ok(options.with(flag, yes))
        })
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("case_insensitive", &self.has(Flag::CaseInsensitive))
            .field("multi_line", &self.has(Flag::MultiLine))
            .field("dot_matches_new_line", &self.has(Flag::DotMatchesNewLine))
            .field("unicode", &self.has(Flag::Unicode))
            .field("ascii_classes", &self.has(Flag::AsciiClasses))
            .field("ignore_whitespace", &self.has(Flag::IgnoreWhitespace))
            .field("crlf", &self.has(Flag::Crlf))
            .field("line_terminator", &self.terminator)
            .field("octal", &self.has(Flag::Octal))
            .field("swap_greed", &self.has(Flag::SwapGreed))
            .field("size_limit", &self.size_limit)
            .field("dfa_size_limit", &self.dfa_size_limit)
            .field("nest_limit", &self.nest_limit)
            .field("work_limit", &self.work_limit)
            .finish()
    }
}

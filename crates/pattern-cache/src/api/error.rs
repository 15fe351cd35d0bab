//! What can go wrong.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// Why a pattern did not compile.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The pattern is not valid, or is nested too deeply.
    #[non_exhaustive]
    Syntax {
        /// The engine's message, as the `regex` crate gives it.
        message: Arc<str>,
    },
    /// The compiled program would pass [`Options::size_limit`](crate::Options::size_limit).
    #[non_exhaustive]
    TooBig {
        /// The limit in force.
        limit_bytes: usize,
        /// Whether it is a rule of a set, and would fit with
        /// [`Options::ascii_classes`](crate::Options::ascii_classes). The message then says so. For
        /// a pattern by itself, the message is always the `regex` crate's.
        fits_with_ascii_classes: bool,
    },
    /// The pattern is longer than [`Config::max_pattern_bytes`](crate::Config::max_pattern_bytes).
    #[non_exhaustive]
    TooLong {
        /// The pattern's length.
        pattern_bytes: usize,
        /// The limit in force.
        limit_bytes: usize,
    },
    /// Compiling would pass [`Options::work_limit`](crate::Options::work_limit).
    #[non_exhaustive]
    TooMuchWork {
        /// The limit in force.
        limit: u32,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Syntax { message } => f.write_str(message),
            Self::TooBig { limit_bytes, fits_with_ascii_classes } => {
                regex::Error::CompiledTooBig(*limit_bytes).fmt(f)?;
                if *fits_with_ascii_classes {
                    f.write_str(r" It fits with the option ascii_classes, which makes \w, \d, ")?;
                    f.write_str(r"\s and \b ASCII, as in RE2 and Go.")?;
                }
                Ok(())
            }
            Self::TooLong { pattern_bytes, limit_bytes } => write!(
                f,
                "the pattern is {pattern_bytes} bytes long, and max_pattern_bytes is {limit_bytes}"
            ),
            Self::TooMuchWork { limit } => write!(
                f,
                "expanding the pattern's Unicode classes would pass the work_limit of {limit} steps"
            ),
        }
    }
}

impl std::error::Error for Error {}

/// A pattern of a set or of a column that did not compile.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BadPattern {
    /// Its place in the set or the column, from 0.
    pub index: usize,
    /// What is wrong with it.
    pub error: Error,
}

impl fmt::Display for BadPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "pattern {}: {}", self.index, self.error)
    }
}

impl std::error::Error for BadPattern {}

/// Why a [`PatternSet`](crate::PatternSet) was not made.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SetError {
    /// Every pattern at fault, in order. There is at least one.
    pub patterns: Vec<BadPattern>,
}

impl fmt::Display for SetError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (nth, bad) in self.patterns.iter().enumerate() {
            write!(f, "{}{bad}", if nth > 0 { "\n" } else { "" })?;
        }
        Ok(())
    }
}

impl std::error::Error for SetError {}

/// Why a string of flags is not [`Options`](crate::Options).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FlagError {
    /// A character is not a flag.
    #[non_exhaustive]
    Unknown {
        /// The character.
        flag: char,
    },
    /// A flag is on both sides of the `-`.
    #[non_exhaustive]
    OnAndOff {
        /// The flag.
        flag: char,
    },
}

impl fmt::Display for FlagError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown { flag } => {
                write!(f, "unknown flag {flag:?}: the flags are i, m, s, x, R, U and u")
            }
            Self::OnAndOff { flag } => write!(f, "the flag {flag:?} is turned both on and off"),
        }
    }
}

impl std::error::Error for FlagError {}

/// Why a [`Config`](crate::Config) was refused.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ConfigError {
    /// A size or a time is zero.
    #[non_exhaustive]
    Zero {
        /// The field's name.
        field: &'static str,
    },
    /// `pattern_ttl` is not below `deferred_ttl`, and both were set.
    #[non_exhaustive]
    TtlOrder {
        /// The value given.
        pattern_ttl: Duration,
        /// The value given.
        deferred_ttl: Duration,
    },
    /// `ceiling_ratio` is below 1, or is not finite.
    #[non_exhaustive]
    CeilingRatio {
        /// The value given.
        ceiling_ratio: f64,
    },
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Zero { field } => write!(f, "{field} must be above zero"),
            Self::TtlOrder { pattern_ttl, deferred_ttl } => write!(
                f,
                "pattern_ttl ({pattern_ttl:?}) must be below deferred_ttl ({deferred_ttl:?})"
            ),
            Self::CeilingRatio { ceiling_ratio } => {
                write!(f, "ceiling_ratio ({ceiling_ratio}) must be finite and at least 1")
            }
        }
    }
}

impl std::error::Error for ConfigError {}

/// Why [`put_match_result`](crate::PatternCache::put_match_result) refused a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PutError {
    /// The result came from another pattern, or from the same text with other options.
    WrongPattern,
    /// The result came from another input, or from a search of only a part of this one.
    WrongInput,
    /// The pattern's handle came from another cache.
    WrongCache,
}

impl fmt::Display for PutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::WrongPattern => "the result came from another pattern",
            Self::WrongInput => "the result came from another input",
            Self::WrongCache => "the pattern came from another cache",
        })
    }
}

impl std::error::Error for PutError {}

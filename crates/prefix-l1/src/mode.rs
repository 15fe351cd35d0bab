//! How much a cache reuses, and why not more.

use std::fmt;

/// How much a cache reuses. Its `Display` form is one line for a start-up log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Shared prefixes and passages are reused, and whole texts too unless L0 was turned off.
    L1,
    /// Only whole texts that were seen before are reused.
    L0Only(Reason),
    /// Nothing is cached: every call goes to the tokenizer.
    Off(Reason),
}

/// Why a cache is not in [`Mode::L1`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The builder turned the level off.
    Disabled,
    /// The tokenizer does not say where a text may be cut.
    NoCutRule,
    /// The tokenizer's ids are random, as with BPE dropout or Unigram sampling.
    Dropout,
    /// No cut is known to be safe under the normalizer described.
    Normalizer(String),
    /// No cut is known to be safe under the pre-tokenizer described.
    PreTokenizer(String),
    /// No cut is known to be safe under the model setting described.
    Model(String),
    /// This added token is matched after normalization, where a cut could split it unseen.
    AddedToken(String),
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::L1 => f.write_str("L1: shared prefixes are reused"),
            Self::L0Only(reason) => write!(f, "L0 only: {reason}"),
            Self::Off(reason) => write!(f, "off: {reason}"),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Disabled => f.write_str("turned off in the builder"),
            Self::NoCutRule => f.write_str("the tokenizer has no rule for safe cuts"),
            Self::Dropout => f.write_str("the tokenizer's ids are random (dropout or sampling)"),
            Self::Normalizer(what) => write!(f, "no safe cut is known for the normalizer {what}"),
            Self::PreTokenizer(what) => {
                write!(f, "no safe cut is known for the pre-tokenizer {what}")
            }
            Self::Model(what) => write!(f, "no safe cut is known for a model with {what}"),
            Self::AddedToken(token) => {
                write!(f, "a cut could split the normalized added token {token:?}")
            }
        }
    }
}

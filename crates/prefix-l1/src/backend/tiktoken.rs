//! OpenAI's vocabularies and others in their format, on tiktoken-rs.

use std::collections::HashSet;
use std::fmt;
use std::ops::Range;
use std::path::Path;

use tiktoken_rs::CoreBPE;

use super::error::Cause;
use super::join::{Joiner, Piece};
use super::rule::{Cuts, regexes};
use super::{load, ranks};
use crate::{EncodeError, LoadError, Mode, PlainTokenizer, Segment, Tokenizer};

/// The engine cannot do without special tokens, so it may be given this one and never allowed it.
const PLACEHOLDER: (&str, u32) = ("<|no special tokens|>", u32::MAX);

/// OpenAI's tokenizers, with the vocabularies that `tiktoken-rs` ships, and any in their format.
///
/// The ids are those of its `encode_with_special_tokens`: a special token spelled out in the text,
/// such as `<|endoftext|>`, becomes its id. Those of plain text are its `encode_ordinary`'s. These
/// tokenizers have no template, so `add_special_tokens` changes nothing.
pub struct Tiktoken {
    name: String,
    engine: CoreBPE,
    /// The engine's, or one that splits text alike.
    pattern: String,
    /// No ordinary token has a higher one.
    last_rank: u32,
    /// It also finds the special tokens of a text, since the engine wants a set of them on each call.
    joiner: Joiner,
    cuts: Cuts,
}

impl Tiktoken {
    /// `o200k_base`, the vocabulary of GPT-4o and later models.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    pub fn o200k() -> Result<Self, LoadError> {
        Self::built_in("o200k_base", tiktoken_rs::o200k_base(), regexes::O200K, 199_997)
    }

    /// `o200k_harmony`: the same vocabulary with the special tokens of the gpt-oss models.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    pub fn o200k_harmony() -> Result<Self, LoadError> {
        Self::built_in("o200k_harmony", tiktoken_rs::o200k_harmony(), regexes::O200K, 199_997)
    }

    /// `cl100k_base`, the vocabulary of GPT-3.5 and GPT-4.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    pub fn cl100k() -> Result<Self, LoadError> {
        Self::built_in("cl100k_base", tiktoken_rs::cl100k_base(), regexes::CL100K, 100_255)
    }

    /// Loads a rank file, such as Kimi K2's `tiktoken.model`, whose lines each hold a token in base64
    /// and its rank. `pattern` splits text into words, and `special_tokens` come with their ids. A
    /// pattern that is not a well-known model's gets [`Mode::L0Only`].
    ///
    /// # Errors
    ///
    /// A [`LoadError`] with the path and the cause, if any of the three is unusable.
    pub fn from_rank_file<S: AsRef<str>>(
        path: impl AsRef<Path>,
        pattern: &str,
        special_tokens: &[(S, u32)],
    ) -> Result<Self, LoadError> {
        let path = path.as_ref();
        load::from_file(path, |file| {
            let ranks = ranks::parse(file)?;
            let mut special_tokens = ranks::special_tokens(special_tokens, &ranks)?;
            let names = special_tokens.iter().map(|(name, _)| name.clone()).collect();
            if special_tokens.is_empty() {
                special_tokens.push((PLACEHOLDER.0.into(), PLACEHOLDER.1));
            }
            let last_rank = ranks.last().map_or(0, |&(_, rank)| rank);
            let (ranks, special_tokens) = (ranks.into_iter(), special_tokens.into_iter());
            let engine = CoreBPE::new(ranks.collect(), special_tokens.collect(), pattern)
                .map_err(|cause| format!("the pattern {pattern:?} is invalid: {cause}"))?;
            // The engine panics on an empty match.
            if fancy_regex::Regex::new(pattern)?.is_match("")? {
                return Err(format!("the pattern {pattern:?} matches the empty string").into());
            }
            Self::new(path.display().to_string(), engine, pattern, names, last_rank)
        })
    }

    /// The engine, for decoding.
    pub fn engine(&self) -> &CoreBPE {
        &self.engine
    }

    fn built_in(
        name: &str,
        engine: Result<CoreBPE, impl Into<Cause>>,
        pattern: &str,
        last_rank: u32,
    ) -> Result<Self, LoadError> {
        let engine = engine.map_err(|cause| LoadError::Invalid(cause.into()))?;
        let special_tokens = engine.special_tokens().into_iter().map(str::to_owned).collect();
        Self::new(name.into(), engine, pattern, special_tokens, last_rank)
            .map_err(LoadError::Invalid)
    }

    fn new(
        name: String,
        engine: CoreBPE,
        pattern: &str,
        special_tokens: Vec<String>,
        last_rank: u32,
    ) -> Result<Self, Cause> {
        let cuts = ranks::cuts(pattern, special_tokens.iter().map(String::as_str));
        let joiner = Joiner::of_special_tokens(special_tokens.iter().map(String::as_str))?;
        Ok(Self { name, engine, pattern: pattern.into(), last_rank, joiner, cuts })
    }

    /// Its ranks, pattern and special tokens.
    pub(super) fn parts(&self) -> (ranks::Ranks, &str, Vec<(String, u32)>) {
        let special_tokens = self.joiner.tokens().iter().filter_map(|token| {
            let name = &token.content;
            let (ids, _) = self.engine.encode(name, &HashSet::from([name.as_str()])).ok()?;
            Some((name.clone(), *ids.first()?))
        });
        let special_tokens = Vec::from_iter(special_tokens);
        let special: HashSet<_> = special_tokens.iter().map(|&(_, id)| id).collect();
        let ranks = (0..=self.last_rank).filter(|rank| !special.contains(rank));
        let ranks = ranks.filter_map(|rank| Some((self.engine.decode_bytes(&[rank]).ok()?, rank)));
        (ranks.collect(), &self.pattern, special_tokens)
    }

    fn encode(&self, text: &str, allowed: &HashSet<&str>) -> Result<Vec<u32>, EncodeError> {
        // The engine's other entry points panic where this one returns an error.
        match self.engine.encode(text, allowed) {
            Ok((ids, _)) => Ok(ids),
            Err(cause) => Err(EncodeError::Engine(cause.into())),
        }
    }
}

impl Tokenizer for Tiktoken {
    type Error = EncodeError;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        self.encode(text, &self.joiner.spelled_in(text).collect())
    }

    fn mode(&self) -> Mode {
        self.cuts.mode()
    }

    #[inline]
    fn is_safe_cut(&self, before: &str, next: char) -> bool {
        self.cuts.is_safe(before, next)
    }
}

impl PlainTokenizer for Tiktoken {
    fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        self.encode(text, &HashSet::new())
    }

    fn tokenize_joined(&self, segments: &[Segment<'_>]) -> Result<Vec<u32>, EncodeError> {
        self.joiner.tokenize(segments, |piece| match piece {
            Piece::Template(text) => self.tokenize(text),
            Piece::Ordinary { text, .. } => self.tokenize_plain(text),
        })
    }

    fn may_read_added_token(&self, text: &str, range: Range<usize>) -> Option<bool> {
        Some(self.joiner.may_read_marker(text, range))
    }
}

impl fmt::Debug for Tiktoken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tiktoken").field(&self.name).finish()
    }
}

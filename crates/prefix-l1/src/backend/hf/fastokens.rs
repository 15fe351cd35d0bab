//! The fastokens engine.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use fastokens::{AddedTokenPolicy, TiktokenConfig};
use serde_json::Value;

use super::derive;
use super::finish::{Finish, Template, UNKNOWN_WORD};
use super::plain::{Copies, Markers, Reading, Special};
use super::schema::Pipeline;
use crate::backend::error::Cause;
use crate::backend::join::{Joiner, Piece};
use crate::backend::rule::Cuts;
use crate::backend::{load, ranks};
use crate::{EncodeError, LoadError, PlainTokenizer, Segment, Tokenizer};

/// A BPE tokenizer on the `fastokens` engine, the fastest for byte-level models.
///
/// The ids are those of the engine's `encode_with_special_tokens`, with the tokenizer's own template,
/// truncation and padding. The engine keeps tables of words for each thread, outside the cache's
/// `max_bytes`, and starts worker threads when it is first given 64 KB at once.
///
/// ```no_run
/// use prefix_l1::{Fastokens, PrefixCache};
///
/// let cache = PrefixCache::new(Fastokens::from_file("tokenizer.json")?);
/// let ids = cache.encode("Hello, world!", true)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Fastokens {
    /// With everything that `finish` does taken out.
    engine: fastokens::Tokenizer,
    markers: Markers,
    /// `None` if `engine` will do for plain text.
    copies: Option<Copies<fastokens::Tokenizer>>,
    finish: Finish,
    cuts: Cuts,
}

impl Fastokens {
    /// `o200k_base`, the vocabulary of GPT-4o and later models.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    #[cfg(feature = "tiktoken")]
    pub fn o200k() -> Result<Self, LoadError> {
        Self::from_tiktoken(&crate::Tiktoken::o200k()?)
    }

    /// `o200k_harmony`: the same vocabulary with the special tokens of the gpt-oss models.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    #[cfg(feature = "tiktoken")]
    pub fn o200k_harmony() -> Result<Self, LoadError> {
        Self::from_tiktoken(&crate::Tiktoken::o200k_harmony()?)
    }

    /// `cl100k_base`, the vocabulary of GPT-3.5 and GPT-4.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    #[cfg(feature = "tiktoken")]
    pub fn cl100k() -> Result<Self, LoadError> {
        Self::from_tiktoken(&crate::Tiktoken::cl100k()?)
    }

    /// Loads a `tokenizer.json`, which is UTF-8 with or without a byte-order mark.
    ///
    /// # Errors
    ///
    /// A [`LoadError`] with the path and the cause, if the file is missing or malformed, or the
    /// engine cannot run it.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        load::from_file(path.as_ref(), Self::parse)
    }

    /// Takes the contents of a `tokenizer.json`.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] with the cause, if it is malformed or the engine cannot run it.
    pub fn from_json(json: &str) -> Result<Self, LoadError> {
        load::from_text(json, Self::parse)
    }

    /// Loads a tiktoken rank file, whose lines each hold a token in base64 and its rank. `pattern`
    /// splits text into words, and `special_tokens` come with their ids.
    ///
    /// # Errors
    ///
    /// A [`LoadError`] with the path and the cause, if any of the three is unusable.
    pub fn from_rank_file<S: AsRef<str>>(
        path: impl AsRef<Path>,
        pattern: &str,
        special_tokens: &[(S, u32)],
    ) -> Result<Self, LoadError> {
        load::from_file(path.as_ref(), |file| {
            let ranks = ranks::parse(file)?;
            Self::from_ranks(&ranks, pattern, ranks::special_tokens(special_tokens, &ranks)?)
        })
    }

    /// The vocabulary of a [`Tiktoken`](crate::Tiktoken), such as `Tiktoken::o200k()`, on this engine.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] with the cause, if the engine cannot run it.
    #[cfg(feature = "tiktoken")]
    pub fn from_tiktoken(tiktoken: &crate::Tiktoken) -> Result<Self, LoadError> {
        let (ranks, pattern, special_tokens) = tiktoken.parts();
        Self::from_ranks(&ranks, pattern, special_tokens).map_err(LoadError::Invalid)
    }

    /// The engine, for decoding. It has no template, truncation or padding.
    pub fn engine(&self) -> &fastokens::Tokenizer {
        &self.engine
    }

    fn parse(json: &str) -> Result<Self, Cause> {
        let file: Value = serde_json::from_str(json)?;
        let mut engine = fastokens::Tokenizer::from_json(file.clone())?;
        engine.set_truncation(None);
        engine.set_padding(None);
        let template = |special| Template::learn(|ids| Ok(engine.post_process(ids, special)));
        let mut finish = Finish::of_file(&file, template(false)?, template(true)?)?;
        engine.set_post_processor(None);
        let tokenize = |text: &str| tokenize(&engine, text, AddedTokenPolicy::All).ok();
        let cuts = derive::cuts(&Pipeline::of_file(&file)?, tokenize);
        finish.closed_vocabulary = tokenize(UNKNOWN_WORD).is_none();
        let markers = Markers::of_file(&file, &cuts)?;
        let load = |file| Ok(fastokens::Tokenizer::from_json(file)?);
        let copies = markers.is_any_exposed().then(|| Copies::new(&file, Special::Skipped, load));
        Ok(Self { engine, markers, copies, finish, cuts })
    }

    fn from_ranks(
        ranks: &ranks::Ranks,
        pattern: &str,
        special_tokens: Vec<(String, u32)>,
    ) -> Result<Self, Cause> {
        let names = special_tokens.iter().map(|(name, _)| name.as_str());
        let cuts = ranks::cuts(pattern, names.clone());
        let markers = Markers::unexposed(Joiner::of_special_tokens(names)?);
        let config = TiktokenConfig::new(pattern, special_tokens);
        let engine = fastokens::Tokenizer::from_tiktoken_ranks(ranks, config)?;
        Ok(Self { engine, markers, copies: None, finish: Finish::default(), cuts })
    }

    fn read(&self, text: &str, reading: Reading) -> Result<Vec<u32>, EncodeError> {
        let engine = match &self.copies {
            Some(copies) => copies.get(&self.markers, reading)?,
            None => &self.engine,
        };
        let policy = match reading {
            Reading::Plain => AddedTokenPolicy::SkipSpecial,
            Reading::Ordinary | Reading::OrdinaryLater => AddedTokenPolicy::None,
        };
        tokenize(engine, text, policy)
    }
}

fn tokenize(
    engine: &fastokens::Tokenizer,
    text: &str,
    policy: AddedTokenPolicy,
) -> Result<Vec<u32>, EncodeError> {
    engine
        .encode_with_policy(text, false, policy)
        .map_err(|cause| EncodeError::Engine(cause.into()))
}

impl Tokenizer for Fastokens {
    type Error = EncodeError;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        tokenize(&self.engine, text, AddedTokenPolicy::All)
    }

    forward_to_finish_and_cuts!();

    fn is_fast(&self) -> bool {
        true
    }

    fn tokenize_in_parallel(
        &self,
        pieces: &[Segment<'_>],
    ) -> Option<Result<Vec<Vec<u32>>, EncodeError>> {
        let texts = Vec::from_iter(pieces.iter().map(|piece| piece.text()));
        let is_template = |piece: &Segment<'_>| matches!(piece, Segment::Template(_));
        let policy = if pieces.iter().all(is_template) {
            AddedTokenPolicy::All
        } else if !pieces.iter().any(is_template) && self.copies.is_none() {
            AddedTokenPolicy::SkipSpecial
        } else {
            return None;
        };
        let batch = self.engine.encode_batch_with_policy(&texts, false, policy);
        Some(batch.map_err(|cause| EncodeError::Engine(cause.into())))
    }
}

/// `tokenize_plain` still matches added tokens that the file does not mark as special.
impl PlainTokenizer for Fastokens {
    fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        self.read(text, Reading::Plain)
    }

    fn tokenize_joined(&self, segments: &[Segment<'_>]) -> Result<Vec<u32>, EncodeError> {
        self.markers.joiner.tokenize(segments, |piece| match piece {
            Piece::Template(text) => self.tokenize(text),
            Piece::Ordinary { text, starts_text } => {
                self.read(text, self.markers.ordinary(starts_text))
            }
        })
    }

    fn may_read_added_token(&self, text: &str, range: Range<usize>) -> Option<bool> {
        Some(self.markers.joiner.may_read_marker(text, range))
    }
}

impl fmt::Debug for Fastokens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fastokens").field("mode", &self.mode()).finish_non_exhaustive()
    }
}

//! The tokenizers 0.23 engine.

use std::fmt;
use std::path::Path;

use serde::de::IgnoredAny;
use tokenizers::{
    AddedVocabulary, Encoding, Model as _, ModelWrapper, OffsetReferential, OffsetType,
    PaddingDirection, PaddingStrategy, PostProcessor, PreTokenizer, Token, TruncationDirection,
    TruncationStrategy,
};

use super::finish::{Finish, Padding, Template, Truncation};
use super::schema::{AddedToken, Bpe, Model, Pipeline};
use super::{derive, plain};
use crate::backend::error::Cause;
use crate::backend::load;
use crate::backend::rule::Cuts;
use crate::{EncodeError, LoadError, PlainTokenizer, Tokenizer};

/// A Hugging Face tokenizer on the `tokenizers` 0.23 engine.
///
/// The ids are those of the engine's `encode`, with the tokenizer's own template, truncation and
/// padding.
///
/// ```no_run
/// use prefix_l1::{HuggingFace, PrefixCache};
///
/// let cache = PrefixCache::new(HuggingFace::from_file("tokenizer.json")?);
/// let ids = cache.encode("Hello, world!", true)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct HuggingFace {
    engine: tokenizers::Tokenizer,
    plain: plain::Lazy<Plain>,
    finish: Finish,
    cuts: Cuts,
}

impl HuggingFace {
    /// Loads a `tokenizer.json`, which is UTF-8 with or without a byte-order mark.
    ///
    /// # Errors
    ///
    /// A [`LoadError`] with the path and the cause, if the file is missing or malformed.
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

    /// Takes a tokenizer as it is set up now, added tokens, truncation and padding included.
    /// `HuggingFace::try_from` does the same.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if its template fails or is longer than its truncation allows.
    pub fn new(tokenizer: tokenizers::Tokenizer) -> Result<Self, LoadError> {
        Self::adopt(tokenizer).map_err(LoadError::Invalid)
    }

    /// The engine as it was given, for decoding.
    pub fn engine(&self) -> &tokenizers::Tokenizer {
        &self.engine
    }

    fn parse(json: &str) -> Result<Self, Cause> {
        // Given a file that ends inside its decoder, the engine would panic.
        serde_json::from_str::<IgnoredAny>(json)?;
        Self::adopt(json.parse()?)
    }

    fn adopt(engine: tokenizers::Tokenizer) -> Result<Self, Cause> {
        let finish = finish(&engine)?;
        let mut added_tokens: Vec<_> = engine.get_added_tokens_decoder().into_iter().collect();
        added_tokens.sort_unstable_by_key(|&(id, _)| id);
        let added_tokens = added_tokens.into_iter().map(|(_, token)| AddedToken {
            content: token.content,
            single_word: token.single_word,
            lstrip: token.lstrip,
            rstrip: token.rstrip,
            normalized: token.normalized,
        });
        let cuts = derive::cuts(
            &Pipeline {
                normalizer: &serde_json::to_value(engine.get_normalizer())?,
                pre_tokenizer: &serde_json::to_value(engine.get_pre_tokenizer())?,
                added_tokens: added_tokens.collect(),
                model: model(engine.get_model()),
            },
            |text| tokenize(&engine, text).ok(),
        );
        Ok(Self { engine, plain: plain::Lazy::new(), finish, cuts })
    }
}

/// The engine's stages up to its model, with `added` and `model` in place of its own.
fn tokenize_with(
    engine: &tokenizers::Tokenizer,
    added: &AddedVocabulary,
    model: &ModelWrapper,
    text: &str,
) -> Result<Vec<u32>, Cause> {
    let mut words = added.extract_and_normalize(engine.get_normalizer(), text);
    if let Some(pre_tokenizer) = engine.get_pre_tokenizer() {
        pre_tokenizer.pre_tokenize(&mut words)?;
    }
    let mut ids = Vec::with_capacity(text.len() / 4);
    for (word, _, tokens) in words.get_splits(OffsetReferential::Normalized, OffsetType::None) {
        match tokens {
            Some(tokens) => ids.extend(tokens.iter().map(|token| token.id)),
            None => ids.extend(model.tokenize(word)?.iter().map(|token| token.id)),
        }
    }
    Ok(ids)
}

fn tokenize(engine: &tokenizers::Tokenizer, text: &str) -> Result<Vec<u32>, Cause> {
    tokenize_with(engine, engine.get_added_vocabulary(), engine.get_model(), text)
}

/// The parts of an engine that differ for plain text.
struct Plain {
    added: AddedVocabulary,
    /// `None` if the engine's own will do.
    model: Option<ModelWrapper>,
}

impl Plain {
    fn new(engine: &tokenizers::Tokenizer) -> Result<Self, Cause> {
        let mut added = engine.get_added_vocabulary().clone();
        added.set_encode_special_tokens(true);
        if matches!(engine.get_model(), ModelWrapper::BPE(_)) {
            return Ok(Self { added, model: None });
        }
        let special = added.get_added_tokens_decoder().values().filter(|token| token.special);
        let special = special.map(|token| token.content.as_str()).collect();
        let mut model = serde_json::to_value(engine.get_model())?;
        let changed = !plain::hide(&mut model, &special).is_empty();
        let model = changed.then(|| serde_json::from_value(model)).transpose()?;
        Ok(Self { added, model })
    }
}

fn model(model: &ModelWrapper) -> Model<'_> {
    let is_set = |affix: &Option<String>| affix.as_ref().is_some_and(|affix| !affix.is_empty());
    match model {
        ModelWrapper::BPE(bpe) if bpe.dropout.is_some_and(|rate| rate != 0.0) => Model::Random,
        ModelWrapper::Unigram(unigram) if unigram.alpha.is_some_and(|alpha| alpha != 0.0) => {
            Model::Random
        }
        ModelWrapper::BPE(bpe) => Model::Bpe(Bpe {
            marks_words: is_set(&bpe.continuing_subword_prefix) || is_set(&bpe.end_of_word_suffix),
            ignore_merges: bpe.ignore_merges,
            byte_fallback: bpe.byte_fallback,
            vocabulary: Box::new(|| model.get_vocab().into_keys().collect()),
        }),
        _ => Model::Other,
    }
}

fn finish(engine: &tokenizers::Tokenizer) -> Result<Finish, Cause> {
    Finish {
        truncation: engine.get_truncation().map(|params| Truncation {
            max_length: params.max_length,
            from_left: params.direction == TruncationDirection::Left,
            only_second: params.strategy == TruncationStrategy::OnlySecond,
        }),
        plain: template(engine, false)?,
        special: template(engine, true)?,
        reserved: engine.get_post_processor().map_or(0, |processor| processor.added_tokens(false)),
        padding: engine.get_padding().map(|params| Padding {
            length: match params.strategy {
                PaddingStrategy::Fixed(length) => Some(length),
                PaddingStrategy::BatchLongest => None,
            },
            multiple: params.pad_to_multiple_of,
            on_left: matches!(params.direction, PaddingDirection::Left),
            id: params.pad_id,
        }),
    }
    .checked()
}

fn template(engine: &tokenizers::Tokenizer, add_special_tokens: bool) -> Result<Template, Cause> {
    Template::learn(|ids| {
        let Some(processor) = engine.get_post_processor() else {
            return Ok(ids);
        };
        let tokens = ids.into_iter().map(|id| Token::new(id, String::new(), (0, 0))).collect();
        let wrapped =
            processor.process(Encoding::from_tokens(tokens, 0), None, add_special_tokens)?;
        Ok(wrapped.get_ids().to_vec())
    })
}

impl TryFrom<tokenizers::Tokenizer> for HuggingFace {
    type Error = LoadError;

    fn try_from(tokenizer: tokenizers::Tokenizer) -> Result<Self, LoadError> {
        Self::new(tokenizer)
    }
}

impl Tokenizer for HuggingFace {
    type Error = EncodeError;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        tokenize(&self.engine, text).map_err(EncodeError::Engine)
    }

    forward_to_finish_and_cuts!();

    fn reference_ids(
        &self,
        text: &str,
        add_special_tokens: bool,
    ) -> Option<Result<Vec<u32>, EncodeError>> {
        let encoding = self.engine.encode_fast(text, add_special_tokens);
        Some(encoding.map(|encoding| encoding.get_ids().to_vec()).map_err(EncodeError::Engine))
    }
}

/// Added tokens that are not marked as special are still matched. Unless the model is BPE, the first
/// call copies it.
impl PlainTokenizer for HuggingFace {
    fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        let Plain { added, model } = self.plain.get(|| Plain::new(&self.engine))?;
        let model = model.as_ref().unwrap_or(self.engine.get_model());
        tokenize_with(&self.engine, added, model, text).map_err(EncodeError::Engine)
    }
}

impl fmt::Debug for HuggingFace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HuggingFace").field("mode", &self.mode()).finish_non_exhaustive()
    }
}

//! The tokenizers 0.23 engine.

use std::fmt;
use std::path::Path;

use serde::de::IgnoredAny;
use tokenizers::{
    Encoding, Model as _, ModelWrapper, PaddingDirection, PaddingStrategy, PostProcessor,
    PostProcessorWrapper, Token, TruncationDirection, TruncationStrategy,
};

use super::derive::Cuts;
use super::finish::{Finish, Padding, Template, Truncation};
use super::schema::{AddedToken, Bpe, Model, Pipeline};
use crate::backend::error::Cause;
use crate::{EncodeError, LoadError, Mode, Tokenizer};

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
    /// With everything that `finish` does taken out.
    engine: tokenizers::Tokenizer,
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
        super::from_file(path.as_ref(), Self::parse)
    }

    /// Takes the contents of a `tokenizer.json`.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] with the cause, if it is malformed or the engine cannot run it.
    pub fn from_json(json: &str) -> Result<Self, LoadError> {
        super::from_json(json, Self::parse)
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

    fn parse(json: &str) -> Result<Self, Cause> {
        // Given a file that ends inside its decoder, the engine would panic.
        serde_json::from_str::<IgnoredAny>(json)?;
        Self::adopt(json.parse()?)
    }

    fn adopt(mut engine: tokenizers::Tokenizer) -> Result<Self, Cause> {
        let finish = finish(&engine)?;
        engine
            .with_truncation(None)?
            .with_padding(None)
            .with_post_processor(None::<PostProcessorWrapper>);

        let mut added_tokens: Vec<_> = engine.get_added_tokens_decoder().into_iter().collect();
        added_tokens.sort_unstable_by_key(|&(id, _)| id);
        let added_tokens = added_tokens.into_iter().map(|(_, token)| AddedToken {
            content: token.content,
            single_word: token.single_word,
            lstrip: token.lstrip,
            rstrip: token.rstrip,
            normalized: token.normalized,
        });
        let cuts = Cuts::derive(
            &Pipeline {
                normalizer: &serde_json::to_value(engine.get_normalizer())?,
                pre_tokenizer: &serde_json::to_value(engine.get_pre_tokenizer())?,
                added_tokens: added_tokens.collect(),
                model: model(engine.get_model()),
            },
            |text| tokenize(&engine, text).ok(),
        );
        Ok(Self { engine, finish, cuts })
    }
}

fn tokenize(engine: &tokenizers::Tokenizer, text: &str) -> Result<Vec<u32>, Cause> {
    Ok(engine.encode_fast(text, false)?.get_ids().to_vec())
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
    let special = template(engine, true)?;
    if let Some(truncation) = engine.get_truncation()
        && truncation.max_length < special.added()
    {
        // The engine's subtraction overflows, so it has no answer to agree with.
        let (max_length, added) = (truncation.max_length, special.added());
        return Err(format!(
            "it truncates to {max_length} ids, but its template alone has {added}"
        )
        .into());
    }
    Ok(Finish {
        truncation: engine.get_truncation().map(|params| Truncation {
            max_length: params.max_length,
            from_left: params.direction == TruncationDirection::Left,
            only_second: params.strategy == TruncationStrategy::OnlySecond,
        }),
        plain: template(engine, false)?,
        special,
        padding: engine.get_padding().map(|params| Padding {
            length: match params.strategy {
                PaddingStrategy::Fixed(length) => Some(length),
                PaddingStrategy::BatchLongest => None,
            },
            multiple: params.pad_to_multiple_of,
            on_left: matches!(params.direction, PaddingDirection::Left),
            id: params.pad_id,
        }),
    })
}

/// Learns the template by having the post-processor wrap one id that no vocabulary has.
fn template(engine: &tokenizers::Tokenizer, add_special_tokens: bool) -> Result<Template, Cause> {
    const SEQUENCE: u32 = u32::MAX;
    let mut probe = Encoding::from_tokens(vec![Token::new(SEQUENCE, String::new(), (0, 0))], 0);
    if let Some(processor) = engine.get_post_processor() {
        probe = processor.process(probe, None, add_special_tokens)?;
    }
    Ok(Template(probe.get_ids().split(|&id| id == SEQUENCE).map(<[u32]>::to_vec).collect()))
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

    fn post_process(
        &self,
        ids: &mut Vec<u32>,
        add_special_tokens: bool,
    ) -> Result<(), EncodeError> {
        self.finish.apply(ids, add_special_tokens)
    }

    fn pad_batch(&self, batch: &mut [Vec<u32>]) {
        self.finish.pad_batch(batch);
    }

    fn mode(&self) -> Mode {
        self.cuts.mode()
    }

    #[inline]
    fn is_safe_cut(&self, before: &str, next: char) -> bool {
        self.cuts.is_safe(before, next)
    }
}

impl fmt::Debug for HuggingFace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HuggingFace").field("mode", &self.mode()).finish_non_exhaustive()
    }
}

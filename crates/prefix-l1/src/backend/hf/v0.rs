//! The tokenizers 0.23 engine.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use serde::de::IgnoredAny;
use tokenizers::{
    AddedVocabulary, Encoding, Model as _, ModelWrapper, NormalizerWrapper, OffsetReferential,
    OffsetType, PaddingDirection, PaddingStrategy, PostProcessor, PreTokenizer,
    PreTokenizerWrapper, Token, TruncationDirection, TruncationStrategy,
};

use super::finish::{Finish, Padding, Template, Truncation, UNKNOWN_WORD};
use super::plain::{self, Markers, Reading};
use super::schema::{AddedToken, Bpe, Model, Pipeline};
use super::{derive, vocabulary};
use crate::backend::error::Cause;
use crate::backend::join::Piece;
use crate::backend::load;
use crate::backend::rule::Cuts;
use crate::{EncodeError, LoadError, PlainTokenizer, Segment, Tokenizer};

/// Stands for a word that the model refuses. No vocabulary has this id.
const REFUSED: u32 = u32::MAX;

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
    markers: Markers,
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
            special: token.special,
            single_word: token.single_word,
            lstrip: token.lstrip,
            rstrip: token.rstrip,
            normalized: token.normalized,
        });
        let pipeline = Pipeline {
            normalizer: &serde_json::to_value(engine.get_normalizer())?,
            pre_tokenizer: &serde_json::to_value(engine.get_pre_tokenizer())?,
            added_tokens: added_tokens.collect(),
            model: model(engine.get_model()),
        };
        let cuts = derive::cuts(&pipeline, |text| tokenize(&engine, text).ok());
        let tokens = pipeline.tokens();
        let exposed =
            vocabulary::undivided(&tokens, &cuts).filter(|name| finds(engine.get_model(), name));
        let markers = Markers::new(&pipeline, exposed.map(String::from).collect())?;
        drop(pipeline);
        Ok(Self { engine, markers, plain: plain::Lazy::new(), finish, cuts })
    }

    /// Reads a text as a template if there is no other `reading`.
    fn read(
        &self,
        text: &str,
        reading: Option<Reading>,
        on_refusal: OnRefusal,
    ) -> Result<Vec<u32>, EncodeError> {
        let mut stages = Stages::of(&self.engine);
        if let Some(reading) = reading {
            let plain =
                self.plain.get(reading, || Plain::new(&self.engine, &self.markers, reading))?;
            stages.added = &plain.added;
            stages.pre_tokenizer = plain.pre_tokenizer.as_ref().or(stages.pre_tokenizer);
            stages.model = plain.model.as_ref().unwrap_or(stages.model);
        }
        stages.tokenize(text, on_refusal).map_err(EncodeError::Engine)
    }

    fn read_joined(
        &self,
        segments: &[Segment<'_>],
        on_refusal: OnRefusal,
    ) -> Result<Vec<u32>, EncodeError> {
        self.markers.joiner.tokenize(segments, |piece| match piece {
            Piece::Template(text) => self.read(text, None, on_refusal),
            Piece::Ordinary { text, starts_text } => {
                self.read(text, Some(self.markers.ordinary(starts_text)), on_refusal)
            }
        })
    }
}

/// What becomes of a word that the model refuses.
#[derive(Clone, Copy)]
enum OnRefusal {
    Fail,
    /// It gives [`REFUSED`].
    Mark,
}

/// An engine's stages up to its model.
struct Stages<'a> {
    added: &'a AddedVocabulary,
    normalizer: Option<&'a NormalizerWrapper>,
    pre_tokenizer: Option<&'a PreTokenizerWrapper>,
    model: &'a ModelWrapper,
}

impl<'a> Stages<'a> {
    fn of(engine: &'a tokenizers::Tokenizer) -> Self {
        Self {
            added: engine.get_added_vocabulary(),
            normalizer: engine.get_normalizer(),
            pre_tokenizer: engine.get_pre_tokenizer(),
            model: engine.get_model(),
        }
    }

    fn tokenize(&self, text: &str, on_refusal: OnRefusal) -> Result<Vec<u32>, Cause> {
        let mut words = self.added.extract_and_normalize(self.normalizer, text);
        if let Some(pre_tokenizer) = self.pre_tokenizer {
            pre_tokenizer.pre_tokenize(&mut words)?;
        }
        let mut ids = Vec::with_capacity(text.len() / 4);
        for (word, _, tokens) in words.get_splits(OffsetReferential::Normalized, OffsetType::None) {
            if let Some(tokens) = tokens {
                ids.extend(tokens.iter().map(|token| token.id));
                continue;
            }
            match (self.model.tokenize(word), on_refusal) {
                (Ok(tokens), _) => ids.extend(tokens.iter().map(|token| token.id)),
                (Err(_), OnRefusal::Mark) => ids.push(REFUSED),
                (Err(cause), OnRefusal::Fail) => return Err(cause),
            }
        }
        Ok(ids)
    }
}

fn tokenize(engine: &tokenizers::Tokenizer, text: &str) -> Result<Vec<u32>, Cause> {
    Stages::of(engine).tokenize(text, OnRefusal::Fail)
}

/// The stages of an engine that differ for plain text. `None` is the engine's own.
struct Plain {
    added: AddedVocabulary,
    pre_tokenizer: Option<PreTokenizerWrapper>,
    model: Option<ModelWrapper>,
}

impl Plain {
    fn new(
        engine: &tokenizers::Tokenizer,
        markers: &Markers,
        reading: Reading,
    ) -> Result<Self, Cause> {
        let mut stages = Self { added: AddedVocabulary::new(), pre_tokenizer: None, model: None };
        if reading == Reading::Plain {
            stages.added = engine.get_added_vocabulary().clone();
            stages.added.set_encode_special_tokens(true);
        }
        if reading == Reading::OrdinaryLater {
            let mut pre_tokenizer = serde_json::to_value(engine.get_pre_tokenizer())?;
            plain::never_prepend_first(&mut pre_tokenizer);
            stages.pre_tokenizer = serde_json::from_str(&pre_tokenizer.to_string())?;
        }
        let hidden = markers.hidden(reading);
        if !hidden.is_empty() {
            let mut model = serde_json::to_value(engine.get_model())?;
            vocabulary::hide(&mut model, &hidden);
            stages.model = Some(serde_json::from_value(model)?);
        }
        Ok(stages)
    }
}

/// Whether `model` could give the id of `token` for text that holds it.
fn finds(model: &ModelWrapper, token: &str) -> bool {
    let Some(id) = model.token_to_id(token) else {
        return false;
    };
    match model {
        // Merges that make a token within a word also make it of that text alone.
        ModelWrapper::BPE(bpe) if bpe.dropout.is_none_or(|rate| rate == 0.0) => {
            model.tokenize(token).is_ok_and(|tokens| matches!(&tokens[..], [only] if only.id == id))
        }
        _ => true,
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
        closed_vocabulary: tokenize(engine, UNKNOWN_WORD).is_err(),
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

/// `tokenize_plain` still matches added tokens that are not marked as special. If the model could find
/// an added token in its own vocabulary, the first plain text copies it.
impl PlainTokenizer for HuggingFace {
    fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        self.read(text, Some(Reading::Plain), OnRefusal::Fail)
    }

    fn tokenize_joined(&self, segments: &[Segment<'_>]) -> Result<Vec<u32>, EncodeError> {
        self.read_joined(segments, OnRefusal::Fail)
    }

    fn may_read_added_token(&self, text: &str, range: Range<usize>) -> Option<bool> {
        Some(self.markers.joiner.may_read_marker(text, range))
    }

    fn ids_before_fault(&self, segments: &[Segment<'_>], joined: bool) -> Option<Vec<u32>> {
        let truncation =
            self.finish.truncation.as_ref().filter(|truncation| !truncation.only_second)?;
        let mut ids = Vec::new();
        if joined {
            ids = self.read_joined(segments, OnRefusal::Mark).ok()?;
        } else {
            for segment in segments {
                let reading = matches!(segment, Segment::Plain(_)).then_some(Reading::Plain);
                ids.extend(self.read(segment.text(), reading, OnRefusal::Mark).ok()?);
            }
        }
        if truncation.from_left {
            ids.reverse();
        }
        // The engine stops after the first word that reaches the limit. An added token is no word.
        let added = self.engine.get_added_vocabulary().get_added_tokens_decoder();
        let from = truncation.max_length.saturating_sub(1);
        if let Some(last) = (from..ids.len()).find(|&index| !added.contains_key(&ids[index])) {
            ids.truncate(last + 1);
        }
        if truncation.from_left {
            ids.reverse();
        }
        (!ids.contains(&REFUSED)).then_some(ids)
    }
}

impl fmt::Debug for HuggingFace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HuggingFace").field("mode", &self.mode()).finish_non_exhaustive()
    }
}

//! The tokenizers 1.0 engine.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use serde_json::Value;
use tokenizers_v1::pipeline::{EncodeOptions, Override, PipelineToken, PipelineTokenizer};
use tokenizers_v1::{PaddingDirection, PaddingStrategy, TruncationDirection, TruncationStrategy};

use super::derive;
use super::finish::{Finish, Padding, Template, Truncation, UNKNOWN_WORD};
use super::plain::{Copies, Markers, Reading, Special};
use super::schema::Pipeline;
use crate::backend::error::Cause;
use crate::backend::join::Piece;
use crate::backend::load;
use crate::backend::rule::Cuts;
use crate::{EncodeError, LoadError, PlainTokenizer, Segment, Tokenizer};

static BARE: EncodeOptions = EncodeOptions {
    add_special_tokens: false,
    encode_special_tokens: false,
    padding: Override::Off,
    truncation: Override::Off,
};

static PLAIN: EncodeOptions = EncodeOptions {
    add_special_tokens: false,
    encode_special_tokens: true,
    padding: Override::Off,
    truncation: Override::Off,
};

/// A Hugging Face tokenizer on the much faster `tokenizers` 1.0 engine.
///
/// The ids are those of the engine's `encode`, with the tokenizer's own template, truncation and
/// padding. The engine refuses a few files that 0.23 accepts, such as those with BPE dropout, a
/// byte-level `add_prefix_space`, or a split regex other than those of well-known models.
///
/// ```no_run
/// use prefix_l1::{HuggingFaceV1, PrefixCache};
///
/// let cache = PrefixCache::new(HuggingFaceV1::from_file("tokenizer.json")?);
/// let ids = cache.encode("Hello, world!", true)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct HuggingFaceV1 {
    engine: PipelineTokenizer,
    markers: Markers,
    /// `None` if `engine` will do for all plain text.
    copies: Option<Copies<PipelineTokenizer>>,
    finish: Finish,
    cuts: Cuts,
    /// Its other models take ten times as long.
    is_bpe: bool,
}

impl HuggingFaceV1 {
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

    /// The engine, for decoding.
    pub fn engine(&self) -> &PipelineTokenizer {
        &self.engine
    }

    fn parse(json: &str) -> Result<Self, Cause> {
        // The rule is derived from the stages as written, before the engine rewrites them.
        let written: Value = serde_json::from_str(json)?;
        let mut file = written.clone();
        tokenizers_v1::canonicalize_value(&mut file)?;
        let engine = tokenizers_v1::from_json(&file.to_string())?;
        // The engine loads a split regex that it does not know, and then refuses every text.
        tokenize(&engine, " ", &BARE).or_else(|_| tokenize(&engine, "a", &BARE))?;
        let (normalizer, pre_tokenizer) = (&written["normalizer"], &written["pre_tokenizer"]);
        let cuts = derive::cuts(
            &Pipeline { normalizer, pre_tokenizer, ..Pipeline::of_file(&file)? },
            |text| tokenize(&engine, text, &BARE).ok(),
        );
        let markers = Markers::of_file(&written, &cuts)?;
        let needs_copies = markers.prepends_once() || !markers.skipping_gives(Reading::Ordinary);
        let copies = needs_copies.then(|| Copies::new(&written, Special::Skipped, load));
        let is_bpe = file["model"]["type"] == "BPE";
        Ok(Self { finish: finish(&engine), engine, markers, copies, cuts, is_bpe })
    }

    fn read(&self, text: &str, reading: Reading) -> Result<Vec<u32>, EncodeError> {
        let engine = match &self.copies {
            Some(copies) if !self.markers.skipping_gives(reading) => {
                copies.get(&self.markers, reading)?
            }
            _ => &self.engine,
        };
        tokenize(engine, text, &PLAIN).map_err(EncodeError::Engine)
    }
}

fn load(mut file: Value) -> Result<PipelineTokenizer, Cause> {
    tokenizers_v1::canonicalize_value(&mut file)?;
    tokenizers_v1::from_json(&file.to_string())
}

fn tokenize(
    engine: &PipelineTokenizer,
    text: &str,
    options: &EncodeOptions,
) -> Result<Vec<u32>, Cause> {
    let mut tokens = Vec::with_capacity(text.len().min(256).max(text.len() / 3));
    engine.encode_into(text, options, &mut tokens)?;
    // A token is laid out as its id, so this keeps the allocation and copies nothing.
    Ok(tokens.into_iter().map(PipelineToken::id).collect())
}

fn finish(engine: &PipelineTokenizer) -> Finish {
    let template = &engine.get_post_processor().single;
    let ids = |tokens: &[(PipelineToken, u8)]| tokens.iter().map(|(token, _)| token.id()).collect();
    Finish {
        truncation: engine.get_truncation().map(|params| Truncation {
            max_length: params.max_length,
            from_left: params.direction == TruncationDirection::Left,
            only_second: params.strategy == TruncationStrategy::OnlySecond,
        }),
        plain: Template::default(),
        reserved: template.prefix.len() + template.suffix.len(),
        special: Template(vec![ids(&template.prefix), ids(&template.suffix)]),
        padding: engine.get_padding().map(|params| Padding {
            length: match params.strategy {
                PaddingStrategy::Fixed(length) => Some(length),
                PaddingStrategy::BatchLongest => None,
            },
            multiple: params.pad_to_multiple_of,
            on_left: matches!(params.direction, PaddingDirection::Left),
            id: params.pad_id,
        }),
        closed_vocabulary: tokenize(engine, UNKNOWN_WORD, &BARE).is_err(),
    }
}

impl Tokenizer for HuggingFaceV1 {
    type Error = EncodeError;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        tokenize(&self.engine, text, &BARE).map_err(EncodeError::Engine)
    }

    forward_to_finish_and_cuts!();

    fn reference_ids(
        &self,
        text: &str,
        add_special_tokens: bool,
    ) -> Option<Result<Vec<u32>, EncodeError>> {
        let options = EncodeOptions { add_special_tokens, ..EncodeOptions::default() };
        let batch = self.engine.encode(text, &options).wait().map_err(EncodeError::Engine);
        Some(batch.map(|batch| batch.iter().flat_map(|one| one.ids()).map(|id| id.id()).collect()))
    }

    fn is_fast(&self) -> bool {
        self.is_bpe
    }
}

/// `tokenize_plain` still matches added tokens that are not marked as special. Plain text can take a
/// second engine, which is built when it is first needed.
impl PlainTokenizer for HuggingFaceV1 {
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

impl fmt::Debug for HuggingFaceV1 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HuggingFaceV1").field("mode", &self.mode()).finish_non_exhaustive()
    }
}

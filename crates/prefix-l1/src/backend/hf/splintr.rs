//! The splintr engine.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use serde_json::{Value, json};
use splintr::{AnyTokenizer, Backend};

use super::finish::{Finish, Template};
use super::plain::{Copies, Markers, Reading, Special};
use super::schema::{self, Model, Normalizer, Pipeline, PreTokenizer};
use super::{derive, vocabulary};
use crate::backend::error::Cause;
use crate::backend::join::Piece;
use crate::backend::load;
use crate::backend::rule::Cuts;
use crate::{EncodeError, LoadError, PlainTokenizer, Segment, Tokenizer};

/// A Hugging Face tokenizer on the `splintr` engine, the fastest for WordPiece and Unigram models.
///
/// The ids are those of the engine's `encode`, with the file's truncation and padding, which the
/// engine itself leaves out. A file that needs anything else that the engine would ignore is refused:
/// dropout, an added token that matches only a whole word or only after normalization, WordPiece with
/// stages other than BERT's, BERT's normalizer with another model, or a byte-level Unigram.
///
/// ```no_run
/// use prefix_l1::{PrefixCache, Splintr};
///
/// let cache = PrefixCache::new(Splintr::from_file("tokenizer.json")?);
/// let ids = cache.encode("Hello, world!", true)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Splintr {
    engine: AnyTokenizer,
    markers: Markers,
    copies: Copies<AnyTokenizer>,
    finish: Finish,
    cuts: Cuts,
}

impl Splintr {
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
    pub fn engine(&self) -> &AnyTokenizer {
        &self.engine
    }

    fn parse(json: &str) -> Result<Self, Cause> {
        let mut file: Value = serde_json::from_str(json)?;
        let mut engine = splintr::from_json_bytes(json.as_bytes())?;
        let pipeline = Pipeline::of_file(&file)?;
        refuse_what_is_ignored(&pipeline, engine.backend())?;
        let normalizes = pipeline.normalizes();
        let cuts = derive::cuts(&pipeline, |text| Some(engine.encode_raw(text)));
        let mut exposed = vocabulary::exposed(&file["model"], &pipeline.tokens(), &cuts);
        // Its Unigram knows the unknown token by name, and without one drops what it does not know.
        exposed.retain(|token| !token.eq_ignore_ascii_case("<unk>"));
        let markers = Markers::new(&pipeline, exposed)?;
        drop(pipeline);
        // Told of no normalizer, its WordPiece would still clean the text and split Chinese.
        if matches!(engine.backend(), Backend::WordPiece(_)) && !normalizes {
            file["normalizer"] = json!({
                "type": "BertNormalizer", "clean_text": false, "handle_chinese_chars": false,
                "strip_accents": false, "lowercase": false,
            });
            engine = load(file.clone())?;
        }
        let special = Template::learn(|ids| Ok(engine.policy().apply_single(ids)))?;
        let finish = Finish::of_file(&file, Template::default(), special)?;
        Ok(Self {
            engine,
            markers,
            copies: Copies::new(&file, Special::Dropped, load),
            finish,
            cuts,
        })
    }

    fn read(&self, text: &str, reading: Reading) -> Result<Vec<u32>, EncodeError> {
        // Without special tokens, it may have no added tokens left.
        let is_plain = reading == Reading::Ordinary && self.markers.skipping_gives(reading);
        let reading = if is_plain { Reading::Plain } else { reading };
        Ok(self.copies.get(&self.markers, reading)?.encode_raw(text))
    }
}

fn load(file: Value) -> Result<AnyTokenizer, Cause> {
    Ok(splintr::from_json_bytes(file.to_string().as_bytes())?)
}

fn refuse_what_is_ignored(pipeline: &Pipeline<'_>, backend: &Backend) -> Result<(), Cause> {
    if matches!(pipeline.model, Model::Random) {
        return Err("splintr has no dropout".into());
    }
    let (ignores_normalizer, ignores_pre_tokenizer) = match backend {
        Backend::WordPiece(_) => {
            let normalizers = schema::stages(pipeline.normalizer);
            let pre_tokenizers = schema::stages(pipeline.pre_tokenizer);
            (
                !matches!(normalizers.as_deref(), Some([] | [Normalizer::Bert { .. }])),
                !matches!(pre_tokenizers.as_deref(), Some([PreTokenizer::Bert])),
            )
        }
        _ => (
            schema::has_stage(pipeline.normalizer, &|stage| {
                stage["type"] == "BertNormalizer"
                    && (stage["clean_text"] != false || stage["handle_chinese_chars"] != false)
            }),
            matches!(backend, Backend::Unigram(_))
                && schema::has_stage(pipeline.pre_tokenizer, &|stage| stage["type"] == "ByteLevel"),
        ),
    };
    for (ignored, name, stage) in [
        (ignores_normalizer, "normalizer", pipeline.normalizer),
        (ignores_pre_tokenizer, "pre-tokenizer", pipeline.pre_tokenizer),
    ] {
        if ignored {
            let stage = schema::describe(stage);
            return Err(format!("splintr cannot run this model with the {name} {stage}").into());
        }
    }
    let mut tokens = pipeline.added_tokens.iter();
    match tokens.find(|token| token.single_word || token.normalized && pipeline.normalizes()) {
        Some(token) => {
            Err(format!("splintr cannot match the added token {:?}", token.content).into())
        }
        None => Ok(()),
    }
}

impl Tokenizer for Splintr {
    type Error = EncodeError;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        Ok(self.engine.encode_raw(text))
    }

    forward_to_finish_and_cuts!();

    fn is_fast(&self) -> bool {
        true
    }
}

/// `tokenize_plain` still matches added tokens that the file does not mark as special. The first call
/// builds a second engine.
impl PlainTokenizer for Splintr {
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

impl fmt::Debug for Splintr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Splintr").field("mode", &self.mode()).finish_non_exhaustive()
    }
}

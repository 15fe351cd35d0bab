//! The splintr engine.

use std::fmt;
use std::path::Path;

use serde_json::Value;
use splintr::AnyTokenizer;

use super::finish::{Finish, Template};
use super::schema::{Model, Pipeline};
use super::{derive, plain};
use crate::backend::error::Cause;
use crate::backend::load;
use crate::backend::rule::Cuts;
use crate::{EncodeError, LoadError, PlainTokenizer, Tokenizer};

/// A Hugging Face tokenizer on the `splintr` engine, the fastest for WordPiece and Unigram models.
///
/// The ids are those of the engine's `encode`, with the file's truncation and padding, which the
/// engine itself leaves out. A file that needs anything else that the engine would ignore is refused:
/// dropout, or an added token that matches only a whole word or only after normalization.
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
    /// The file without its special tokens, and the engine that is made of it.
    plain: (String, plain::Lazy<AnyTokenizer>),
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
        let engine = splintr::from_json_bytes(json.as_bytes())?;
        let pipeline = Pipeline::of_file(&file)?;
        refuse_what_is_ignored(&pipeline)?;
        let cuts = derive::cuts(&pipeline, |text| Some(engine.encode_raw(text)));
        drop(pipeline);
        let special = Template::learn(|ids| Ok(engine.policy().apply_single(ids)))?;
        let finish = Finish::of_file(&file, Template::default(), special)?;
        plain::hide_in_file(&mut file, true);
        Ok(Self { engine, plain: (file.to_string(), plain::Lazy::new()), finish, cuts })
    }
}

fn refuse_what_is_ignored(pipeline: &Pipeline<'_>) -> Result<(), Cause> {
    if matches!(pipeline.model, Model::Random) {
        return Err("splintr has no dropout".into());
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

/// Added tokens that the file does not mark as special are still matched. The first call builds a
/// second engine.
impl PlainTokenizer for Splintr {
    fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        let (json, engine) = &self.plain;
        Ok(engine.get(|| Ok(splintr::from_json_bytes(json.as_bytes())?))?.encode_raw(text))
    }
}

impl fmt::Debug for Splintr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Splintr").field("mode", &self.mode()).finish_non_exhaustive()
    }
}

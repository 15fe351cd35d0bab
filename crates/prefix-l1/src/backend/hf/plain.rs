//! Copies of an engine that keep added tokens out of plain text.

use std::sync::OnceLock;

use foldhash::HashSet;
use serde_json::Value;

use super::schema::Pipeline;
use super::vocabulary;
use crate::EncodeError;
use crate::backend::error::Cause;
use crate::backend::join::{Joiner, Token, Unspelled};
use crate::backend::rule::Cuts;

/// What a copy is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// No special token is read.
    Plain,
    /// No added token is read.
    Ordinary,
    /// The same, for a piece that follows an added token.
    OrdinaryLater,
}

/// The added tokens of a pipeline, and what it takes to keep them out of plain text.
pub(super) struct Markers {
    pub(super) joiner: Joiner,
    /// See [`vocabulary`].
    exposed: HashSet<String>,
    exposes_special: bool,
    all_special: bool,
    /// Whether the pipeline puts a space before the first piece of a text, and not before the others.
    prepends_once: bool,
}

impl Markers {
    pub(super) fn new(pipeline: &Pipeline<'_>, exposed: HashSet<String>) -> Result<Self, Cause> {
        let tokens = pipeline.tokens();
        let is_normalized = |token: &Token| token.normalized && token.is_marker();
        let unspelled = Unspelled {
            in_vocabulary: !exposed.is_empty(),
            normalized: pipeline.normalizes() && tokens.iter().any(is_normalized),
        };
        Ok(Self {
            exposes_special: tokens
                .iter()
                .any(|token| token.special && exposed.contains(&token.content)),
            all_special: tokens.iter().all(|token| token.special),
            joiner: Joiner::new(tokens, unspelled)?,
            exposed,
            prepends_once: never_prepend_first(&mut pipeline.pre_tokenizer.clone()),
        })
    }

    /// For special tokens that are not in the model's vocabulary.
    pub(super) fn unexposed(joiner: Joiner) -> Self {
        Self {
            joiner,
            exposed: HashSet::default(),
            exposes_special: false,
            all_special: true,
            prepends_once: false,
        }
    }

    pub(super) fn of_file(file: &Value, cuts: &Cuts) -> Result<Self, Cause> {
        let pipeline = Pipeline::of_file(file)?;
        Self::new(&pipeline, vocabulary::exposed(&file["model"], &pipeline.tokens(), cuts))
    }

    /// The reading for ordinary text that does, or does not, start a text.
    pub(super) fn ordinary(&self, starts_text: bool) -> Reading {
        if self.prepends_once && !starts_text { Reading::OrdinaryLater } else { Reading::Ordinary }
    }

    /// The tokens that the model must not find in this `reading`.
    pub(super) fn hidden(&self, reading: Reading) -> HashSet<&str> {
        let tokens = self.joiner.tokens().iter();
        let barred = tokens.filter(|token| token.special || reading != Reading::Plain);
        let names = barred.map(|token| token.content.as_str());
        names.filter(|&name| self.exposed.contains(name)).collect()
    }

    /// Whether an engine that is told to pass over its special tokens gives this `reading`.
    pub(super) fn skipping_gives(&self, reading: Reading) -> bool {
        match reading {
            Reading::Plain => !self.exposes_special,
            Reading::Ordinary => !self.exposes_special && self.all_special,
            Reading::OrdinaryLater => false,
        }
    }

    pub(super) fn is_any_exposed(&self) -> bool {
        !self.exposed.is_empty()
    }

    pub(super) fn prepends_once(&self) -> bool {
        self.prepends_once
    }
}

/// Makes each stage of `pre_tokenizer` that prepends only at the start of a text never do so, and says
/// whether there was one.
pub(super) fn never_prepend_first(pre_tokenizer: &mut Value) -> bool {
    if let Some(Value::Array(stages)) = pre_tokenizer.get_mut("pretokenizers") {
        return stages.iter_mut().map(never_prepend_first).filter(|&changed| changed).count() > 0;
    }
    let changes = pre_tokenizer["prepend_scheme"] == "first";
    if changes {
        pre_tokenizer["prepend_scheme"] = "never".into();
    }
    changes
}

/// One value for each reading. It is built when it is first needed, because it can be a second model.
pub(super) struct Lazy<T>([OnceLock<Result<T, String>>; 3]);

impl<T> Lazy<T> {
    pub(super) fn new() -> Self {
        Self([const { OnceLock::new() }; 3])
    }

    pub(super) fn get(
        &self,
        reading: Reading,
        build: impl FnOnce() -> Result<T, Cause>,
    ) -> Result<&T, EncodeError> {
        let built =
            self.0[reading as usize].get_or_init(|| build().map_err(|cause| cause.to_string()));
        built.as_ref().map_err(|cause| EncodeError::Engine(cause.as_str().into()))
    }
}

/// How an engine is kept from reading special tokens.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Special {
    /// It is told to pass over them. They stay in its file, because it may number added tokens in turn.
    Skipped,
    /// They are taken out of its file.
    Dropped,
}

/// A `tokenizer.json`, and the engines that are made of it for plain text.
pub(super) struct Copies<E> {
    json: String,
    special: Special,
    load: fn(Value) -> Result<E, Cause>,
    engines: Lazy<E>,
}

impl<E> Copies<E> {
    pub(super) fn new(file: &Value, special: Special, load: fn(Value) -> Result<E, Cause>) -> Self {
        Self { json: file.to_string(), special, load, engines: Lazy::new() }
    }

    pub(super) fn get(&self, markers: &Markers, reading: Reading) -> Result<&E, EncodeError> {
        self.engines.get(reading, || {
            let mut file: Value = serde_json::from_str(&self.json)?;
            let hidden = markers.hidden(reading);
            vocabulary::hide(&mut file["model"], &hidden);
            let stays = |token: &Value| match self.special {
                Special::Skipped => {
                    token["content"].as_str().is_none_or(|name| !hidden.contains(name))
                }
                Special::Dropped => token["special"] != true,
            };
            if let Some(Value::Array(tokens)) = file.get_mut("added_tokens") {
                tokens.retain(|token| reading == Reading::Plain && stays(token));
            }
            if reading == Reading::OrdinaryLater {
                never_prepend_first(&mut file["pre_tokenizer"]);
            }
            for finishing in ["post_processor", "truncation", "padding"] {
                file[finishing] = Value::Null;
            }
            (self.load)(file)
        })
    }
}

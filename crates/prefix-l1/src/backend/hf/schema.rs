//! The parts of a `tokenizer.json` that decide where a text may be cut. A stage that is not listed
//! here is unknown, and rules out L1.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::backend::join::Token;

/// A pipeline, as an engine or a file describes it.
pub(super) struct Pipeline<'a> {
    pub(super) normalizer: &'a Value,
    pub(super) pre_tokenizer: &'a Value,
    pub(super) added_tokens: Vec<AddedToken>,
    pub(super) model: Model<'a>,
}

impl<'a> Pipeline<'a> {
    pub(super) fn of_file(file: &'a Value) -> serde_json::Result<Self> {
        Ok(Self {
            normalizer: &file["normalizer"],
            pre_tokenizer: &file["pre_tokenizer"],
            added_tokens: Option::deserialize(&file["added_tokens"])?.unwrap_or_default(),
            model: Model::of_file(&file["model"]),
        })
    }

    pub(super) fn tokens(&self) -> Vec<Token> {
        let token = |token: &AddedToken| Token {
            content: token.content.clone(),
            special: token.special,
            single_word: token.single_word,
            lstrip: token.lstrip,
            rstrip: token.rstrip,
            normalized: token.normalized,
        };
        self.added_tokens.iter().map(token).collect()
    }

    /// Whether it has a normalizer that is not an empty sequence.
    pub(super) fn normalizes(&self) -> bool {
        stages::<Normalizer>(self.normalizer).is_none_or(|stages| !stages.is_empty())
    }
}

#[derive(Deserialize)]
pub(super) struct AddedToken {
    pub(super) content: String,
    #[serde(default)]
    pub(super) special: bool,
    pub(super) single_word: bool,
    pub(super) lstrip: bool,
    pub(super) rstrip: bool,
    pub(super) normalized: bool,
}

pub(super) enum Model<'a> {
    /// BPE dropout or Unigram sampling.
    Random,
    Bpe(Bpe<'a>),
    /// Any other model. Each treats the pre-tokenizer's pieces one by one.
    Other,
}

impl<'a> Model<'a> {
    fn of_file(model: &'a Value) -> Self {
        let is_set = |affix: &str| model[affix].as_str().is_some_and(|affix| !affix.is_empty());
        if model["dropout"].as_f64().is_some_and(|rate| rate != 0.0) {
            Self::Random
        } else if model.get("merges").is_some() && model["byte_level"] != true {
            let tokens = || model["vocab"].as_object().into_iter().flat_map(|vocab| vocab.keys());
            Self::Bpe(Bpe {
                marks_words: is_set("continuing_subword_prefix") || is_set("end_of_word_suffix"),
                ignore_merges: model["ignore_merges"] == true,
                byte_fallback: model["byte_fallback"] == true,
                vocabulary: Box::new(move || tokens().cloned().collect()),
            })
        } else {
            Self::Other
        }
    }
}

pub(super) struct Bpe<'a> {
    /// Whether it has a `continuing_subword_prefix` or an `end_of_word_suffix`.
    pub(super) marks_words: bool,
    pub(super) ignore_merges: bool,
    pub(super) byte_fallback: bool,
    /// Lists the tokens. Few pipelines need them.
    pub(super) vocabulary: Box<dyn Fn() -> Vec<String> + 'a>,
}

#[derive(Deserialize)]
#[serde(tag = "type")]
pub(super) enum Normalizer {
    #[serde(rename = "NFC")]
    Nfc,
    #[serde(rename = "BertNormalizer")]
    Bert {
        handle_chinese_chars: bool,
    },
    Precompiled,
    Strip,
    Prepend {
        prepend: String,
    },
    Replace {
        pattern: Pattern,
        content: String,
    },
}

#[derive(Deserialize)]
#[serde(tag = "type")]
pub(super) enum PreTokenizer {
    ByteLevel {
        #[serde(default = "yes")]
        use_regex: bool,
    },
    Split {
        pattern: Pattern,
        behavior: Behavior,
        invert: bool,
    },
    #[serde(rename = "BertPreTokenizer")]
    Bert,
    Digits,
    WhitespaceSplit,
    Metaspace {
        replacement: char,
        #[serde(default = "yes")]
        split: bool,
    },
}

#[derive(Deserialize)]
pub(super) enum Pattern {
    String(String),
    Regex(String),
}

#[derive(Deserialize)]
pub(super) enum Behavior {
    Isolated,
    MergedWithPrevious,
    Removed,
}

fn yes() -> bool {
    true
}

/// The stages of a normalizer or pre-tokenizer, with sequences flattened. `None` if any is unknown.
pub(super) fn stages<T: DeserializeOwned>(config: &Value) -> Option<Vec<T>> {
    if config.is_null() {
        return Some(Vec::new());
    }
    let Some(members) = members(config) else {
        return T::deserialize(config).ok().map(|stage| vec![stage]);
    };
    let nested: Option<Vec<Vec<T>>> = members.iter().map(stages).collect();
    Some(nested?.into_iter().flatten().collect())
}

/// Names the stages of a normalizer or pre-tokenizer, for a [`Reason`](crate::Reason).
pub(super) fn describe(config: &Value) -> String {
    match (members(config), config["type"].as_str(), config.get("pattern")) {
        (Some(members), ..) => {
            format!("[{}]", members.iter().map(describe).collect::<Vec<_>>().join(", "))
        }
        (None, Some(name), Some(pattern)) => format!("{name} {pattern}"),
        (None, Some(name), None) => name.to_owned(),
        (None, None, _) => config.to_string(),
    }
}

/// Whether any stage of a normalizer or pre-tokenizer passes `test`.
pub(super) fn has_stage(config: &Value, test: &impl Fn(&Value) -> bool) -> bool {
    match members(config) {
        Some(members) => members.iter().any(|member| has_stage(member, test)),
        None => test(config),
    }
}

fn members(config: &Value) -> Option<&Vec<Value>> {
    let list = config.get("normalizers").or(config.get("pretokenizers"))?;
    list.as_array().filter(|_| config["type"] == "Sequence")
}

//! Keeping special tokens out of plain text.
//!
//! An engine can be told not to look for its special tokens. But a model that looks text up in its
//! vocabulary still finds them there: T5's Unigram reads `</s>` as the id that ends a text. So plain
//! text goes through a copy of such a model in which they have names that no text spells.

use std::sync::OnceLock;

use foldhash::HashSet;
use serde_json::Value;

use crate::EncodeError;
use crate::backend::error::Cause;

/// Renames the `special` tokens in the vocabulary of `model`, and returns those that it found.
/// It leaves alone single characters, which have no other spelling, an unknown token that the model
/// knows by name, and BPE, whose usual splits cut a special token apart before the model sees it.
pub(super) fn hide<'a>(model: &mut Value, special: &HashSet<&'a str>) -> HashSet<&'a str> {
    let mut hidden = HashSet::default();
    if model.get("merges").is_some() {
        return hidden;
    }
    let unknown = model["unk_token"].clone();
    let mut rename = |token: &str| {
        let token = special.get(token).filter(|t| t.chars().nth(1).is_some() && unknown != ***t)?;
        hidden.insert(*token);
        // Every pre-tokenizer that finds words splits at the space or rewrites it.
        Some(format!("\u{10ffff} {token}"))
    };
    match model.get_mut("vocab") {
        Some(Value::Array(pieces)) => {
            for piece in pieces.iter_mut().filter_map(|piece| piece.get_mut(0)) {
                if let Some(name) = piece.as_str().and_then(&mut rename) {
                    *piece = name.into();
                }
            }
        }
        Some(Value::Object(ids)) => {
            for &token in special {
                if ids.contains_key(token)
                    && let Some(name) = rename(token)
                    && let Some(id) = ids.remove(token)
                {
                    ids.insert(name, id);
                }
            }
        }
        _ => {}
    }
    hidden
}

/// Hides the special tokens of a whole `tokenizer.json`, and says whether its model had any. Those
/// also stop being added tokens. The others do only if `drop_all`.
pub(super) fn hide_in_file(file: &mut Value, drop_all: bool) -> bool {
    let added = file["added_tokens"].as_array().cloned().unwrap_or_default();
    let special = added.iter().filter(|token| token["special"] == true);
    let special = special.filter_map(|token| token["content"].as_str()).collect();
    let hidden = hide(&mut file["model"], &special);
    let dropped = if drop_all { &special } else { &hidden };
    let kept = |token: &&Value| token["content"].as_str().is_none_or(|t| !dropped.contains(t));
    file["added_tokens"] = added.iter().filter(kept).cloned().collect();
    file["post_processor"] = Value::Null;
    !hidden.is_empty()
}

/// What reads plain text. It is built when it is first needed, because it can be a second model.
pub(super) struct Lazy<T>(OnceLock<Result<T, String>>);

impl<T> Lazy<T> {
    pub(super) fn new() -> Self {
        Self(OnceLock::new())
    }

    pub(super) fn get(&self, build: impl FnOnce() -> Result<T, Cause>) -> Result<&T, EncodeError> {
        let built = self.0.get_or_init(|| build().map_err(|cause| cause.to_string()));
        built.as_ref().map_err(|cause| EncodeError::Engine(cause.as_str().into()))
    }
}

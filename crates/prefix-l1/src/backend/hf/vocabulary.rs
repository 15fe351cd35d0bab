//! Added tokens that a model could also find in its own vocabulary.
//!
//! An engine can be told not to look for its added tokens. But a model that looks text up still finds
//! them: T5's Unigram reads `</s>` as the id that ends a text. Such a token is *exposed*, and plain text
//! goes through a copy of the model in which it has a name that no text spells.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::RandomState;
use serde_json::Value;

use crate::backend::join::Token;
use crate::backend::rule::Cuts;

/// The markers among `tokens` that could reach the model in one piece. A single character is not among
/// them, because it has no other spelling.
pub(super) fn undivided<'a>(tokens: &'a [Token], cuts: &Cuts) -> impl Iterator<Item = &'a str> {
    let markers = tokens.iter().filter(|token| token.is_marker());
    let names = markers.map(|token| token.content.as_str());
    names.filter(|name| name.chars().nth(1).is_some() && !cuts.divides(name))
}

/// Those of `tokens` that the `model` of a file exposes.
pub(super) fn exposed(model: &Value, tokens: &[Token], cuts: &Cuts) -> HashSet<String> {
    let mut names: HashSet<&str> = undivided(tokens, cuts).collect();
    if let Some(unknown) = model["unk_token"].as_str() {
        names.remove(unknown);
    }
    let mut exposed: HashSet<String> = match &model["vocab"] {
        Value::Array(pieces) => {
            let pieces = pieces.iter().filter_map(|piece| piece[0].as_str());
            pieces.filter(|piece| names.contains(piece)).map(String::from).collect()
        }
        vocab => {
            names.into_iter().filter(|name| vocab.get(name).is_some()).map(String::from).collect()
        }
    };
    if let Some(merges) = model["merges"].as_array()
        && model["ignore_merges"] != true
        && !exposed.is_empty()
    {
        let prefix = subword_prefix(model);
        let merged = merges.iter().filter_map(|merge| Some(merged(halves(merge)?, &prefix)));
        exposed = merged.filter(|token| exposed.contains(token)).collect();
    }
    exposed
}

/// Renames `tokens` in the vocabulary of `model`, and drops the merges that make or use them. It leaves
/// alone an unknown token that the model knows by name.
pub(super) fn hide(model: &mut Value, tokens: &HashSet<&str>) {
    let mut tokens = tokens.clone();
    if let Some(unknown) = model["unk_token"].as_str() {
        tokens.remove(unknown);
    }
    // A pipeline with no pre-tokenizer would let any name through that a user could guess.
    let secret = RandomState::default().hash_one(());
    let rename = |token: &str| format!("\u{10ffff} {secret:x} {token}");
    match model.get_mut("vocab") {
        Some(Value::Array(pieces)) => {
            for piece in pieces.iter_mut().filter_map(|piece| piece.get_mut(0)) {
                if let Some(token) = piece.as_str().filter(|token| tokens.contains(token)) {
                    *piece = rename(token).into();
                }
            }
        }
        Some(Value::Object(ids)) => {
            for &token in &tokens {
                if let Some(id) = ids.remove(token) {
                    ids.insert(rename(token), id);
                }
            }
        }
        _ => {}
    }
    let prefix = subword_prefix(model);
    if let Some(Value::Array(merges)) = model.get_mut("merges") {
        let is_hidden = |(left, right): (&str, &str)| {
            [left, right, &merged((left, right), &prefix)].iter().any(|part| tokens.contains(part))
        };
        merges.retain(|merge| !halves(merge).is_some_and(is_hidden));
    }
}

fn subword_prefix(model: &Value) -> String {
    model["continuing_subword_prefix"].as_str().unwrap_or_default().into()
}

/// A file holds a merge as a pair, or as one string with a space in it.
fn halves(merge: &Value) -> Option<(&str, &str)> {
    match merge {
        Value::String(both) => both.split_once(' '),
        pair => pair[0].as_str().zip(pair[1].as_str()),
    }
}

fn merged((left, right): (&str, &str), subword_prefix: &str) -> String {
    [left, right.strip_prefix(subword_prefix).unwrap_or(right)].concat()
}

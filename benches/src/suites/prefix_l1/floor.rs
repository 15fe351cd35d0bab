//! The floor: compare a prefix that is known in advance, copy its ids, and tokenize the rest.

use std::sync::Arc;

use anyhow::{Result, ensure};

use super::engine::Engine;

/// A text, with what it shares with earlier ones.
pub(super) struct Request {
    pub(super) text: String,
    pub(super) known: Option<Arc<Known>>,
}

/// A start of a text, and its ids.
pub(super) struct Known {
    text: String,
    ids: Vec<u32>,
    /// Where tokenizing resumes, and how many of the ids from there are known already.
    resume: (usize, usize),
}

impl Request {
    /// A text that starts like no other.
    pub(super) fn fresh(text: String) -> Self {
        Self { text, known: None }
    }

    /// What is known to a text that goes on from this one: all up to its last safe cut.
    pub(super) fn as_prefix(&self, engine: &Engine) -> Result<Option<Arc<Known>>> {
        let text = &self.text;
        let mut cuts = text.char_indices().rev().filter(|&(cut, _)| cut > 0);
        let Some((cut, _)) =
            cuts.find(|&(cut, next)| engine.backend.is_safe_cut(&text[..cut], next))
        else {
            return Ok(None);
        };
        let lead = text.floor_char_boundary(cut - 1);
        Ok(Some(Arc::new(Known {
            text: text[..cut].into(),
            ids: encode(&engine.reference, self.known.as_deref(), &text[..cut])?,
            resume: (lead, (engine.reference)(&text[lead..cut])?.len()),
        })))
    }

    /// A text that will come again unchanged.
    pub(super) fn repeated(engine: &Engine, text: String) -> Result<Self> {
        let known = Known { text: text.clone(), ids: (engine.reference)(&text)?, resume: (0, 0) };
        Ok(Self { text, known: Some(Arc::new(known)) })
    }
}

impl Known {
    pub(super) fn ids(&self) -> &[u32] {
        &self.ids
    }
}

/// The ids of `text`, which starts with `known`.
pub(super) fn encode(
    tokenize: impl Fn(&str) -> Result<Vec<u32>>,
    known: Option<&Known>,
    text: &str,
) -> Result<Vec<u32>> {
    let Some(known) = known else {
        return tokenize(text);
    };
    ensure!(text.starts_with(&known.text), "the text lacks its prefix");
    if text.len() == known.text.len() {
        return Ok(known.ids.clone());
    }
    let (lead, skip) = known.resume;
    Ok([&known.ids, &tokenize(&text[lead..])?[skip..]].concat())
}

//! The text that requests are made of.

use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;
use serde::Deserialize;

use crate::input;

/// The scripts that are measured besides English, each with its code in `udhr.jsonl`.
pub(super) const SCRIPTS: [(&str, &str); 4] =
    [("Chinese", "cmn_hans"), ("Thai", "tha"), ("Hindi", "hin"), ("Russian", "rus")];

pub(super) struct Corpus {
    pub(super) name: &'static str,
    /// English system prompts.
    pub(super) prose: Pool,
    pub(super) questions: Pool,
    pub(super) answers: Pool,
    /// Function schemas in JSON, one a line.
    pub(super) tools: Pool,
    /// Lines of programs.
    pub(super) code: Pool,
    /// In the order of [`SCRIPTS`].
    pub(super) scripts: Vec<Pool>,
}

impl Corpus {
    /// Reads `data/prompts`.
    pub(super) fn read(data: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Translation {
            lang: String,
            text: String,
        }

        let path = |name| data.join(format!("prompts/{name}.jsonl"));
        let pool = |text, name| {
            Pool::new(text).with_context(|| format!("{}: no text", path(name).display()))
        };
        let texts = |name| pool(input::texts(&path(name))?.rows.join("\n"), name);
        let translations = input::json_lines::<Translation>(&path("udhr"))?.rows;
        let script = |(_, code): &(&str, &str)| {
            let found = translations.iter().find(|row| row.lang == *code);
            let found = found.with_context(|| format!("{}: no {code}", path("udhr").display()))?;
            pool(found.text.clone(), "udhr")
        };
        let answers = texts("conversations")?;
        let fenced = answers.0.split("```").skip(1).step_by(2);
        Ok(Self {
            name: "real",
            code: pool(fenced.collect(), "conversations")?,
            prose: texts("prompts")?,
            questions: texts("questions")?,
            answers,
            tools: texts("tools")?,
            scripts: SCRIPTS.iter().map(script).collect::<Result<_>>()?,
        })
    }
}

/// A text to take passages from, read as a ring.
pub(super) struct Pool(String);

impl Pool {
    /// `None` if `text` is empty.
    pub(super) fn new(text: String) -> Option<Self> {
        (!text.is_empty()).then_some(Self(text))
    }

    /// `bytes` of text from a random place, or as much less as ends on a whole character.
    pub(super) fn passage(&self, rng: &mut Rng, bytes: usize) -> String {
        let mut rest = &self.0[self.0.floor_char_boundary(rng.usize(..self.0.len()))..];
        let mut passage = String::with_capacity(bytes);
        while rest.len() < bytes - passage.len() {
            passage += rest;
            rest = &self.0;
        }
        let end = rest.floor_char_boundary(bytes - passage.len());
        passage + &rest[..end]
    }

    /// Like [`passage`](Self::passage), but a few words at a time from all over the pool, so that it
    /// has no passage in common with another.
    pub(super) fn scrambled(&self, rng: &mut Rng, bytes: usize) -> String {
        // The next space, unless the script has none nearby.
        let boundary = |from: usize| {
            let from = self.0.ceil_char_boundary(from);
            from + self.0[from..].bytes().take(24).position(|byte| byte == b' ').unwrap_or(0)
        };
        let mut text = String::with_capacity(bytes + 64);
        while text.len() < bytes {
            let start = boundary(rng.usize(..self.0.len()));
            text += &self.0[start..boundary(start + 10)];
        }
        text.truncate(text.floor_char_boundary(bytes));
        text
    }

    /// At least `bytes` of whole lines, from all over the pool.
    pub(super) fn shuffled_lines(&self, rng: &mut Rng, bytes: usize) -> String {
        let mut text = String::new();
        while text.len() < bytes {
            let at = self.0.floor_char_boundary(rng.usize(..self.0.len()));
            let start = self.0[..at].rfind('\n').map_or(0, |end| end + 1);
            text.extend(self.0[start..].lines().next());
            text.push('\n');
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_passage_longer_than_its_pool_goes_round_again() {
        let pool = Pool::new("中文".into()).unwrap();
        let passage = pool.passage(&mut Rng::with_seed(1), 100);
        assert_eq!(passage.len(), 99);
        assert!("中文".repeat(18).contains(&passage));
    }
}

//! A list of patterns, of which the first to match an input wins.

use anyhow::{Context, Result};

use super::subjects::{Matcher, Rule};
use crate::input::{PatternRow, Rows};

pub(super) struct Rules {
    pub(super) name: String,
    pub(super) patterns: Vec<String>,
    pub(super) inputs: Vec<String>,
}

/// The flag goes into the text, since that is the peers' whole key.
pub(super) fn with_flag(row: &PatternRow) -> String {
    format!("{}{}", if row.case_insensitive { "(?i)" } else { "" }, row.pattern)
}

impl Rules {
    /// Fails, naming the line, on a pattern that a subject would refuse.
    pub(super) fn read(
        name: String,
        patterns: &Rows<PatternRow>,
        inputs: &Rows<String>,
    ) -> Result<Self> {
        let checker = super::subjects::ours(|config| config.enabled = false);
        let text = |(index, row): (usize, &PatternRow)| {
            let text = with_flag(row);
            checker.get_or_compile(&text).with_context(|| patterns.place(index))?;
            Ok(text)
        };
        let patterns = patterns.rows.iter().enumerate().map(text).collect::<Result<_>>()?;
        // Files tend to be sorted by the pattern that matches, and workloads use only a part.
        let mut inputs = inputs.rows.clone();
        fastrand::Rng::with_seed(1).shuffle(&mut inputs);
        Ok(Self { name, patterns, inputs })
    }

    /// Rules for access-log lines. Most are quick. One in twelve has a Unicode word boundary, which
    /// is slow on the lines that are not ASCII.
    pub(super) fn generated() -> Self {
        let mut rng = fastrand::Rng::with_seed(1);
        let word = |_| (0..rng.usize(5..9)).map(|_| rng.lowercase()).collect::<String>();
        let words: Vec<_> = (0..120).map(word).collect();
        let pattern = |(index, word): (usize, &String)| match index % 12 {
            0..4 => format!(r"{word}/(\d+)\.(\d+)"),
            4..7 => format!(r"^(GET|POST) /{word}/([0-9]+)"),
            7..9 => format!(r"(?i)agent=({word})[ /]([0-9.]+)"),
            9..11 => format!(r"/({word})/[0-9]+ .* status=5[0-9][0-9]"),
            _ => format!(r"\b(\w+)\b \S+ agent={word}\b"),
        };
        let patterns = words.iter().enumerate().map(pattern).collect();
        let line = |_| {
            let [path, agent] = [(); 2].map(|()| &words[rng.usize(..words.len())]);
            let method = ["GET", "POST", "PUT"][rng.usize(..3)];
            let city = ["Oslo", "Lima", "Perth", "Zürich"][rng.usize(..4)];
            let (id, status, major, minor) =
                (rng.u32(..1_000_000), [200, 404, 503][rng.usize(..3)], rng.u8(..), rng.u8(..));
            format!(
                "{method} /{path}/{id} from {city} status={status} agent={agent}/{major}.{minor}"
            )
        };
        Self { name: "generated".into(), patterns, inputs: (0..1000).map(line).collect() }
    }

    /// `"433 ua patterns"`, for a workload's name.
    pub(super) fn label(&self) -> String {
        format!("{} {} patterns", self.patterns.len(), self.name)
    }

    #[inline]
    pub(super) fn first_match<M: Matcher>(
        &self,
        matcher: &M,
        local: &mut M::Local,
        input: &str,
    ) -> Option<usize> {
        let mut rules = self.patterns.iter().enumerate();
        rules.position(|(index, text)| matcher.is_match(local, Rule { index, text }, input))
    }
}

//! Files of prompts, inputs or patterns.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use foldhash::HashSet;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::layout::{Choice, Kind, Layout, Row};
use super::place::Place;
use super::{Summary, TextFile, chat, json};

const TEXTS: Kind = Kind {
    noun: "texts",
    headings: &["prompt", "text", "input"],
    terse: false,
    is_row: |value| chat::text(value).is_some(),
};

const PATTERNS: Kind = Kind {
    noun: "patterns",
    headings: &["pattern", "regex"],
    terse: false,
    is_row: |value| json_pattern(value).is_some(),
};

const FLAG: &str = "case_insensitive";

/// A file's rows. There is at least one.
#[derive(Clone, Debug)]
pub struct Rows<T> {
    /// The file's name without its extensions.
    pub name: String,
    /// In the file's order.
    pub rows: Vec<T>,
    path: PathBuf,
    places: Vec<Place>,
}

impl<T> Rows<T> {
    /// `"FILE: line N"` for the row at `index`, to put before an error about that row.
    pub fn place(&self, index: usize) -> String {
        format!("{}: {}", self.path.display(), self.places[index])
    }

    fn new(file: &TextFile, placed: Vec<(Place, T)>) -> Result<Self> {
        ensure!(!placed.is_empty(), "the file has no rows");
        let (places, rows) = placed.into_iter().unzip();
        Ok(Self { name: file.name(), rows, path: file.path.clone(), places })
    }

    fn read(
        path: &Path,
        kind: &Kind,
        choice: Choice<'_>,
        parse: fn(&Layout<'_>, Row<'_>) -> Result<T>,
        text_of: fn(&T) -> &str,
    ) -> Result<(Self, Summary)> {
        let file = TextFile::read(path)?;
        let read = || {
            let (layout, mut placed) = (Layout::of(&file, kind, choice)?, Vec::new());
            let totals = layout
                .each_row(|place, row| parse(&layout, row).map(|row| placed.push((place, row))))?;
            let read = Self::new(&file, placed)?;
            let counts = (read.rows.len(), HashSet::from_iter(read.rows.iter().map(text_of)).len());
            let summary =
                Summary::new(&file, kind, &layout, counts, text_of(&read.rows[0]), totals);
            anyhow::Ok((read, summary))
        };
        read().with_context(|| path.display().to_string())
    }
}

/// A regex and its one flag.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct PatternRow {
    /// The regex.
    pub pattern: String,
    /// False unless the row says otherwise.
    #[serde(default)]
    pub case_insensitive: bool,
}

/// Reads JSON Lines of one shape.
pub fn json_lines<T: DeserializeOwned>(path: &Path) -> Result<Rows<T>> {
    let file = TextFile::read(path)?;
    let typed = json::rows(&file.text, |_| true).map(|row| {
        let (place, value) = row?;
        Ok((place, serde_json::from_value(value).context(place)?))
    });
    let rows = typed.collect::<Result<_>>().and_then(|placed| Rows::new(&file, placed));
    rows.with_context(|| path.display().to_string())
}

/// Reads texts: plain lines, a table's column, JSON strings, or requests to a language model.
pub fn texts(path: &Path) -> Result<Rows<String>> {
    Ok(chosen_texts(path, Choice::default())?.0)
}

pub(super) fn chosen_texts(path: &Path, choice: Choice<'_>) -> Result<(Rows<String>, Summary)> {
    let parse = |_: &Layout<'_>, row: Row<'_>| match row {
        Row::Line(text) | Row::Cell(text, _) => Ok(text.to_owned()),
        Row::Json(value, _) => chat::text(value)
            .ok_or_else(|| unknown("\"text\", \"prompt\", \"messages\" or \"tool\"", value)),
    };
    Rows::read(path, &TEXTS, choice, parse, String::as_str)
}

/// Reads regexes: plain lines, JSON strings, or rows with `pattern` and `case_insensitive`.
pub fn patterns(path: &Path) -> Result<Rows<PatternRow>> {
    Ok(chosen_patterns(path, Choice::default())?.0)
}

pub(super) fn chosen_patterns(
    path: &Path,
    choice: Choice<'_>,
) -> Result<(Rows<PatternRow>, Summary)> {
    Rows::read(path, &PATTERNS, choice, pattern_row, |row| &row.pattern)
}

fn pattern_row(layout: &Layout<'_>, row: Row<'_>) -> Result<PatternRow> {
    let (pattern, flag) = match row {
        Row::Line(pattern) => (pattern, None),
        Row::Cell(pattern, cells) => {
            (pattern, layout.position(FLAG).and_then(|at| cells.get(at)).map(String::from))
        }
        Row::Json(value, whole) => (
            json_pattern(value).ok_or_else(|| unknown("\"pattern\"", value))?,
            json::field(whole, FLAG)
                .map(|f| f.as_str().map_or_else(|| f.to_string(), String::from)),
        ),
    };
    let case_insensitive = match flag.unwrap_or_default().trim().to_lowercase().as_str() {
        "true" | "yes" | "1" => true,
        "false" | "no" | "0" | "" => false,
        other => bail!("{FLAG} is {other:?}, not true or false"),
    };
    Ok(PatternRow { pattern: pattern.into(), case_insensitive })
}

fn json_pattern(value: &Value) -> Option<&str> {
    let named = || ["pattern", "regex"].into_iter().find_map(|name| json::field(value, name));
    value.as_str().or_else(|| named()?.as_str())
}

fn unknown(fields: &str, value: &Value) -> anyhow::Error {
    let found = json::describe(value);
    anyhow!(
        "expected a string, or an object with {fields}, and found {found}; --column NAME picks a field"
    )
}

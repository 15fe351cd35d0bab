//! Files of JSON Lines or plain lines.
//!
//! A file is JSON Lines if its extension says so or its first line is an object that we know, and
//! plain otherwise. So a log of unrelated JSON objects can serve as plain inputs.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::TextFile;

/// A file's rows. There is at least one.
#[derive(Clone, Debug)]
pub struct Rows<T> {
    /// The file's name without its extensions.
    pub name: String,
    /// In the file's order.
    pub rows: Vec<T>,
    path: PathBuf,
    lines: Vec<usize>,
}

impl<T> Rows<T> {
    /// `"FILE: line N"` for the row at `index`, to put before an error about that row.
    pub fn place(&self, index: usize) -> String {
        format!("{}: line {}", self.path.display(), self.lines[index])
    }

    fn parse(file: &TextFile, row: impl Fn(&str) -> serde_json::Result<T>) -> Result<Self> {
        let path = file.path.display();
        let (mut lines, mut rows) = (Vec::new(), Vec::new());
        for (number, line) in file.lines() {
            lines.push(number);
            rows.push(row(line).map_err(|error| {
                // The parser saw one line, so its own line number would mislead.
                let cause = error.to_string().replace(" at line 1 column ", " at column ");
                anyhow!("{path}: line {number}: {cause}")
            })?);
        }
        ensure!(!rows.is_empty(), "{path}: the file has no rows");
        Ok(Self { name: file.name(), rows, path: file.path.clone(), lines })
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

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a string, or an object with \"text\", \"prompt\", \"messages\" or \"tool\""
)]
enum TextRow {
    Text { text: String },
    Prompt { prompt: String },
    Chat { messages: Vec<Message> },
    Tool { tool: serde_json::Map<String, serde_json::Value> },
}

#[derive(Deserialize)]
struct Message {
    role: String,
    content: String,
}

impl TextRow {
    fn into_text(self) -> String {
        match self {
            Self::Text { text } | Self::Prompt { prompt: text } => text,
            Self::Chat { messages } => {
                let turns = messages.iter().map(|m| format!("{}: {}\n", m.role, m.content));
                turns.collect()
            }
            Self::Tool { tool } => serde_json::Value::Object(tool).to_string(),
        }
    }
}

/// Reads JSON Lines of one shape.
pub fn json_lines<T: DeserializeOwned>(path: &Path) -> Result<Rows<T>> {
    Rows::parse(&TextFile::read(path)?, |line| serde_json::from_str(line))
}

/// Reads texts: plain lines, JSON strings, or objects with `text`, `prompt`, `messages` or `tool`.
pub fn texts(path: &Path) -> Result<Rows<String>> {
    json_or_plain(path, TextRow::into_text, |text| text)
}

/// Reads regexes: plain lines, JSON strings, or objects with `pattern` and `case_insensitive`.
pub fn patterns(path: &Path) -> Result<Rows<PatternRow>> {
    let plain = |pattern| PatternRow { pattern, case_insensitive: false };
    json_or_plain(path, |row| row, plain)
}

fn json_or_plain<Object: DeserializeOwned, T>(
    path: &Path,
    from_object: impl Fn(Object) -> T,
    from_text: impl Fn(String) -> T,
) -> Result<Rows<T>> {
    let file = TextFile::read(path)?;
    let extension = file.unzipped_name().extension().unwrap_or_default();
    let is_json = ["jsonl", "ndjson", "json"].iter().any(|e| extension.eq_ignore_ascii_case(e))
        || file.lines().next().is_some_and(|(_, line)| {
            line.trim_start().starts_with('{') && serde_json::from_str::<Object>(line).is_ok()
        });
    Rows::parse(&file, |line| match line.trim_start().chars().next() {
        _ if !is_json => Ok(from_text(line.into())),
        Some('{') => serde_json::from_str(line).map(&from_object),
        Some('"') => serde_json::from_str(line).map(&from_text),
        _ => Err(serde::de::Error::custom("expected one JSON object or string on each line")),
    })
}

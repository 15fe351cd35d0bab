//! Traces: one key for each request.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use foldhash::{HashMap, HashSet};
use serde_json::Value;

use super::layout::{Choice, Kind, Layout, Row};
use super::{Summary, TextFile, json};

const KEYS: Kind =
    Kind { noun: "keys", headings: &["key"], terse: true, is_row: |row| json_key(row).is_some() };

/// Marks a key that stands for text, so that it differs from every number kept as it is.
const INTERNED: u64 = 1 << 63;

/// Requests in order.
#[derive(Clone, Debug)]
pub struct Trace {
    /// The file's name without its extensions.
    pub name: String,
    /// Equal exactly where the file's keys are, spaces around them aside. Never empty.
    pub keys: Vec<u64>,
    /// How many different keys there are.
    pub distinct: usize,
}

impl Trace {
    /// Reads a trace whose keys are any text: plain lines, or a column or field called `key`.
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::chosen(path, Choice::default())?.0)
    }

    pub(super) fn chosen(path: &Path, choice: Choice<'_>) -> Result<(Self, Summary)> {
        Self::parse(&TextFile::read(path)?, choice).with_context(|| path.display().to_string())
    }

    fn parse(file: &TextFile, choice: Choice<'_>) -> Result<(Self, Summary)> {
        let layout = Layout::of(file, &KEYS, choice)?;
        let (mut keys, mut first) = (Vec::new(), None);
        let mut interned = HashMap::<Box<str>, u64>::default();
        let totals = layout.each_row(|_, row| {
            let key = match row {
                Row::Line(key) | Row::Cell(key, _) => Cow::from(key.trim()),
                Row::Json(value, _) => json_key(value).with_context(|| {
                    let found = json::describe(value);
                    format!("no \"key\" among {found}; --column NAME picks a field")
                })?,
            };
            first.get_or_insert_with(|| key.to_string());
            let known = plain_number(&key).or_else(|| interned.get(&*key).copied());
            keys.push(known.unwrap_or_else(|| {
                let next = INTERNED | interned.len() as u64;
                interned.insert(key.into(), next);
                next
            }));
            Ok(())
        })?;
        let first = first.context("the file has no keys")?;
        let distinct = keys.iter().copied().collect::<HashSet<_>>().len();
        let summary = Summary::new(file, &KEYS, &layout, (keys.len(), distinct), &first, totals);
        Ok((Self { name: file.name(), keys, distinct }, summary))
    }

    /// Round capacities over three powers of ten, and last the one that holds every key.
    pub fn capacities(&self) -> Vec<usize> {
        let least = if self.distinct < 100 { 1 } else { (self.distinct / 1000).max(10) };
        let powers = std::iter::successors(Some(1_usize), |power| power.checked_mul(10));
        let round = powers.flat_map(|power| [1, 2, 5].map(|digit| power.saturating_mul(digit)));
        let smaller = round.skip_while(|&n| n < least).take_while(|&n| n < self.distinct);
        smaller.chain([self.distinct]).collect()
    }

    /// The hit ratio, in percent, of a cache that never evicts: a key's first request misses.
    pub fn best_hit_ratio(&self) -> f64 {
        100.0 * (self.keys.len() - self.distinct) as f64 / self.keys.len() as f64
    }
}

fn json_key(value: &Value) -> Option<Cow<'_, str>> {
    match json::field(value, "key").unwrap_or(value) {
        Value::String(key) => Some(key.trim().into()),
        Value::Number(key) => Some(key.to_string().into()),
        _ => None,
    }
}

/// `7`, but not `07` or `+7`, which are other keys.
fn plain_number(key: &str) -> Option<u64> {
    let canonical = key == "0" || !key.starts_with(['0', '+']);
    key.parse().ok().filter(|&n| canonical && n < INTERNED)
}

/// The traces in the `traces` folder of `data`, by name: every file but hidden ones and notes.
pub fn trace_paths(data: &Path) -> Result<Vec<PathBuf>> {
    let folder = data.join("traces");
    let mut paths = Vec::new();
    for entry in folder.read_dir().with_context(|| folder.display().to_string())? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let note = name.starts_with('.') || name.starts_with("LICENSE") || name.ends_with(".md");
        if !note && entry.path().is_file() {
            paths.push(entry.path());
        }
    }
    ensure!(!paths.is_empty(), "{}: the folder has no traces", folder.display());
    paths.sort();
    Ok(paths)
}

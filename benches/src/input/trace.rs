//! Traces: one key per line.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use foldhash::{HashMap, HashSet};

use super::TextFile;

/// Marks a key that stands for text, so that it differs from every number kept as it is.
const INTERNED: u64 = 1 << 63;

/// Requests in order.
#[derive(Clone, Debug)]
pub struct Trace {
    /// The file's name without its extensions.
    pub name: String,
    /// Equal exactly where the lines are, spaces around them aside. Never empty.
    pub keys: Vec<u64>,
    /// How many different keys there are.
    pub distinct: usize,
}

impl Trace {
    /// Reads a trace whose keys are any text.
    pub fn read(path: &Path) -> Result<Self> {
        let file = TextFile::read(path)?;
        let mut interned = HashMap::default();
        let keys: Vec<_> = (file.lines().map(|(_, line)| line.trim()))
            .map(|key| {
                let next = INTERNED | interned.len() as u64;
                plain_number(key).unwrap_or_else(|| *interned.entry(key).or_insert(next))
            })
            .collect();
        ensure!(!keys.is_empty(), "{}: the file has no keys", path.display());
        Ok(Self {
            name: file.name(),
            distinct: keys.iter().copied().collect::<HashSet<_>>().len(),
            keys,
        })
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

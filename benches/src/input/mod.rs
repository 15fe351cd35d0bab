//! Reads workloads from files. Every error names the file, and the line where there is one.

mod binary;
mod chat;
mod column;
mod decode;
mod json;
mod layout;
mod place;
mod rows;
mod summary;
mod table;
mod trace;

use std::path::Path;

use anyhow::{Context, Result, bail};

pub use column::Column;
pub use decode::TextFile;
pub use rows::{PatternRow, Rows, json_lines, patterns, texts};
pub use trace::{Trace, trace_paths};

use self::layout::Choice;
use self::summary::Summary;

/// The files that the command line names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Paths<'a> {
    pub(crate) trace: Option<&'a Path>,
    pub(crate) prompts: Option<&'a Path>,
    pub(crate) patterns: Option<&'a Path>,
    pub(crate) inputs: Option<&'a Path>,
    pub(crate) tokenizer: Option<&'a Path>,
}

/// The files that the user named, read before anything is measured.
#[derive(Debug, Default)]
pub struct UserFiles {
    /// From `--trace`.
    pub trace: Option<Trace>,
    /// From `--prompts`.
    pub prompts: Option<Rows<String>>,
    /// From `--patterns`.
    pub patterns: Option<Rows<PatternRow>>,
    /// From `--inputs`.
    pub inputs: Option<Rows<String>>,
    /// From `--tokenizer`: valid JSON, decoded.
    pub tokenizer: Option<TextFile>,
    summaries: Vec<Summary>,
}

impl UserFiles {
    pub(crate) fn read(paths: Paths<'_>, columns: &[Column]) -> Result<Self> {
        let tokenizer = paths.tokenizer.map(TextFile::read).transpose()?;
        if let Some(file) = &tokenizer {
            serde_json::from_str::<serde::de::IgnoredAny>(&file.text)
                .with_context(|| file.path.display().to_string())?;
        }
        let given = [paths.trace, paths.prompts, paths.patterns, paths.inputs];
        let choice = Choice { columns, shared: given.iter().flatten().count() > 1 };
        let mut reader = Reader { choice, summaries: Vec::new() };
        let files = Self {
            trace: reader.read(paths.trace, Trace::chosen)?,
            prompts: reader.read(paths.prompts, rows::chosen_texts)?,
            patterns: reader.read(paths.patterns, rows::chosen_patterns)?,
            inputs: reader.read(paths.inputs, rows::chosen_texts)?,
            tokenizer,
            summaries: reader.summaries,
        };
        columns.iter().try_for_each(|column| files.check_used(column))?;
        Ok(files)
    }

    fn check_used(&self, column: &Column) -> Result<()> {
        if self.summaries.iter().any(|file| file.chosen.as_ref() == Some(column)) {
            return Ok(());
        }
        let offer = |file: &Summary| format!("; {} has {}", file.path.display(), file.choices);
        let offers: String = self.summaries.iter().map(offer).collect();
        bail!("--column {column} fits none of your files{offers}")
    }

    /// What was read, a line for each file, and any warning about it.
    pub(crate) fn account(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.summaries.iter().map(|file| format!("read {file}")).collect();
        if self.trace.as_ref().is_some_and(|trace| trace.distinct == trace.keys.len()) {
            lines.push(
                "warning: no key repeats in the trace, so every cache will miss every time. If a \
                 row holds more than its key, choose the key with --column"
                    .into(),
            );
        }
        lines
    }
}

struct Reader<'a> {
    choice: Choice<'a>,
    summaries: Vec<Summary>,
}

impl Reader<'_> {
    fn read<T>(
        &mut self,
        path: Option<&Path>,
        parse: impl FnOnce(&Path, Choice<'_>) -> Result<(T, Summary)>,
    ) -> Result<Option<T>> {
        let Some(path) = path else { return Ok(None) };
        let (contents, summary) = parse(path, self.choice)?;
        self.summaries.push(summary);
        Ok(Some(contents))
    }
}

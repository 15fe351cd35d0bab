//! Reads workloads from files. Every error names the file, and the line where there is one.

mod decode;
mod rows;
mod trace;

use anyhow::{Context, Result, ensure};

pub use decode::TextFile;
pub use rows::{PatternRow, Rows, json_lines, patterns, texts};
pub use trace::{Trace, trace_paths};

use crate::Options;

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
}

impl UserFiles {
    pub(crate) fn read(options: &Options) -> Result<Self> {
        if let Some(data) = &options.data {
            ensure!(data.is_dir(), "{}: not a folder", data.display());
        }
        let tokenizer = options.tokenizer.as_deref().map(TextFile::read).transpose()?;
        if let Some(file) = &tokenizer {
            serde_json::from_str::<serde::de::IgnoredAny>(&file.text)
                .with_context(|| file.path.display().to_string())?;
        }
        Ok(Self {
            trace: options.trace.as_deref().map(Trace::read).transpose()?,
            prompts: options.prompts.as_deref().map(texts).transpose()?,
            patterns: options.patterns.as_deref().map(patterns).transpose()?,
            inputs: options.inputs.as_deref().map(texts).transpose()?,
            tokenizer,
        })
    }
}

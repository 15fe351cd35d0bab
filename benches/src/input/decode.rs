//! The one place where bytes become text: gzip, byte-order marks, UTF-16 and line endings.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use flate2::read::MultiGzDecoder;

/// A file's text, with `\n` line endings and no byte-order mark.
#[derive(Debug)]
pub struct TextFile {
    /// Where it came from.
    pub path: PathBuf,
    /// What it says.
    pub text: String,
}

impl TextFile {
    /// Reads UTF-8 or UTF-16, plain or gzip. Any other encoding is refused, not guessed.
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read(path).map_err(Into::into).and_then(decode);
        Ok(Self { text: text.with_context(|| path.display().to_string())?, path: path.into() })
    }

    /// The lines that are not blank, each with its number from 1.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        // Files joined end to end can have a mark at the start of any line.
        let lines = self.text.split('\n').map(|l| l.trim_start_matches('\u{feff}'));
        (1..).zip(lines).filter(|(_, line)| !line.trim().is_empty())
    }

    /// The file's name without `.gz` and its extension.
    pub fn name(&self) -> String {
        let stem = self.unzipped_name().file_stem();
        stem.unwrap_or_default().to_string_lossy().into_owned()
    }

    pub(super) fn unzipped_name(&self) -> &Path {
        match (self.path.extension(), self.path.file_stem()) {
            (Some(extension), Some(stem)) if extension == "gz" => Path::new(stem),
            _ => &self.path,
        }
    }
}

fn decode(mut bytes: Vec<u8>) -> Result<String> {
    if bytes.starts_with(&[0x1f, 0x8b]) {
        let mut plain = Vec::new();
        if let Err(cause) = MultiGzDecoder::new(&bytes[..]).read_to_end(&mut plain) {
            let line = line_after(&String::from_utf8_lossy(&plain));
            bail!("line {line}: damaged gzip: {cause}");
        }
        bytes = plain;
    }
    let text = match utf16_order(&bytes) {
        Some(unit) => utf16(&bytes, unit)?,
        None => String::from_utf8(bytes).or_else(|error| {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = line_after(&String::from_utf8_lossy(valid));
            let byte = error.as_bytes()[valid.len()];
            bail!("line {line}: byte {byte:#04x} is not UTF-8; save the file as UTF-8 or UTF-16")
        })?,
    };
    if let Some(at) = text.find('\0') {
        let line = line_after(&text[..at]);
        bail!("line {line}: a NUL character; the file is not UTF-8 or UTF-16 text");
    }
    Ok(unify_line_endings(text.trim_start_matches('\u{feff}')))
}

/// Without a mark, UTF-16 shows in the zero halves of its ASCII characters, line endings included.
fn utf16_order(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    let head = &bytes[..bytes.len().min(4096)];
    let zeros = |half: usize| head.iter().skip(half).step_by(2).filter(|&&b| b == 0).count();
    // A stray NUL in ASCII text is damage, and no sign of UTF-16.
    let enough = if head.is_ascii() { head.len() / 8 } else { 0 };
    match bytes {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        _ if zeros(0).max(zeros(1)) <= enough => None,
        _ if !head.is_ascii() && str::from_utf8(bytes).is_ok() => None,
        _ if zeros(1) > zeros(0) => Some(u16::from_le_bytes),
        _ => Some(u16::from_be_bytes),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(decoded.with_context(|| format!("line {}: bad UTF-16", line_after(&text)))?);
    }
    if !odd.is_empty() {
        bail!("line {}: UTF-16 that ends in half a character", line_after(&text));
    }
    Ok(text)
}

fn unify_line_endings(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// The number of the line on which `before` ends.
fn line_after(before: &str) -> usize {
    unify_line_endings(before).matches('\n').count() + 1
}

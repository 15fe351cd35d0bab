//! The one place where bytes become text: compression, byte-order marks, UTF-16, line endings and
//! the code fence of pasted text.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use flate2::read::MultiGzDecoder;

use super::binary;

/// A file's text, with `\n` line endings and no byte-order mark.
#[derive(Debug)]
pub struct TextFile {
    /// Where it came from.
    pub path: PathBuf,
    /// What it says.
    pub text: String,
}

impl TextFile {
    /// Reads UTF-8 or UTF-16, plain, gzip or zstd. Any other encoding is refused, not guessed.
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read(path).map_err(Into::into).and_then(decode);
        Ok(Self { text: text.with_context(|| path.display().to_string())?, path: path.into() })
    }

    /// The lines that are not blank, each with its number from 1.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (1..).zip(self.text.split('\n')).filter(|(_, line)| !line.trim().is_empty())
    }

    /// The file's name without `.gz` or `.zst` and its extension.
    pub fn name(&self) -> String {
        let stem = self.unpacked_name().file_stem();
        stem.unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Whether the extension before any `.gz` or `.zst` is one of `extensions`.
    pub(super) fn is_called(&self, extensions: &[&str]) -> bool {
        has_extension(self.unpacked_name(), extensions)
    }

    fn unpacked_name(&self) -> &Path {
        match self.path.file_stem() {
            Some(stem) if has_extension(&self.path, &["gz", "zst", "zstd"]) => Path::new(stem),
            _ => &self.path,
        }
    }
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|found| extensions.iter().any(|e| found.eq_ignore_ascii_case(e)))
}

fn decode(bytes: Vec<u8>) -> Result<String> {
    let bytes = unpack(bytes)?;
    let text = match utf16_order(&bytes) {
        Some(unit) => utf16(&bytes, unit)?,
        None => utf8(bytes)?,
    };
    // Files joined end to end can have a mark at the start of any line.
    let text = unify_line_endings(text.trim_start_matches('\u{feff}')).replace("\n\u{feff}", "\n");
    Ok(without_fence(&text).unwrap_or(text))
}

/// What is inside, if `text` is one Markdown code block. Each line keeps its number.
fn without_fence(text: &str) -> Option<String> {
    let (blank, rest) = text.split_at(text.len() - text.trim_start().len());
    let (language, rest) = rest.strip_prefix("```")?.split_once('\n')?;
    let (inside, after) = rest.split_once("\n```")?;
    let is_one_block =
        after.trim().is_empty() && language.trim().chars().all(char::is_alphanumeric);
    is_one_block.then(|| format!("{blank}\n{inside}\n"))
}

fn unpack(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let (format, mut reader): (_, Box<dyn Read>) = match bytes[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(MultiGzDecoder::new(&bytes[..]))),
        // The second is a skippable frame, with which `pzstd` starts its files.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::with_buffer(&bytes[..])?;
            // Large traces are packed with `--long`.
            decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
            ("zstd", Box::new(decoder))
        }
        _ => return Ok(bytes),
    };
    let mut plain = Vec::new();
    if let Err(cause) = reader.read_to_end(&mut plain) {
        let line = line_after(&String::from_utf8_lossy(&plain));
        bail!("line {line}: damaged {format}: {cause}");
    }
    Ok(plain)
}

fn utf8(bytes: Vec<u8>) -> Result<String> {
    let bytes = match String::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => return Ok(text),
        Ok(text) => text.into_bytes(),
        Err(error) => error.into_bytes(),
    };
    binary::refuse(&bytes)?;
    let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    refuse_nul(valid)?;
    let (line, byte) = (line_after(valid), bytes[valid.len()]);
    bail!("line {line}: byte {byte:#04x} is not UTF-8; save the file as UTF-8 or UTF-16")
}

fn refuse_nul(text: &str) -> Result<()> {
    let Some(at) = text.find('\0') else { return Ok(()) };
    let line = line_after(&text[..at]);
    bail!("line {line}: a NUL character; the file is binary or damaged, not UTF-8 or UTF-16 text")
}

/// Without a mark, UTF-16 shows in the zero halves of its ASCII characters, line endings included.
fn utf16_order(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    let head = &bytes[..bytes.len().min(4096)];
    let zeros = |half: usize| head.iter().skip(half).step_by(2).filter(|&&b| b == 0).count();
    // A stray NUL in ASCII text is damage, and no sign of UTF-16.
    let enough = if head.is_ascii() { head.len() / 8 } else { 0 };
    let unit = match bytes {
        [0xff, 0xfe, 0, 0, ..] => return None,
        [0xff, 0xfe, ..] => return Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => return Some(u16::from_be_bytes),
        _ if zeros(0).max(zeros(1)) <= enough => return None,
        _ if !head.is_ascii() && str::from_utf8(bytes).is_ok() => return None,
        _ if zeros(1) > zeros(0) => u16::from_le_bytes,
        _ => u16::from_be_bytes,
    };
    // Binary records have zeros too, but come out as control characters or lone surrogates.
    let mut decoded: Vec<_> = char::decode_utf16(head.as_chunks().0.iter().copied().map(unit))
        .map(|c| c.is_ok_and(|c| !c.is_control() || c.is_whitespace() || c == '\x1b'))
        .collect();
    // The head may end in half of a pair.
    decoded.pop_if(|_| head.len() < bytes.len());
    decoded.iter().all(|&is_text| is_text).then_some(unit)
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
    refuse_nul(&text)?;
    Ok(text)
}

fn unify_line_endings(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// The number of the line on which `before` ends.
fn line_after(before: &str) -> usize {
    unify_line_endings(before).matches('\n').count() + 1
}

//! Reading a tokenizer's file.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use super::error::{Cause, LoadError};

/// Gives `parser` the text of the file at `path`.
pub(super) fn from_file<T>(
    path: &Path,
    parser: impl FnOnce(&str) -> Result<T, Cause>,
) -> Result<T, LoadError> {
    let bytes = fs::read(path).map_err(|cause| LoadError::Read { path: path.to_owned(), cause })?;
    let parsed = decode(&bytes).and_then(|text| parse(text, parser));
    parsed.map_err(|cause| LoadError::Malformed { path: path.to_owned(), cause })
}

pub(super) fn from_text<T>(
    text: &str,
    parser: impl FnOnce(&str) -> Result<T, Cause>,
) -> Result<T, LoadError> {
    parse(text, parser).map_err(LoadError::Invalid)
}

fn decode(bytes: &[u8]) -> Result<&str, Cause> {
    match bytes {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Err("it is UTF-16, and must be UTF-8".into()),
        _ => Ok(str::from_utf8(bytes)?),
    }
}

fn parse<T>(text: &str, parser: impl FnOnce(&str) -> Result<T, Cause>) -> Result<T, Cause> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    // The engines panic on some damaged fields, such as a `precompiled_charsmap`.
    catch_unwind(AssertUnwindSafe(|| parser(text))).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str);
        Err(message.or(panic.downcast_ref().copied()).unwrap_or("the engine panicked").into())
    })
}

//! The two Hugging Face engines, and what they share: reading a pipeline's configuration to derive
//! its cut rule, and applying its template, truncation and padding.

mod derive;
mod finish;
mod regexes;
mod schema;
#[cfg(feature = "huggingface")]
mod v0;
#[cfg(feature = "huggingface-v1")]
mod v1;

use std::fs;
use std::path::Path;

#[cfg(feature = "huggingface")]
pub use self::v0::HuggingFace;
#[cfg(feature = "huggingface-v1")]
pub use self::v1::HuggingFaceV1;
use super::error::{Cause, LoadError};

/// Reads a `tokenizer.json` and hands it to `parse`, naming the file in any error.
fn load<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T, Cause>) -> Result<T, LoadError> {
    let bytes = fs::read(path).map_err(|cause| LoadError::Read { path: path.to_owned(), cause })?;
    let parsed = decode(&bytes).and_then(parse);
    parsed.map_err(|cause| LoadError::Malformed { path: path.to_owned(), cause })
}

fn decode(bytes: &[u8]) -> Result<&str, Cause> {
    match bytes {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Err("it is UTF-16, and must be UTF-8".into()),
        _ => Ok(str::from_utf8(bytes)?),
    }
}

fn without_byte_order_mark(json: &str) -> &str {
    json.strip_prefix('\u{feff}').unwrap_or(json)
}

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
use std::panic::catch_unwind;
use std::path::Path;

#[cfg(feature = "huggingface")]
pub use self::v0::HuggingFace;
#[cfg(feature = "huggingface-v1")]
pub use self::v1::HuggingFaceV1;
use super::error::{Cause, LoadError};

/// Makes a back end from the contents of a `tokenizer.json`.
type Parser<T> = fn(&str) -> Result<T, Cause>;

fn from_file<T>(path: &Path, parser: Parser<T>) -> Result<T, LoadError> {
    let bytes = fs::read(path).map_err(|cause| LoadError::Read { path: path.to_owned(), cause })?;
    let parsed = decode(&bytes).and_then(|json| parse(json, parser));
    parsed.map_err(|cause| LoadError::Malformed { path: path.to_owned(), cause })
}

fn from_json<T>(json: &str, parser: Parser<T>) -> Result<T, LoadError> {
    parse(json, parser).map_err(LoadError::Invalid)
}

fn decode(bytes: &[u8]) -> Result<&str, Cause> {
    match bytes {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Err("it is UTF-16, and must be UTF-8".into()),
        _ => Ok(str::from_utf8(bytes)?),
    }
}

fn parse<T>(json: &str, parser: Parser<T>) -> Result<T, Cause> {
    let json = json.strip_prefix('\u{feff}').unwrap_or(json);
    // The engines panic on some damaged fields, such as a `precompiled_charsmap`.
    catch_unwind(|| parser(json)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        Err(text.or(panic.downcast_ref().copied()).unwrap_or("the engine panicked").into())
    })
}

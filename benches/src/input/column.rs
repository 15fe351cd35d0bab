//! Which part of each row to read.

use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;

/// A column of a table, or a field of JSON objects, as `--column` names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    /// By its heading, in any letter case.
    Name(String),
    /// By its position, from 1.
    Number(usize),
    /// `0`: each line is one value, whatever it looks like.
    WholeLine,
}

impl FromStr for Column {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match text.parse() {
            Ok(0) => Self::WholeLine,
            Ok(number) => Self::Number(number),
            Err(_) => Self::Name(text.into()),
        })
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(name),
            Self::Number(number) => number.fmt(f),
            Self::WholeLine => f.write_str("0"),
        }
    }
}

/// Whether `heading` is `name`, letter case, spaces and the `#` of a commented header aside.
pub(super) fn is_named(heading: &str, name: &str) -> bool {
    let plain = |text: &str| text.trim().trim_start_matches(['#', ' ']).to_lowercase();
    plain(heading) == plain(name)
}

/// The start of `text` in quotes, short enough for a message.
pub(super) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

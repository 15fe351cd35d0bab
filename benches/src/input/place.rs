//! Where a row stands in its file.

use std::fmt;

/// Both count from 1.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    Line(usize),
    /// In a JSON array, which may be all on one line.
    Item(usize),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Item(number) => write!(f, "item {number}"),
        }
    }
}

//! What was read from a file, so that a misreading shows before minutes are spent on it.

use std::fmt;
use std::path::PathBuf;

use super::column::excerpt;
use super::layout::{Kind, Layout};
use super::place::Place;
use super::{Column, TextFile};

/// One file, in a line.
#[derive(Debug)]
pub(super) struct Summary {
    pub(super) path: PathBuf,
    pub(super) chosen: Option<Column>,
    pub(super) choices: String,
    rows: usize,
    distinct: usize,
    first: String,
    source: String,
    noun: &'static str,
    totals: Option<Place>,
}

impl Summary {
    pub(super) fn new(
        file: &TextFile,
        kind: &Kind,
        layout: &Layout<'_>,
        (rows, distinct): (usize, usize),
        first: &str,
        totals: Option<Place>,
    ) -> Self {
        Self {
            path: file.path.clone(),
            chosen: layout.chosen.cloned(),
            choices: layout.choices(),
            rows,
            distinct,
            first: excerpt(first),
            source: layout.source(),
            noun: kind.noun,
            totals,
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { path, rows, distinct, first, source, noun, totals, .. } = self;
        write!(f, "{}: {rows} rows, {distinct} distinct {noun}, ", path.display())?;
        write!(f, "from {source}; the first row is {first}")?;
        totals.map_or(Ok(()), |place| write!(f, "; {place} is left out, as a row of totals"))
    }
}

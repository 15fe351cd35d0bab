//! Delimited text. The `csv` crate splits it; this finds the delimiter, the header and the width.

use anyhow::{Result, bail, ensure};
use csv::{ReaderBuilder, StringRecord};

use super::column::{excerpt, is_named};

/// Decoded text has no NUL, so this delimiter splits nothing.
const UNDIVIDED: u8 = 0;
/// Of delimiters that fit equally well, the first wins: commas also occur inside values.
const DELIMITERS: [u8; 4] = *b"\t;,|";
/// How many rows the layout is judged by.
const SAMPLE_ROWS: usize = 200;
/// How many rows may stand above the header.
const TITLE_ROWS: usize = 20;
/// What a spreadsheet writes at the start of a row of totals.
const TOTALS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// One way to read a text as rows and columns.
#[derive(Clone, Debug)]
pub(super) struct Table<'a> {
    text: &'a str,
    delimiter: u8,
    /// The first rows that are not blank.
    sample: Vec<StringRecord>,
    /// Which of them is the header, or else the first row of values.
    top: usize,
    has_header: bool,
}

impl<'a> Table<'a> {
    /// The text split at each usual delimiter that gives several columns, the best fit first.
    pub(super) fn divided(text: &'a str) -> Vec<Self> {
        let tables = DELIMITERS.map(|delimiter| Self::split(text, delimiter));
        let mut tables: Vec<_> = tables.into_iter().filter(|table| table.width() > 1).collect();
        tables.sort_by_key(|table| (table.misfits(), !table.has_header, table.top));
        tables
    }

    /// The text split at runs of spaces.
    pub(super) fn spaced(text: &'a str) -> Self {
        Self::split(text, b' ')
    }

    /// One column, whose values may be quoted. Only above numbers is an unknown word a heading.
    pub(super) fn undivided(text: &'a str) -> Self {
        let table = Self::split(text, UNDIVIDED);
        let is_numeric = table.sample.iter().skip(1).all(|row| is_number(&row[0]));
        Self { has_header: table.has_header && is_numeric, ..table }
    }

    fn split(text: &'a str, delimiter: u8) -> Self {
        let mut table = Self { text, delimiter, sample: Vec::new(), top: 0, has_header: false };
        let sample: Vec<_> = table.records().map_while(Result::ok).take(SAMPLE_ROWS).collect();
        let as_wide = |width| sample.iter().filter(|row| row.len() == width).count();
        let usual = sample.iter().map(StringRecord::len).max_by_key(|&width| as_wide(width));
        let usual = usual.unwrap_or(0);
        // A spreadsheet pads its title with empty cells.
        let is_title = |row: &StringRecord| row.len() < usual || filled(row) < usual.min(2);
        table.top = sample.iter().take(TITLE_ROWS).position(|row| !is_title(row)).unwrap_or(0);
        table.has_header = looks_like_header(&sample[table.top..]);
        table.sample = sample;
        table
    }

    /// This table from the first row that has one of `names` as a heading, and where they stand.
    pub(super) fn headed_by(&self, names: &[&str]) -> Option<(Self, Vec<usize>)> {
        let is_wanted = |cell: &str| names.iter().any(|name| is_named(cell, name));
        // Below a row that begins with a number, the word is a value and no heading.
        let rows = self.sample.iter().enumerate().take(TITLE_ROWS);
        let mut rows = rows.take_while(|(at, row)| *at < self.top || !is_number(&row[0]));
        let (top, header) =
            rows.find(|(_, row)| row.len() >= self.width() && row.iter().any(is_wanted))?;
        let columns: Vec<_> = (0..header.len()).filter(|&at| is_wanted(&header[at])).collect();
        // As in "cache key 1", "cache key 2".
        let next = self.sample.get(top + 1).filter(|&next| next != header);
        let repeats = next.is_some_and(|next| next.get(columns[0]) == header.get(columns[0]));
        (!repeats).then(|| (Self { top, has_header: true, ..self.clone() }, columns))
    }

    pub(super) fn width(&self) -> usize {
        self.sample.get(self.top).map_or(0, StringRecord::len)
    }

    pub(super) fn has_header(&self) -> bool {
        self.has_header
    }

    /// Whether there are rows below the top one, and at least nine in ten are as wide as it.
    pub(super) fn is_regular(&self) -> bool {
        let below = self.sample.len().saturating_sub(self.top + 1);
        below > self.top / 2 && self.misfits() <= below / 10
    }

    /// Whether the first row is short words with no spaces, which a line of prose is not.
    pub(super) fn starts_with_identifiers(&self) -> bool {
        let is_identifier = |cell: &str| is_label(cell) && !cell.contains(' ');
        self.has_header && self.sample[self.top].iter().all(is_identifier)
    }

    fn misfits(&self) -> usize {
        self.sample.iter().skip(self.top).filter(|row| row.len() != self.width()).count()
    }

    /// The position of the column headed `name`.
    pub(super) fn position(&self, name: &str) -> Option<usize> {
        self.header()?.iter().position(|heading| is_named(heading, name))
    }

    fn header(&self) -> Option<&StringRecord> {
        self.sample.get(self.top).filter(|_| self.has_header)
    }

    /// `column 2 ("key")`.
    pub(super) fn describe(&self, column: usize) -> String {
        match self.header() {
            Some(header) => format!("column {} ({})", column + 1, excerpt(header[column].trim())),
            None => format!("column {} (no header)", column + 1),
        }
    }

    /// Each column's number, with its heading or its first value.
    pub(super) fn list_columns(&self) -> String {
        let cells = (1..).zip(self.sample.get(self.top).into_iter().flatten());
        let cells: Vec<_> =
            cells.map(|(n, cell)| format!("{n} {}", excerpt(cell.trim()))).collect();
        cells.join(", ")
    }

    /// Calls `visit` with the line and the cells of each row of values, which reach to `column`.
    /// Returns the line of the last row, if that holds totals and so was left out.
    pub(super) fn each_row(
        &self,
        column: usize,
        mut visit: impl FnMut(usize, &StringRecord) -> Result<()>,
    ) -> Result<Option<usize>> {
        let width = self.width();
        let mut rows = self.records().skip(self.top).peekable();
        // A word such as "total" that also starts an earlier row is a value.
        let mut may_have_totals = self.has_header || width > 1;
        while let Some(row) = rows.next() {
            let row = row?;
            // Files joined end to end repeat the header.
            if self.header().is_some_and(|header| row.iter().eq(header)) {
                continue;
            }
            let line = self.line_of(&row);
            if may_have_totals && is_total(&row[0]) {
                if rows.peek().is_none() {
                    return Ok(Some(line));
                }
                may_have_totals = false;
            }
            let is_too_wide = row.iter().skip(width).any(|cell| !cell.trim().is_empty());
            ensure!(
                row.len() > column && !is_too_wide,
                "line {line}: {} cells where the table has {width}: {}",
                row.len(),
                excerpt(
                    &row.iter().collect::<Vec<_>>().join(&char::from(self.delimiter).to_string())
                )
            );
            visit(line, &row)?;
        }
        Ok(None)
    }

    /// The rows that are not blank.
    fn records(&self) -> impl Iterator<Item = Result<StringRecord>> + '_ {
        let mut builder = ReaderBuilder::new();
        builder.delimiter(self.delimiter).has_headers(false).flexible(true);
        let mut reader = builder.from_reader(self.text.as_bytes());
        let mut row = StringRecord::new();
        let mut next = move || {
            while reader.read_record(&mut row)? {
                let raw = &self.text[start_of(&row)..reader.position().byte() as usize];
                // The parser takes the rest of the file into a cell that is never closed.
                if row.as_slice().contains('\n') && raw.matches('"').count() % 2 == 1 {
                    bail!("line {}: a quote that is never closed", self.line_of(&row));
                }
                if filled(&row) == 0 {
                    continue;
                }
                let mut cells = row.clone();
                if self.delimiter == b' ' {
                    cells.clear();
                    cells.extend(row.iter().filter(|cell| !cell.is_empty()));
                }
                return Ok(Some(cells));
            }
            Ok(None)
        };
        std::iter::from_fn(move || next().transpose())
    }

    /// The parser gives the position before the empty lines that it skipped.
    fn line_of(&self, row: &StringRecord) -> usize {
        let skipped = self.text[start_of(row)..].bytes().take_while(|&byte| byte == b'\n').count();
        row.position().map_or(1, |position| position.line() as usize) + skipped
    }
}

fn start_of(row: &StringRecord) -> usize {
    row.position().map_or(0, |position| position.byte() as usize)
}

fn filled(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !cell.trim().is_empty()).count()
}

fn is_number(cell: &str) -> bool {
    let cell = cell.trim();
    cell.contains(|c: char| c.is_ascii_digit()) && cell.parse::<f64>().is_ok()
}

fn is_total(cell: &str) -> bool {
    let label = cell.trim().trim_end_matches(':');
    TOTALS.iter().any(|total| label.eq_ignore_ascii_case(total))
}

fn is_label(cell: &str) -> bool {
    let is_plain = |c: char| c.is_alphabetic() || "_-#() ".contains(c);
    !cell.trim().is_empty() && cell.len() <= 32 && cell.chars().all(is_plain)
}

/// A header has no numbers, and a label over some column that holds none.
fn looks_like_header(rows: &[StringRecord]) -> bool {
    let [first, rest @ ..] = rows else { return false };
    let values = || rest.iter().filter(|row| !row.iter().eq(first));
    let stands_out = |(at, cell)| {
        is_label(cell) && values().all(|row| row.get(at).is_none_or(|cell| !is_label(cell)))
    };
    values().next().is_some()
        && !first.iter().any(is_number)
        && first.iter().enumerate().any(stands_out)
}

//! Decides whether a file is JSON, a table or plain lines, and which part of each row is wanted.
//!
//! The extension decides if it can. Any other file is plain lines unless its contents show
//! otherwise, so prose with commas, or a log of unrelated JSON objects, is read as it stands.

use anyhow::{Context, Result, bail};
use csv::StringRecord;
use serde_json::Value;

use super::place::Place;
use super::table::Table;
use super::{Column, TextFile, json};

/// What a file should hold.
pub(super) struct Kind {
    /// In the plural, for messages.
    pub(super) noun: &'static str,
    /// The headings that are found without `--column`.
    pub(super) headings: &'static [&'static str],
    /// Whether values are as a rule single words, so that a delimiter on every line means a table.
    pub(super) terse: bool,
    /// Whether a JSON value is one row.
    pub(super) is_row: fn(&Value) -> bool,
}

/// The user's `--column`s, each for the files that have it.
#[derive(Clone, Copy, Default)]
pub(super) struct Choice<'a> {
    pub(super) columns: &'a [Column],
    /// Whether they may be meant for another file. A number then yields to a known heading.
    pub(super) shared: bool,
}

/// The wanted part of one row, and the whole row if it has other parts.
pub(super) enum Row<'a> {
    Line(&'a str),
    Cell(&'a str, &'a StringRecord),
    Json(&'a Value, &'a Value),
}

enum Shape<'a> {
    Lines,
    Table(Table<'a>, usize),
    Json(Option<&'a str>),
}

/// How a file is read.
pub(super) struct Layout<'a> {
    file: &'a TextFile,
    kind: &'a Kind,
    shape: Shape<'a>,
    /// The `--column` that it follows.
    pub(super) chosen: Option<&'a Column>,
}

impl<'a> Layout<'a> {
    pub(super) fn of(file: &'a TextFile, kind: &'a Kind, choice: Choice<'a>) -> Result<Self> {
        let (shape, chosen) = match json_shape(file, kind, choice) {
            Some(found) => found,
            None => Tables::of(file, kind).shape(choice)?,
        };
        Ok(Self { file, kind, shape, chosen })
    }

    /// The position of a table's column headed `name`.
    pub(super) fn position(&self, name: &str) -> Option<usize> {
        let Shape::Table(table, _) = &self.shape else { return None };
        table.position(name)
    }

    /// Where the values come from, such as `column 2 ("key")`.
    pub(super) fn source(&self) -> String {
        match &self.shape {
            Shape::Lines => "whole lines".into(),
            Shape::Table(table, column) => table.describe(*column),
            Shape::Json(None) => "JSON".into(),
            Shape::Json(Some(name)) => format!("the JSON field {name:?}"),
        }
    }

    /// What else could have been chosen.
    pub(super) fn choices(&self) -> String {
        match &self.shape {
            Shape::Lines => "no columns".into(),
            Shape::Table(table, _) => format!("the columns {}", table.list_columns()),
            Shape::Json(_) => first_json(self.file, self.kind)
                .map_or_else(|| "no fields".into(), |row| json::describe(&row)),
        }
    }

    /// Calls `visit` on each row. An empty cell is skipped, as a blank line is. So is a table's
    /// row of totals, whose place is returned.
    pub(super) fn each_row(
        &self,
        mut visit: impl FnMut(Place, Row<'_>) -> Result<()>,
    ) -> Result<Option<Place>> {
        let mut visit = |place, row: Row<'_>| visit(place, row).context(place);
        match &self.shape {
            Shape::Lines => {
                let mut lines = self.file.lines();
                lines.try_for_each(|(n, line)| visit(Place::Line(n), Row::Line(line)))?;
                Ok(None)
            }
            Shape::Table(table, column) => {
                let totals = table.each_row(*column, |line, row| match &row[*column] {
                    cell if cell.trim().is_empty() => Ok(()),
                    cell => visit(Place::Line(line), Row::Cell(cell, row)),
                })?;
                Ok(totals.map(Place::Line))
            }
            Shape::Json(name) => {
                let is_row = |row: &Value| has_field(row, *name) || (self.kind.is_row)(row);
                json::rows(&self.file.text, is_row).try_for_each(|row| {
                    let (place, row) = row?;
                    let Some(name) = name else { return visit(place, Row::Json(&row, &row)) };
                    match json::field(&row, name) {
                        Some(part) => visit(place, Row::Json(part, &row)),
                        None => bail!("{place}: no {name:?} among {}", json::describe(&row)),
                    }
                })?;
                Ok(None)
            }
        }
    }
}

type Found<'a> = (Shape<'a>, Option<&'a Column>);

fn has_field(row: &Value, name: Option<&str>) -> bool {
    name.is_some_and(|name| json::field(row, name).is_some())
}

fn first_json(file: &TextFile, kind: &Kind) -> Option<Value> {
    Some(json::rows(&file.text, kind.is_row).next()?.ok()?.1)
}

fn json_shape<'a>(file: &TextFile, kind: &Kind, choice: Choice<'a>) -> Option<Found<'a>> {
    let is_called_json = file.is_called(&["json", "jsonl", "ndjson"]);
    if !is_called_json && !file.text.trim_start().starts_with(['{', '[']) {
        return None;
    }
    let first = first_json(file, kind);
    for column in choice.columns {
        match (column, &first) {
            (Column::Name(name), Some(row)) if has_field(row, Some(name)) => {
                return Some((Shape::Json(Some(name)), Some(column)));
            }
            (Column::WholeLine, _) if !choice.shared => return Some((Shape::Lines, Some(column))),
            _ => {}
        }
    }
    // Only an array of messages counts: a plain pattern may well look like any other array.
    let is_whole = |row: &Value| !row.is_array() || row.get(0).is_some_and(Value::is_object);
    let is_known = first.as_ref().is_some_and(|row| is_whole(row) && (kind.is_row)(row));
    if is_called_json || is_known {
        return Some((Shape::Json(None), None));
    }
    // The commas of JSON divide no table.
    let whole_line = choice.columns.iter().find(|&column| *column == Column::WholeLine);
    first.is_some_and(|row| row.is_object()).then_some((Shape::Lines, whole_line))
}

/// The ways in which a file could be a table.
struct Tables<'a> {
    kind: &'a Kind,
    is_called_table: bool,
    divided: Vec<Table<'a>>,
    /// Spaces divide nearly any text, so they count only when a column is asked for by name or
    /// number.
    spaced: Option<Table<'a>>,
    undivided: Table<'a>,
}

impl<'a> Tables<'a> {
    fn of(file: &'a TextFile, kind: &'a Kind) -> Self {
        Self {
            kind,
            is_called_table: file.is_called(&["csv", "tsv", "tab", "psv"]),
            divided: Table::divided(&file.text),
            spaced: Some(Table::spaced(&file.text)).filter(|t| kind.terse && t.width() > 1),
            undivided: Table::undivided(&file.text),
        }
    }

    fn shape(&self, choice: Choice<'a>) -> Result<Found<'a>> {
        for column in choice.columns {
            if let Column::Name(name) = column
                && let Some(shape) = self.named(&[name])?
            {
                return Ok((shape, Some(column)));
            }
        }
        let numbered = || choice.columns.iter().find_map(|c| Some((self.numbered(c)?, Some(c))));
        if !choice.shared
            && let Some(found) = numbered()
        {
            return Ok(found);
        }
        match self.named(self.kind.headings) {
            Ok(Some(shape)) => Ok((shape, None)),
            Ok(None) => numbered().map_or_else(|| Ok((self.unnamed()?, None)), Ok),
            Err(ambiguous) => numbered().ok_or(ambiguous),
        }
    }

    /// The table that has one of `names` as a heading, and where.
    fn headed_by(&self, names: &[&str]) -> Option<(Table<'a>, Vec<usize>)> {
        let divided = self.divided.iter().filter_map(|table| table.headed_by(names));
        let mut divided = divided.filter(|(table, _)| self.is_called_table || table.is_regular());
        let spaced = || self.spaced.as_ref()?.headed_by(names).filter(|(t, _)| t.is_regular());
        let alone = || self.undivided.headed_by(names).filter(|_| self.is_called_table);
        divided.next().or_else(spaced).or_else(alone)
    }

    fn named(&self, names: &[&str]) -> Result<Option<Shape<'a>>> {
        match self.headed_by(names) {
            Some((table, columns)) if columns.len() > 1 => Err(self.ambiguous(&table)),
            found => Ok(found.map(|(table, columns)| Shape::Table(table, columns[0]))),
        }
    }

    fn numbered(&self, column: &Column) -> Option<Shape<'a>> {
        let number = match *column {
            Column::Name(_) => return None,
            Column::WholeLine => return Some(Shape::Lines),
            Column::Number(number) => number,
        };
        let headed = self.headed_by(self.kind.headings).map(|(table, _)| table);
        let spaced = self.spaced.as_ref().filter(|table| table.is_regular());
        let alone = self.is_called_table.then_some(&self.undivided);
        let table = headed.or_else(|| self.best_divided().or(spaced).or(alone).cloned())?;
        (number <= table.width()).then(|| Shape::Table(table, number - 1))
    }

    fn best_divided(&self) -> Option<&Table<'a>> {
        self.divided.first().filter(|table| self.is_called_table || table.is_regular())
    }

    /// With no heading to go by.
    fn unnamed(&self) -> Result<Shape<'a>> {
        match self.best_divided() {
            Some(t) if self.is_called_table || self.kind.terse || t.starts_with_identifiers() => {
                Err(self.ambiguous(t))
            }
            _ if self.is_called_table => Ok(Shape::Table(self.undivided.clone(), 0)),
            _ => Ok(Shape::Lines),
        }
    }

    fn ambiguous(&self, table: &Table<'_>) -> anyhow::Error {
        let by_name = if table.has_header() { "--column NAME or " } else { "" };
        anyhow::anyhow!(
            "which column holds the {}? The columns are {}. Choose one with {by_name}--column \
             NUMBER, or take whole lines with --column 0",
            self.kind.noun,
            table.list_columns(),
        )
    }
}

//! Tables with a row for each workload and metric, and a column for each subject.

use std::fmt;

use super::number;
use crate::harness::{Comparison, Lead, Metric, Reading};

pub(super) struct Table {
    pub(super) header: Vec<String>,
    pub(super) rows: Vec<Vec<String>>,
}

/// One table for each line-up of subjects.
pub(super) fn tables(results: &[Comparison]) -> Vec<Table> {
    let mut tables: Vec<Table> = Vec::new();
    for comparison in results {
        let mut header = vec!["workload".to_owned(), "metric".to_owned()];
        header.extend(comparison.subjects.iter().map(|s| comparison.label(&s.role)));
        header.extend(["vs best peer".to_owned(), "vs floor".to_owned()]);
        let rows = rows(comparison);
        match tables.iter_mut().find(|table| table.header == header) {
            Some(table) => table.rows.extend(rows),
            None => tables.push(Table { header, rows }),
        }
    }
    tables.iter_mut().for_each(Table::drop_empty_columns);
    tables
}

fn rows(comparison: &Comparison) -> Vec<Vec<String>> {
    let mut metrics = comparison.metrics();
    if metrics.contains(&&Metric::TIME) {
        // It says what the time says; the charts and the JSON have it.
        metrics.retain(|&metric| *metric != Metric::THROUGHPUT);
    }
    let mut name = comparison.workload.to_string().replace(char::is_control, " ");
    let row = |metric: &Metric| {
        let mut row = vec![std::mem::take(&mut name), format!("{} ({})", metric.name, metric.unit)];
        row.extend(comparison.subjects.iter().map(|s| reading(s.reading(metric))));
        row.push(lead(comparison.lead_over_best_peer(metric)));
        row.push(lead(comparison.lead_over_floor(metric)));
        row
    };
    metrics.into_iter().map(row).collect()
}

fn reading(reading: Option<Reading>) -> String {
    reading.map_or_else(String::new, |reading| match reading.spread {
        Some(spread) => format!("{} ±{spread:.0}%", number(reading.median)),
        None => number(reading.median),
    })
}

fn lead(lead: Option<Lead>) -> String {
    match lead {
        Some(Lead::Times(times)) => format!("{} ×", number(times)),
        Some(Lead::Points(points)) => format!("{points:+.1} points"),
        None => String::new(),
    }
}

impl Table {
    fn drop_empty_columns(&mut self) {
        for column in (0..self.header.len()).rev() {
            if self.rows.iter().all(|row| row[column].is_empty()) {
                for row in self.rows.iter_mut().chain([&mut self.header]) {
                    row.remove(column);
                }
            }
        }
    }
}

/// Aligned for a terminal, and valid Markdown.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths: Vec<_> = (0..self.header.len())
            .map(|column| {
                let cells = self.rows.iter().chain([&self.header]).map(|row| &row[column]);
                cells.map(|cell| cell.chars().count()).fold(3, usize::max)
            })
            .collect();
        let rule = widths
            .iter()
            .enumerate()
            .map(|(column, width)| "-".repeat(width - 1) + if column < 2 { "-" } else { ":" });
        for row in [&self.header, &rule.collect()].into_iter().chain(&self.rows) {
            for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
                match column {
                    0 | 1 => write!(f, "| {cell:<width$} ")?,
                    _ => write!(f, "| {cell:>width$} ")?,
                }
            }
            writeln!(f, "|")?;
        }
        Ok(())
    }
}

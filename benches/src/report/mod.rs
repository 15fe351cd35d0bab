//! Results as tables, JSON and a page of charts.

mod charts;
mod html;
mod json;
mod sizing;
mod svg;
mod table;

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub(crate) use svg::{Bar, ratio_bars};

use crate::Options;
use crate::harness::Comparison;
use crate::input::Trace;
use crate::suites::Suite;

const LEGEND: &str = "Each figure is the median of interleaved rounds, ± half the interquartile range. \
Above 1 ×, or above 0 points, ours is ahead.";

/// Fails before the run, rather than after it, if `--json` names an impossible place.
pub(crate) fn check_destination(options: &Options) -> Result<()> {
    if let Some(path) = &options.json {
        let folder = path.parent().filter(|p| !p.as_os_str().is_empty());
        ensure!(folder.is_none_or(Path::is_dir), "{}: its folder does not exist", path.display());
        ensure!(!path.is_dir(), "{}: is a folder", path.display());
    }
    Ok(())
}

pub(crate) fn print(suite: Suite, results: &[Comparison]) -> Result<()> {
    let mut out = std::io::stdout().lock();
    if !results.is_empty() {
        writeln!(out, "\n## {suite}")?;
    }
    for table in table::tables(results) {
        write!(out, "\n{table}")?;
    }
    Ok(())
}

pub(crate) fn write_files(
    options: &Options,
    trace: Option<&Trace>,
    results: &[Comparison],
) -> Result<()> {
    let write = |path: &Path, text: String| {
        std::fs::write(path, text).with_context(|| path.display().to_string())
    };
    if let Some(path) = &options.json {
        write(path, json::render(results)?)?;
    }
    let folder = &options.report_dir;
    std::fs::create_dir_all(folder).with_context(|| folder.display().to_string())?;
    write(&folder.join("leads.svg"), charts::leads(results))?;
    let page = folder.join("report.html");
    let sizing = trace.and_then(|trace| sizing::plot(trace, results));
    write(&page, html::render(sizing.as_deref().unwrap_or_default(), results))?;
    let mut out = std::io::stdout().lock();
    writeln!(out, "\n{LEGEND}\nCharts: {}", page.display())?;
    if let Some(plot) = sizing {
        let path = folder.join("hit-ratio.svg");
        write(&path, plot)?;
        writeln!(out, "Hit ratio against capacity: {}", path.display())?;
    }
    Ok(())
}

/// Three significant digits, or all those before the point.
pub(crate) fn number(value: f64) -> String {
    let decimals = match value.abs() {
        0.0 | 100.0.. => 0,
        10.0.. => 1,
        1.0.. => 2,
        small => (2.0 - small.log10().floor()).min(6.0) as usize,
    };
    format!("{value:.decimals$}")
}

/// Makes any text safe inside an HTML or SVG element or attribute.
fn escape(text: &str) -> String {
    (text.replace(char::is_control, " ").replace('&', "&amp;"))
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// The text that [`escape`] was given.
fn unescape(text: &str) -> String {
    (text.replace("&#39;", "'").replace("&quot;", "\""))
        .replace("&gt;", ">")
        .replace("&lt;", "<")
        .replace("&amp;", "&")
}

#[cfg(test)]
mod tests;

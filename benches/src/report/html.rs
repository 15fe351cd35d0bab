//! The self-contained page. It has no script and loads nothing.

use super::table::{Table, tables};
use super::{LEGEND, charts, escape};
use crate::harness::Comparison;

const STYLE: &str = "body{font:14px system-ui,sans-serif;margin:2em;color:#222;background:#fff}\
table{border-collapse:collapse;margin:1em 0}\
td,th{padding:2px 10px;border-bottom:1px solid #ddd;text-align:right;white-space:nowrap}\
td:nth-child(-n+2),th:nth-child(-n+2){text-align:left}\
svg{max-width:100%;height:auto}";

/// `sizing` is the plot for the user's trace, which comes first, or nothing.
pub(super) fn render(sizing: &str, results: &[Comparison]) -> String {
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <title>hotcache benchmarks</title><style>{STYLE}</style></head>\n\
         <body><h1>hotcache benchmarks</h1><p>{LEGEND}</p>\n{sizing}{}",
        charts::leads(results)
    );
    for suite in results.chunk_by(|a, b| a.suite == b.suite) {
        page += &format!("<h2>{}</h2>\n", suite[0].suite);
        page.extend(charts::of_suite(suite));
        page.extend(tables(suite).iter().map(table));
    }
    page + "</body></html>\n"
}

fn table(table: &Table) -> String {
    let row = |tag: &str, cells: &[String]| {
        let cells = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)));
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let body: String = table.rows.iter().map(|cells| row("td", cells)).collect();
    format!("<table>{}{body}</table>\n", row("th", &table.header))
}

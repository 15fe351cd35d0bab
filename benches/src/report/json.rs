//! The rows that `--json` writes.

use serde::Serialize;

use crate::harness::{Comparison, Role};

#[derive(Serialize)]
struct Row<'a> {
    #[serde(rename = "crate")]
    suite: &'a str,
    workload: String,
    subject: &'a str,
    metric: String,
    value: f64,
    unit: &'a str,
}

pub(super) fn render(results: &[Comparison]) -> serde_json::Result<String> {
    let mut rows = Vec::new();
    for comparison in results {
        let suite = comparison.suite.name();
        let mut floors = 0;
        for measured in &comparison.subjects {
            let mut workload = comparison.workload.to_string();
            let subject = match &measured.role {
                Role::Ours => suite,
                Role::Variant(name) => {
                    workload += &format!(" [{name}]");
                    suite
                }
                Role::Peer(name) => name,
                Role::Floor(name) => {
                    floors += 1;
                    if floors > 1 {
                        workload += &format!(" [{name}]");
                    }
                    "floor"
                }
            };
            for metric in comparison.metrics() {
                let Some(reading) = measured.reading(metric) else {
                    continue;
                };
                let row = |metric, value, unit| Row {
                    suite,
                    workload: workload.clone(),
                    subject,
                    metric,
                    value,
                    unit,
                };
                rows.push(row(metric.name.to_string(), reading.median, &metric.unit));
                let spread = |value| row(format!("{} spread", metric.name), value, "%");
                rows.extend(reading.spread.map(spread));
            }
        }
    }
    Ok(serde_json::to_string_pretty(&rows)? + "\n")
}

//! Chooses the charts that the results can fill.

use super::sizing;
use super::svg::{Bar, LineChart, Scale, ratio_bars};
use crate::harness::{Comparison, Lead, Metric, Workload};

/// Our speed over the best peer's, on every timed workload.
pub(super) fn leads(results: &[Comparison]) -> String {
    let bar = |c: &Comparison| match c.lead_over_best_peer(&Metric::TIME)? {
        Lead::Times(times) => Some(Bar::new(format!("{}: {}", c.suite, c.workload), times)),
        Lead::Points(_) => None,
    };
    let bars: Vec<_> = results.iter().filter_map(bar).collect();
    ratio_bars("Speed against the best peer (log scale)", &bars)
}

pub(super) fn of_suite(results: &[Comparison]) -> Vec<String> {
    let mut charts = along(results, "threads", &Metric::THROUGHPUT, |w| w.threads.take());
    charts.extend(along(results, "capacity", &Metric::HIT_RATIO, |w| w.capacity.take()));
    charts.extend(results.iter().map(percentiles));
    charts.iter().filter_map(LineChart::render).collect()
}

/// A chart for each set of workloads that differ only in what `take` takes from them.
fn along(
    results: &[Comparison],
    axis: &str,
    metric: &Metric,
    take: fn(&mut Workload) -> Option<usize>,
) -> Vec<LineChart> {
    let mut charts: Vec<LineChart> = Vec::new();
    for comparison in results {
        if sizing::is_point(comparison) {
            continue;
        }
        let mut family = comparison.workload.clone();
        let Some(x) = take(&mut family) else { continue };
        let title = family.to_string();
        let position = charts.iter().position(|c| c.title == title).unwrap_or_else(|| {
            let axes = format!("{} ({}) by {axis}", metric.name, metric.unit);
            charts.push(LineChart::new(title, axes, Scale::Linear));
            charts.len() - 1
        });
        plot(&mut charts[position], &x.to_string(), comparison, metric);
    }
    charts
}

fn percentiles(comparison: &Comparison) -> LineChart {
    let axes = "latency (ns, log scale) by percentile".to_owned();
    let mut chart = LineChart::new(comparison.workload.to_string(), axes, Scale::Log);
    for (metric, _) in &Metric::PERCENTILES {
        plot(&mut chart, &metric.name, comparison, metric);
    }
    chart
}

fn plot(chart: &mut LineChart, x: &str, comparison: &Comparison, metric: &Metric) {
    for subject in &comparison.subjects {
        if let Some(reading) = subject.reading(metric) {
            chart.add(comparison.label(&subject.role), x, reading.median);
        }
    }
}

//! The rows of several `--json` files, and the figures that they give together.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::harness::{Better, Lead, Metric};
use crate::input::json_lines;

/// Percentages that should be high, and are compared in points.
const SHARES: [&str; 2] = ["hit ratio", "requests saved"];

#[derive(Deserialize)]
struct Row {
    #[serde(rename = "crate")]
    suite: String,
    workload: String,
    subject: String,
    metric: String,
    value: f64,
    unit: String,
}

/// What was measured, on which workload of which crate.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) suite: String,
    pub(super) workload: String,
    pub(super) metric: String,
}

/// One metric on one workload: each subject's value in each run that has it.
#[derive(Clone, Debug, Default)]
pub(super) struct Series {
    pub(super) unit: String,
    runs: Vec<Vec<(String, f64)>>,
}

/// Ours beside one other subject.
#[derive(Clone, Debug)]
pub(super) struct Figure {
    pub(super) ours: f64,
    pub(super) other: Option<(String, f64)>,
    /// The median of each run's own lead.
    pub(super) lead: Option<Lead>,
    pub(super) unit: String,
}

/// Every run.
#[derive(Debug)]
pub(super) struct Runs(BTreeMap<Key, Series>);

impl Runs {
    /// A workload in one of `replacements` displaces all that came before it.
    pub(super) fn read(files: &[PathBuf], replacements: &[PathBuf]) -> Result<Self> {
        let mut all = BTreeMap::<Key, Series>::new();
        for path in files {
            for (key, series) in read_file(path)? {
                let Series { unit, runs } = all.entry(key).or_default();
                *unit = series.unit;
                runs.extend(series.runs);
            }
        }
        for path in replacements {
            all.extend(read_file(path)?);
        }
        Ok(Self(all))
    }

    /// Every series of `suite`, in the order of their workloads' names.
    pub(super) fn of(&self, suite: &str) -> impl Iterator<Item = (&Key, &Series)> {
        self.0.iter().filter(move |(key, _)| key.suite == suite)
    }

    /// Ours against `against`, or else the best peer. A variant, whose workload ends in its name in
    /// brackets, meets the subjects of the plain workload.
    pub(super) fn figure(&self, key: &Key, against: Option<&str>) -> Option<Figure> {
        let own = self.0.get(key)?;
        let plain = key.workload.strip_suffix(']').and_then(|name| name.rsplit_once(" ["));
        let others = match plain {
            Some((name, _)) => self.0.get(&Key { workload: name.into(), ..key.clone() }),
            None => Some(own),
        };
        let others = others.unwrap_or(own);
        let better = direction(&own.unit, &key.metric);
        let is_rival = |name: &str| match against {
            Some(against) => name.starts_with(against),
            None => name != key.suite && name != "floor",
        };
        let medians = others.subjects().into_iter().filter(|name| is_rival(name));
        let medians = medians.filter_map(|name| Some((name, others.median(name)?)));
        let sign = if better == Better::Higher { -1.0 } else { 1.0 };
        let other = medians.min_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1)));

        let pairs = own.runs.iter().zip(&others.runs).filter_map(|(own, others)| {
            let rivals = others.iter().filter(|(name, _)| is_rival(name)).map(|rival| rival.1);
            let best = rivals.min_by(|a, b| (sign * a).total_cmp(&(sign * b)))?;
            Some((value_of(own, &key.suite)?, best))
        });
        let lead = match better {
            _ if SHARES.contains(&&*key.metric) => {
                median(pairs.map(|(ours, best)| ours - best)).map(Lead::Points)
            }
            Better::Lower => median(pairs.map(|(ours, best)| best / ours)).map(Lead::Times),
            Better::Higher => median(pairs.map(|(ours, best)| ours / best)).map(Lead::Times),
            Better::Neither => None,
        };
        Some(Figure {
            ours: own.median(&key.suite)?,
            other: other.map(|(name, value)| (name.into(), value)),
            lead,
            unit: own.unit.clone(),
        })
    }
}

impl Series {
    /// In the order first measured.
    pub(super) fn subjects(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for (name, _) in self.runs.iter().flatten() {
            if !names.contains(&name.as_str()) {
                names.push(name);
            }
        }
        names
    }

    pub(super) fn median(&self, subject: &str) -> Option<f64> {
        median(self.runs.iter().filter_map(|run| value_of(run, subject)))
    }
}

fn read_file(path: &Path) -> Result<BTreeMap<Key, Series>> {
    let mut file = BTreeMap::new();
    for row in json_lines::<Row>(path).context("not a file that --json wrote")?.rows {
        let key = Key { suite: row.suite, workload: row.workload, metric: row.metric };
        let series = file.entry(key).or_insert(Series { unit: row.unit, runs: vec![Vec::new()] });
        series.runs[0].push((row.subject, row.value));
    }
    Ok(file)
}

fn value_of(run: &[(String, f64)], subject: &str) -> Option<f64> {
    Some(run.iter().find(|(name, _)| name == subject)?.1)
}

/// The rows do not say which way a metric improves, so its unit does: times and sizes should be low.
fn direction(unit: &str, metric: &str) -> Better {
    match unit.split('/').next() {
        Some("ns" | "µs" | "ms" | "s" | "B" | "KiB" | "MiB" | "threads") => Better::Lower,
        _ if SHARES.contains(&metric) || metric == Metric::THROUGHPUT.name => Better::Higher,
        _ => Better::Neither,
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    Some(values[last / 2].midpoint(values[last.div_ceil(2)]))
}

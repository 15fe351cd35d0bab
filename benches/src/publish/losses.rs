//! Finds every row that loses, whether or not the selection names it.

use super::runs::{Figure, Key, Runs};
use super::selection::split_threads;
use crate::harness::Lead;

/// Less is within the noise of a run.
const LEAST_TIMES: f64 = 0.95;
const LEAST_POINTS: f64 = -1.0;

/// They repeat the time, or crowd out the tail, which is the percentile that users ask about.
const MINOR_METRICS: [&str; 4] = ["throughput", "cpu", "p50", "p90"];

/// How a crate fares against the best peer, over all its workloads and metrics.
pub(super) struct Standing<'a> {
    /// How many figures have a peer's beside them.
    pub(super) compared: usize,
    /// The ratios, worst first, and then the hit ratios.
    pub(super) losses: Vec<(&'a Key, Figure)>,
}

impl<'a> Standing<'a> {
    pub(super) fn of(suite: &'a str, runs: &'a Runs) -> Self {
        let keys = runs.of(suite).map(|(key, _)| key);
        // A name in brackets is a configuration other than the default.
        let keys =
            keys.filter(|k| !MINOR_METRICS.contains(&&*k.metric) && !k.workload.ends_with(']'));
        let figures = keys.filter_map(|key| Some((key, runs.figure(key, None)?)));
        let mut losses: Vec<_> = figures.filter(|(_, figure)| figure.lead.is_some()).collect();
        let compared = losses.len();
        losses.retain(|(_, figure)| figure.lead.is_some_and(is_loss));
        let order = |figure: &Figure| match figure.lead {
            Some(Lead::Points(points)) => 1000.0 + points,
            Some(Lead::Times(times)) => times,
            None => f64::INFINITY,
        };
        losses.sort_by(|a, b| order(&a.1).total_cmp(&order(&b.1)));
        Self { compared, losses }
    }

    /// The worst loss of each kind of workload among those that pass `keep`, so that one weakness
    /// measured many times does not hide the next.
    pub(super) fn worst(&self, keep: impl Fn(&Key) -> bool) -> Vec<&(&'a Key, Figure)> {
        let mut kinds = Vec::new();
        let is_new = |(key, _): &&(&Key, Figure)| {
            let kind = kind_of(key);
            !kinds.contains(&kind) && {
                kinds.push(kind);
                true
            }
        };
        self.losses.iter().filter(|(key, _)| keep(key)).filter(is_new).collect()
    }
}

pub(super) fn is_loss(lead: Lead) -> bool {
    match lead {
        Lead::Times(times) => times < LEAST_TIMES,
        Lead::Points(points) => points < LEAST_POINTS,
    }
}

/// The replays of all traces are one kind for each metric. Other workloads differ by their words.
fn kind_of(key: &Key) -> String {
    let (name, _) = split_threads(&key.workload);
    if name.starts_with("trace") || name.contains(", capacity ") {
        return key.metric.clone();
    }
    name.replace(|c: char| c.is_ascii_digit(), "")
}

//! Which rows the docs show, as `benches/published.json` names them.

use anyhow::{Result, bail};
use serde::Deserialize;

use super::runs::{Figure, Key, Runs};

/// What is published about one crate.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    #[serde(rename = "crate")]
    pub(super) suite: String,
    /// The README's line. `{lead:LABEL}`, `{lead2:LABEL}` (on two threads), `{ours:LABEL}`,
    /// `{peer:LABEL}` and `{name:LABEL}` stand for the parts of a row below.
    pub(super) evidence: String,
    pub(super) rows: Vec<Pick>,
}

/// One row of a table.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pick {
    pub(super) label: String,
    /// A workload's name without its thread count. `*` stands for any text, but only one may fit.
    workload: String,
    #[serde(default = "time")]
    metric: String,
    /// The start of a subject's name, to compare with it and not with the best peer.
    against: Option<String>,
    /// Whether the chart shows it.
    #[serde(default)]
    pub(super) chart: bool,
}

fn time() -> String {
    "time".into()
}

/// A pick with its figures.
#[derive(Debug)]
pub(super) struct Picked<'a> {
    pub(super) pick: &'a Pick,
    /// On one thread, or on as many as the workload always has.
    pub(super) first: Figure,
    pub(super) on_two_threads: Option<Figure>,
    /// The series that need no other mention, since this row sets them against the best peer.
    pub(super) covered: Vec<&'a Key>,
}

impl Pick {
    pub(super) fn resolve<'a>(&'a self, suite: &'a str, runs: &'a Runs) -> Result<Picked<'a>> {
        let keys = runs.of(suite).map(|(key, _)| key).filter(|key| key.metric == self.metric);
        let named = keys.map(|key| (split_threads(&key.workload), key));
        let mut fitting: Vec<_> = named
            .filter(|((name, _), key)| {
                let is_asked_for = |name: &str| {
                    fits(&self.workload, name)
                        && name.ends_with(']') == self.workload.ends_with(']')
                };
                is_asked_for(name) || is_asked_for(&key.workload)
            })
            .collect();
        fitting.sort_by_key(|((_, threads), _)| *threads);
        let Self { workload, metric, against, .. } = self;
        let [((name, threads), first), rest @ ..] = &fitting[..] else {
            bail!("{suite}: no workload {workload:?} has the metric {metric:?}");
        };
        if let Some(((other, _), _)) = rest.iter().find(|((other, _), _)| other != name) {
            bail!("{suite}: {workload:?} fits both {name:?} and {other:?}");
        }
        let second = rest.iter().find(|((_, n), _)| *threads == Some(1) && *n == Some(2));
        let second = second.map(|(_, key)| *key);
        let figure = |key| match runs.figure(key, against.as_deref()) {
            Some(figure) if against.is_none() || figure.other.is_some() => Ok(figure),
            _ => bail!(
                "{suite}: {name:?} lacks the subject {:?}",
                against.as_deref().unwrap_or(suite)
            ),
        };
        Ok(Picked {
            pick: self,
            first: figure(first)?,
            on_two_threads: second.map(figure).transpose()?,
            covered: [*first].into_iter().chain(second).filter(|_| against.is_none()).collect(),
        })
    }
}

/// A workload's name without its thread count, and that count.
pub(super) fn split_threads(workload: &str) -> (String, Option<usize>) {
    let end = workload.rfind(" [").filter(|_| workload.ends_with(']')).unwrap_or(workload.len());
    let (plain, variant) = workload.split_at(end);
    let counted = plain.rsplit_once(", ").and_then(|(name, last)| {
        let count = last.strip_suffix(" threads").or_else(|| last.strip_suffix(" thread"))?;
        Some((format!("{name}{variant}"), Some(count.parse().ok()?)))
    });
    counted.unwrap_or_else(|| (workload.into(), None))
}

fn fits(pattern: &str, name: &str) -> bool {
    let Some((head, tail)) = pattern.split_once('*') else { return pattern == name };
    name.strip_prefix(head).is_some_and(|rest| {
        (0..=rest.len()).any(|at| rest.get(at..).is_some_and(|rest| fits(tail, rest)))
    })
}

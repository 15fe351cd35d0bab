//! Figures as the tables and sentences of the docs.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};

use super::losses::{Standing, is_loss};
use super::runs::{Figure, Key, Runs, Series};
use super::selection::Picked;
use crate::harness::{Lead, Metric};
use crate::report::number;

/// How many losing rows join a table beyond those that the selection names.
const MORE_LOSSES: usize = 4;

/// The picked rows, then the worst of the others, then how many lose in all.
pub(super) fn table(rows: &[Picked<'_>], standing: &Standing<'_>) -> String {
    let mut table =
        "| Workload | Ours | Peer | Lead (1 / 2 threads) |\n|---|--:|--:|--:|\n".to_owned();
    let mut add = |label: &str, figure: &Figure, second: Option<&Figure>| {
        let peer = figure.other.as_ref();
        let peer =
            peer.map(|(name, value)| format!("{} {}", escape(name), amount(*value, &figure.unit)));
        let leads = [figure].into_iter().chain(second).filter_map(|figure| figure.lead);
        let leads: Vec<_> = leads.map(marked).collect();
        let ours = amount(figure.ours, &figure.unit);
        let (peer, leads) = (peer.unwrap_or_default(), leads.join(" / "));
        table += &format!("| {label} | {ours} | {peer} | {leads} |\n");
    };
    for row in rows {
        add(&row.pick.label, &row.first, row.on_two_threads.as_ref());
    }
    let unnamed = standing.worst(|key| !rows.iter().any(|row| row.covered.contains(&key)));
    for (key, figure) in unnamed.into_iter().take(MORE_LOSSES) {
        add(&format!("*{}*", title(key)), figure, None);
    }
    let (lost, compared) = (standing.losses.len(), standing.compared);
    format!("\n{table}\nIn the whole run, {lost} of {compared} figures lose to the best peer.\n")
}

/// The two worst kinds of loss, as a sentence.
pub(super) fn losses(standing: &Standing<'_>) -> String {
    let describe = |(key, figure): &(&Key, Figure)| {
        let peer = figure.other.as_ref().map_or("", |(name, _)| name);
        format!(
            "<br>{}: {} against {}.",
            title(key),
            figure.lead.map(lead).unwrap_or_default(),
            escape(peer)
        )
    };
    let (lost, compared) = (standing.losses.len(), standing.compared);
    let worst: Vec<_> = standing.worst(|_| true).into_iter().take(2).map(describe).collect();
    format!("{lost} of {compared} figures lose.{}", worst.concat())
}

/// `template` with its `{PART:LABEL}`s filled in.
pub(super) fn evidence(template: &str, rows: &[Picked<'_>]) -> Result<String> {
    let mut pieces = template.split('{');
    let mut line = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let parsed =
            piece.split_once('}').and_then(|(name, rest)| Some((name.split_once(':')?, rest)));
        let ((part, label), rest) =
            parsed.with_context(|| format!("no {{PART:LABEL}} in {piece:?}"))?;
        let row = rows.iter().find(|row| row.pick.label == label);
        let Picked { first, on_two_threads, .. } =
            row.with_context(|| format!("no row {label:?}"))?;
        let filled = match part {
            "lead" => first.lead.map(lead),
            "lead2" => on_two_threads.as_ref().and_then(|figure| figure.lead).map(lead),
            "ours" => Some(amount(first.ours, &first.unit)),
            "peer" => first.other.as_ref().map(|(_, value)| amount(*value, &first.unit)),
            "name" => first.other.as_ref().map(|(name, _)| escape(name)),
            _ => bail!("no part of a row is called {part:?}"),
        };
        line += &filled.with_context(|| format!("the row {label:?} has no {part}"))?;
        line += rest;
    }
    Ok(line)
}

/// Each subject's hit ratio on each trace of `suite`, as the mean over its capacities.
pub(super) fn hit_ratios(suite: &str, runs: &Runs) -> Result<String> {
    let mut traces = BTreeMap::<(bool, &str), Vec<&Series>>::new();
    for (key, series) in runs.of(suite).filter(|(key, _)| key.metric == Metric::HIT_RATIO.name) {
        let Some((name, _)) = key.workload.split_once(", capacity ") else { continue };
        match name.split_once(' ').filter(|_| !key.workload.ends_with(']')) {
            Some(("trace", name)) => traces.entry((false, name)).or_default().push(series),
            Some(("replay", name)) => traces.entry((true, name)).or_default().push(series),
            _ => {}
        }
    }
    let Some((&(false, _), first)) = traces.first_key_value() else {
        bail!("{suite}: no workload \"trace NAME, capacity N\" has a hit ratio; run with --data");
    };
    let subjects = first[0].subjects();
    let names =
        subjects.iter().map(|&name| if name == suite { "Ours".into() } else { escape(name) });
    let mut table =
        format!("\n| Hit ratio (%) | {} |\n|---|", names.collect::<Vec<_>>().join(" | "));
    table += &"--:|".repeat(subjects.len());
    for ((generated, name), sizes) in &traces {
        let mean = |subject: &&str| {
            let sum = sizes.iter().map(|series| series.median(subject)).sum::<Option<f64>>();
            sum.map(|sum| sum / sizes.len() as f64)
        };
        let means: Vec<_> = subjects.iter().map(mean).collect();
        let best = means.iter().flatten().copied().fold(0.0, f64::max);
        table += &format!("\n| {}{} |", escape(name), if *generated { " (generated)" } else { "" });
        for (&subject, mean) in subjects.iter().zip(means) {
            table += &match mean {
                Some(mean) if subject == suite && is_loss(Lead::Points(mean - best)) => {
                    format!(" **{mean:.1}** |")
                }
                Some(mean) => format!(" {mean:.1} |"),
                None => " |".into(),
            };
        }
    }
    Ok(table + "\n")
}

/// Puts `contents` between `<!-- NAME -->` and the next `<!-- end -->`.
pub(super) fn replace(page: &mut String, name: &str, contents: &str) -> Result<()> {
    let marker = format!("<!-- {name} -->");
    let start = page.find(&marker).with_context(|| format!("no marker {marker}"))? + marker.len();
    let end = start + page[start..].find("<!-- ").unwrap_or_default();
    ensure!(page[end..].starts_with("<!-- end -->"), "no <!-- end --> after {marker}");
    page.replace_range(start..end, contents);
    Ok(())
}

/// The workload's own name, with the metric unless that is the time.
fn title(key: &Key) -> String {
    match escape(&key.workload) {
        name if key.metric == Metric::TIME.name => name,
        name => format!("{name} ({})", key.metric),
    }
}

fn lead(lead: Lead) -> String {
    match lead {
        Lead::Times(times) if (0.1..1.0).contains(&times) => format!("{times:.2}×"),
        Lead::Times(times) => format!("{}×", number(times)),
        Lead::Points(points) => format!("{points:+.1} points"),
    }
}

fn marked(figure: Lead) -> String {
    if is_loss(figure) { format!("**{}**", lead(figure)) } else { lead(figure) }
}

fn amount(value: f64, unit: &str) -> String {
    match (unit, value) {
        ("ns" | "ns/op", 1e6..) => format!("{} ms", number(value / 1e6)),
        ("ns" | "ns/op", 1e3..) => format!("{} µs", number(value / 1e3)),
        ("ns/op", _) => format!("{} ns", number(value)),
        ("%" | "×", _) => format!("{}{unit}", number(value)),
        _ if value.fract() == 0.0 => format!("{value} {unit}"),
        _ => format!("{} {unit}", number(value)),
    }
}

fn escape(name: &str) -> String {
    name.replace('<', "&lt;").replace('|', "\\|").replace('*', "\\*")
}

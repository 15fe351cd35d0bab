//! `--publish`: writes the figures of the docs from `--json` files, so that they cannot drift.
//!
//! `benches/published.json` names the rows to show. Losing rows need no naming. Only the text
//! between markers changes, only for the suites that the files hold, and nothing is written unless
//! everything can be.

mod losses;
mod markdown;
mod runs;
mod selection;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use self::losses::Standing;
use self::runs::Runs;
use self::selection::{Picked, Selection};
use crate::harness::{Lead, Metric};
use crate::input::json_lines;
use crate::report::{Bar, ratio_bars};
use crate::suites::Suite;

const SELECTION: &str = "benches/published.json";
const README: &str = "README.md";
const PAGE: &str = "docs/benchmarks.md";
const CHART: &str = "docs/leads.svg";

/// Rewrites the figures in the checkout at `root`.
pub(crate) fn run(root: &Path, files: &[PathBuf], replacements: &[PathBuf]) -> Result<()> {
    let runs = Runs::read(files, replacements)?;
    let selections = json_lines::<Selection>(&root.join(SELECTION))?.rows;
    let picked = pick(&selections, &runs)?;

    let read = |name| std::fs::read_to_string(root.join(name)).context(name);
    let (mut readme, mut page, mut bars) = (read(README)?, read(PAGE)?, Vec::new());
    for (Selection { suite, evidence, .. }, rows) in selections.iter().zip(&picked) {
        let Some(rows) = rows else {
            bars.extend(published_bars(&read(CHART)?, suite)?);
            continue;
        };
        let standing = Standing::of(suite, &runs);
        let evidence = markdown::evidence(evidence, rows)
            .with_context(|| format!("{SELECTION}: the evidence of {suite}"))?;
        markdown::replace(&mut readme, suite, &evidence).context(README)?;
        let losses = markdown::losses(&standing);
        markdown::replace(&mut readme, &format!("{suite} losses"), &losses).context(README)?;
        markdown::replace(&mut page, suite, &markdown::table(rows, &standing)).context(PAGE)?;
        if suite == Suite::DualcacheFf.name() {
            let table = markdown::hit_ratios(suite, &runs)?;
            markdown::replace(&mut page, "hit ratios", &table).context(PAGE)?;
        }
        bars.extend(chart_bars(suite, rows, &standing));
    }

    let chart = ratio_bars("Speed against the best peer or the one named (log scale)", &bars);
    for (name, text) in [(README, readme), (PAGE, page), (CHART, chart)] {
        std::fs::write(root.join(name), text).context(name)?;
        println!("wrote {name}");
    }
    Ok(())
}

/// The rows of each selection, with `None` for a suite that was not run, or an error that lists all
/// those that the other suites lack.
fn pick<'a>(selections: &'a [Selection], runs: &'a Runs) -> Result<Vec<Option<Vec<Picked<'a>>>>> {
    let (mut picked, mut missing) = (Vec::new(), String::new());
    for Selection { suite, rows, .. } in selections {
        if runs.of(suite).next().is_none() {
            picked.push(None);
            continue;
        }
        let found = rows.iter().filter_map(|row| {
            row.resolve(suite, runs).inspect_err(|cause| missing += &format!("\n  {cause}")).ok()
        });
        picked.push(Some(found.collect()));
    }
    ensure!(missing.is_empty(), "{SELECTION} names rows that the files do not hold:{missing}");
    ensure!(picked.iter().any(Option::is_some), "the files hold no suite that {SELECTION} names");
    Ok(picked)
}

/// The bars that `chart` already has for `suite`.
fn published_bars(chart: &str, suite: &str) -> Result<Vec<Bar>> {
    let mut bars = Bar::read_all(chart)
        .with_context(|| format!("{CHART}: cannot read its bars, to keep those of {suite}"))?;
    bars.retain(|bar| bar.label.starts_with(&format!("{suite}: ")));
    Ok(bars)
}

/// The rows chosen for the chart, and the crate's slowest whether chosen or not.
fn chart_bars(suite: &str, rows: &[Picked<'_>], standing: &Standing<'_>) -> Vec<Bar> {
    let mut bars = Vec::new();
    let mut add = |label: String, lead| {
        if let Some(Lead::Times(times)) = lead {
            bars.push(Bar::new(format!("{suite}: {}", label.replace('`', "")), times));
        }
    };
    let charted = || rows.iter().filter(|row| row.pick.chart);
    for Picked { pick, first, on_two_threads, .. } in charted() {
        add(pick.label.clone(), first.lead);
        let on_two_threads = on_two_threads.as_ref().and_then(|figure| figure.lead);
        add(format!("{}, 2 threads", pick.label), on_two_threads);
    }
    if let Some((key, figure)) = standing.worst(|key| key.metric == Metric::TIME.name).first()
        && !charted().any(|row| row.covered.contains(key))
    {
        add(key.workload.clone(), figure.lead);
    }
    bars
}

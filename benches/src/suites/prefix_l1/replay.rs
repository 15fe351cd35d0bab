//! A user's own prompts, in the order of their file.

use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use prefix_l1::Mode;

use super::engine::{DEFAULT_BYTES, Source};
use super::lineup::{Entrant, REUSED};
use super::rivals::FASTOKENS;
use crate::Bench;
use crate::harness::time;
use crate::input::Rows;

/// How much of a file is replayed, so that a slow engine's rounds end in seconds.
const MOST_BYTES: usize = 1 << 20;
const MOST_BYTES_FULL: usize = 8 << 20;

pub(super) fn run(bench: &mut Bench, source: &Source<'_>, prompts: &Rows<String>) -> Result<()> {
    let name = format!("file {}", prompts.name);
    let workloads = [(source.workload(&name, "in order"), 0), (source.workload(&name, "again"), 1)];
    if !workloads.iter().any(|(workload, _)| bench.wants(workload)) {
        return Ok(());
    }
    let engine = source.engine()?;
    match engine.backend.mode() {
        Mode::L1 => {}
        mode @ Mode::L0Only(_) => bench.note(&format!("prefix-l1 is {mode}")),
        mode => anyhow::bail!("there is nothing to measure, because prefix-l1 is {mode}"),
    }
    let texts = first_rows(bench, prompts);
    let bytes: usize = texts.iter().map(String::len).sum();
    let right = texts.iter().enumerate();
    let right =
        right.map(|(row, text)| (engine.reference)(text).with_context(|| prompts.place(row)));
    let right: Rc<[_]> = right.collect::<Result<_>>()?;

    // The other rivals do not read special tokens, or keep their caches from round to round.
    let mut fastokens_agrees = false;
    if let Some((_, make)) = engine.rivals.iter().find(|(name, _)| *name == FASTOKENS) {
        let encode = make(DEFAULT_BYTES);
        let mut rows = texts.iter().zip(&*right);
        fastokens_agrees = rows.all(|(text, right)| encode(text).is_ok_and(|ids| ids == *right));
        if !fastokens_agrees {
            bench.note("fastokens is left out, because it gives other ids for these prompts");
        }
    }

    for (workload, earlier_passes) in workloads {
        let subject = |entrant| {
            let right = Rc::clone(&right);
            Entrant::subject(entrant, move || {
                let runner = entrant.start(engine, DEFAULT_BYTES)?;
                let pass = || {
                    for (row, (text, right)) in texts.iter().zip(&*right).enumerate() {
                        let ids = runner.encode(None, text)?;
                        ensure!(ids == *right, "{}: wrong ids", prompts.place(row));
                    }
                    Ok(())
                };
                let reused = || runner.stats().map(|stats| stats.bytes_reused as f64);
                (0..earlier_passes).try_for_each(|_| pass())?;
                let before = reused();
                let sample = time(texts.len(), pass)?;
                Ok(match reused().zip(before) {
                    Some((now, before)) => {
                        sample.with(REUSED, 100.0 * (now - before) / bytes.max(1) as f64)
                    }
                    None => sample,
                })
            })
        };
        let entrants = Entrant::real(engine).filter(|entrant| match entrant {
            Entrant::Rival((name, _)) => *name == FASTOKENS && fastokens_agrees,
            _ => true,
        });
        bench.compare(workload, || Ok(entrants.map(subject).collect()))?;
    }
    Ok(())
}

fn first_rows<'a>(bench: &Bench, prompts: &'a Rows<String>) -> &'a [String] {
    let most_bytes = if bench.options().full { MOST_BYTES_FULL } else { MOST_BYTES };
    let (mut bytes, all) = (0, prompts.rows.len());
    let fitting = prompts.rows.iter().take_while(|text| {
        bytes += text.len();
        bytes <= most_bytes
    });
    let rows = fitting.count().max(2).min(all);
    if rows < all {
        bench.note(&format!("prefix-l1 replays the first {rows} of {all} prompts"));
    }
    &prompts.rows[..rows]
}

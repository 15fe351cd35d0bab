//! One thread, on a stream of requests.
//!
//! Subjects differ a thousandfold in speed, so a round lasts a fixed time, and each subject gets as
//! far into the same stream as it can. Batches are written and checked while the clock is stopped.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::corpus::Corpus;
use super::engine::{DEFAULT_BYTES, Engine, Source};
use super::floor::{self, Request};
use super::lineup::{Entrant, Runner};
use super::traffic::{Stream, Traffic};
use crate::Bench;
use crate::harness::{Metric, Sample, time};

const ROUND: Duration = Duration::from_millis(4);

pub(super) fn compare(
    bench: &mut Bench,
    source: &Source<'_>,
    corpus: &Corpus,
    traffic: &Traffic,
) -> Result<()> {
    bench.compare(source.workload(corpus.name, &traffic.name()), || {
        let engine = source.engine()?;
        let starts_full = matches!(traffic, Traffic::Fresh(_));
        let max_bytes = if starts_full { engine.full_bytes } else { DEFAULT_BYTES };
        let subject = |entrant| {
            let (runner, mut stream) =
                (Entrant::start(entrant, engine, max_bytes)?, traffic.stream(engine, corpus)?);
            check_against_the_engine(engine, &runner, &stream()?)?;
            if starts_full {
                fill(&runner, &mut stream, max_bytes)?;
            }
            Ok(entrant.subject(move || round(engine, &runner, &mut stream)))
        };
        Entrant::all(engine).map(subject).collect()
    })
}

/// The floor's ids stand in for the engine's from here on, because they cost far less. The uncached
/// engine is a subject too, so every round also checks that the two agree.
fn check_against_the_engine(engine: &Engine, runner: &Runner<'_>, batch: &[Request]) -> Result<()> {
    let mut last = None;
    for Request { text, known } in batch {
        last = Some((text, runner.encode(known.as_deref(), text)?));
    }
    let (text, ids) = last.context("an empty batch")?;
    ensure!(ids == (engine.uncached)(text)?, "wrong ids");
    Ok(())
}

fn fill(runner: &Runner<'_>, stream: &mut Stream<'_>, max_bytes: usize) -> Result<()> {
    let mut sent_bytes = 0;
    // Text and ids come to about twice the text, and ids alone to about as much as the text.
    while match runner {
        Runner::Ours(cache) => cache.stats().evictions == 0 && sent_bytes < 2 * max_bytes,
        Runner::Rival(_) => sent_bytes < max_bytes * 2 / 3,
        Runner::Uncached(_) | Runner::Floor(_) => false,
    } {
        for Request { text, .. } in stream()? {
            runner.encode(None, &text)?;
            sent_bytes += text.len();
        }
    }
    if let Runner::Ours(cache) = runner {
        ensure!(cache.stats().evictions > 0, "the cache did not fill");
    }
    Ok(())
}

fn round(engine: &Engine, runner: &Runner<'_>, stream: &mut Stream<'_>) -> Result<Sample> {
    let (mut wall, mut cpu, mut requests) = (0.0, 0.0, 0.0);
    while wall < ROUND.as_nanos() as f64 {
        let batch = stream()?;
        let mut answers = Vec::with_capacity(batch.len());
        let sample = time(1, || {
            for Request { text, known } in &batch {
                answers.push(runner.encode(known.as_deref(), text)?);
            }
            Ok(())
        })?;
        for (Request { text, known }, ids) in batch.iter().zip(answers) {
            ensure!(ids == floor::encode(engine, known.as_deref(), text)?, "wrong ids");
        }
        wall += sample.get(&Metric::TIME).context("no wall time")?;
        cpu += sample.get(&Metric::CPU).context("no CPU time")?;
        requests += batch.len() as f64;
    }
    Ok(Sample::of(Metric::TIME, wall / requests).with(Metric::CPU, cpu / requests))
}

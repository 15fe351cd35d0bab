//! One thread, on a stream of requests.
//!
//! Subjects differ a thousandfold in speed, so a round lasts a fixed time, and each subject gets as
//! far into the same stream as it can. The clock stops while a batch is written. Answers are
//! checked at the end of the round, so that the reference does not cool the subject's engine: all of
//! them, or a sample where texts share passages and the reference must tokenize each one whole.

use std::hash::BuildHasher;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use foldhash::quality::FixedState;

use super::corpus::Corpus;
use super::engine::{DEFAULT_BYTES, Engine, Source};
use super::floor::{self, Request};
use super::lineup::{Entrant, REUSED, Runner};
use super::traffic::{Stream, Traffic};
use crate::Bench;
use crate::harness::{Metric, Sample, time};

const ROUND: Duration = Duration::from_millis(4);

/// The start of a round is not timed, because another subject has just had the processor.
const RUN_UP: Duration = Duration::from_millis(1);

/// How long a cache that has just filled runs before it is measured.
const SETTLE: Duration = Duration::from_millis(100);

/// The batches that a cache gets before it is measured on passages, and one in how many is checked.
const PASSAGE_WARM_UP: usize = 8;
const PASSAGE_SAMPLE: usize = 8;

pub(super) fn compare(
    bench: &mut Bench,
    source: &Source<'_>,
    corpus: &Corpus,
    traffic: &Traffic,
) -> Result<()> {
    bench.compare(source.workload(corpus.name, &traffic.name()), || {
        let engine = source.engine()?;
        let starts_full = matches!(traffic, Traffic::Flood(_));
        let max_bytes = if starts_full { engine.full_bytes } else { DEFAULT_BYTES };
        let passages = traffic.has_no_floor();
        let subject = |entrant| {
            let mut client = Client {
                engine,
                runner: Entrant::start(entrant, engine, max_bytes)?,
                requests: traffic.stream(engine, corpus)?,
                echo: traffic.stream(engine, corpus)?,
                unchecked: Vec::new(),
                check_every: if passages { PASSAGE_SAMPLE } else { 1 },
                renewed: matches!(traffic, Traffic::First(_)).then_some(entrant),
            };
            if starts_full {
                client.fill(max_bytes)?;
            } else if passages && !matches!(entrant, Entrant::Uncached) {
                (0..PASSAGE_WARM_UP)
                    .try_for_each(|_| client.send_for(Duration::from_nanos(1)).map(drop))?;
            }
            Ok(entrant.subject(move || client.round()))
        };
        if passages {
            Entrant::for_passages(engine).map(subject).collect()
        } else {
            Entrant::all(engine).map(subject).collect()
        }
    })
}

struct Client<'a> {
    engine: &'a Engine,
    runner: Runner<'a>,
    requests: Stream<'a>,
    /// The same requests again, to check the answers.
    echo: Stream<'a>,
    /// A digest of each answer, batch by batch.
    unchecked: Vec<Vec<u64>>,
    check_every: usize,
    /// What to start afresh after each run-up.
    renewed: Option<Entrant<'a>>,
}

impl Client<'_> {
    fn fill(&mut self, max_bytes: usize) -> Result<()> {
        let Runner::Ours(cache) = &self.runner else {
            return Ok(());
        };
        let mut sent_bytes = 0;
        while cache.stats().evictions == 0 {
            ensure!(sent_bytes < 4 * max_bytes, "the cache does not fill");
            (self.echo)()?;
            for Request { text, .. } in (self.requests)()? {
                // A text that admission has turned away is stored when it comes again.
                let entries = cache.len();
                cache.encode(&text, false)?;
                if cache.len() == entries {
                    cache.encode(&text, false)?;
                }
                sent_bytes += text.len();
            }
        }
        self.send_for(SETTLE)?;
        self.check()
    }

    fn round(&mut self) -> Result<Sample> {
        let mut before = self.runner.stats();
        let [wall, cpu, requests] = match self.send_for(RUN_UP)? {
            // One batch was so long that a cold start is lost in it.
            totals @ [wall, ..] if wall > 2.0 * ROUND.as_nanos() as f64 => totals,
            _ => {
                if let Some(entrant) = self.renewed {
                    self.runner = entrant.start(self.engine, DEFAULT_BYTES)?;
                }
                before = self.runner.stats();
                self.send_for(ROUND)?
            }
        };
        self.check()?;
        let sample = Sample::of(Metric::TIME, wall / requests).with(Metric::CPU, cpu / requests);
        let Some((now, before)) = self.runner.stats().zip(before) else {
            return Ok(sample);
        };
        let reused = (now.bytes_reused - before.bytes_reused) as f64;
        let tokenized = (now.bytes_tokenized - before.bytes_tokenized) as f64;
        Ok(sample.with(REUSED, 100.0 * reused / (reused + tokenized)))
    }

    /// Returns the wall and CPU time in nanoseconds, and the number of requests.
    fn send_for(&mut self, duration: Duration) -> Result<[f64; 3]> {
        let [mut wall, mut cpu, mut requests] = [0.0; 3];
        while wall < duration.as_nanos() as f64 {
            let batch = (self.requests)()?;
            let mut answers = Vec::with_capacity(batch.len());
            let sample = time(1, || {
                for Request { text, known } in &batch {
                    answers.push(self.runner.encode(known.as_deref(), text)?);
                }
                Ok(())
            })?;
            self.unchecked.push(answers.iter().map(|ids| digest(ids)).collect());
            wall += sample.get(&Metric::TIME).context("no wall time")?;
            cpu += sample.get(&Metric::CPU).context("no CPU time")?;
            requests += batch.len() as f64;
        }
        Ok([wall, cpu, requests])
    }

    /// The right ids come by the floor's method, which costs far less than tokenizing each text
    /// whole. The uncached engine is a subject too, so every round also checks that method.
    fn check(&mut self) -> Result<()> {
        for (index, digests) in self.unchecked.drain(..).enumerate() {
            let batch = (self.echo)()?;
            if index % self.check_every != 0 {
                continue;
            }
            for (Request { text, known }, answer) in batch.iter().zip(digests) {
                let right = floor::encode(&self.engine.reference, known.as_deref(), text)?;
                ensure!(answer == digest(&right), "wrong ids");
            }
        }
        Ok(())
    }
}

fn digest(ids: &[u32]) -> u64 {
    FixedState::default().hash_one(ids)
}

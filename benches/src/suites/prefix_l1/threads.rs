//! Threads that share one prefix. Each writes its own suffixes and checks them as it goes.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::corpus::Corpus;
use super::engine::{DEFAULT_BYTES, Engine, Source};
use super::floor::{self, Known, Request};
use super::lineup::{Entrant, Runner};
use super::traffic;
use super::writer::Writer;
use crate::Bench;
use crate::harness::{Better, Metric, Sample, time_threads};

/// About how long a round takes with a core for each thread.
const ROUND: Duration = Duration::from_millis(10);

const SCALING: Metric = Metric::new("over 1 thread", "×", Better::Neither);

pub(super) fn run(bench: &mut Bench, source: &Source<'_>, corpus: &Corpus) -> Result<()> {
    for threads in bench.options().thread_counts() {
        let workload = source.workload(corpus.name, "one prefix").threads(threads);
        let scales = (2..=thread::available_parallelism()?.get()).contains(&threads);
        // A ratio of two times is twice as noisy as either.
        let workload = if scales { workload.rounds(15) } else { workload };
        bench.compare(workload, || {
            let engine = source.engine()?;
            let subject = |entrant| {
                let runner = Entrant::start(entrant, engine, DEFAULT_BYTES)?;
                let system = traffic::plain_system(&mut Writer::new(0), engine, corpus)?;
                let shared = Shared { engine, corpus, runner, system, series: AtomicU64::new(1) };
                let requests = (shared.warm_up()? * 2 / threads.max(2)).max(1);
                Ok(entrant.subject(move || {
                    if scales {
                        shared.beside_one(threads, requests)
                    } else {
                        shared.round(threads, requests)
                    }
                }))
            };
            Entrant::all(engine).map(subject).collect()
        })?;
    }
    Ok(())
}

/// A suffix, and the ids that follow the known ones.
type Ending = (String, Vec<u32>);

struct Shared<'a> {
    engine: &'a Engine,
    corpus: &'a Corpus,
    runner: Runner<'a>,
    system: Request,
    series: AtomicU64,
}

impl Shared<'_> {
    fn round(&self, threads: usize, requests: usize) -> Result<Sample> {
        time_threads(threads, requests, |_| {
            let script = self.prepare(requests);
            || self.send(&script?)
        })
    }

    /// One thread and then all, back to back, because a machine's speed drifts between workloads.
    fn beside_one(&self, threads: usize, requests: usize) -> Result<Sample> {
        let (alone, together) = (self.round(1, requests)?, self.round(threads, requests)?);
        let rate = |sample: &Sample| sample.get(&Metric::THROUGHPUT).context("no throughput");
        let scaling = rate(&together)? / rate(&alone)?;
        Ok(together.with(SCALING, scaling))
    }

    /// Sends requests for the length of a round, and says how many.
    fn warm_up(&self) -> Result<usize> {
        let (mut requests, mut spent) = (0, Duration::ZERO);
        while spent < ROUND {
            let script = self.script(requests / 2 + 1)?;
            let start = Instant::now();
            self.send(&script)?;
            spent += start.elapsed();
            requests += script.len();
        }
        Ok(requests)
    }

    /// Engines keep caches for each thread, which a new thread has yet to fill.
    fn prepare(&self, requests: usize) -> Result<Vec<Ending>> {
        let mut script = self.script(requests + requests.div_ceil(4))?;
        self.send(&script.split_off(requests))?;
        Ok(script)
    }

    fn known(&self) -> Result<&Known> {
        self.system.known.as_deref().context("the prefix has no safe cut")
    }

    fn script(&self, requests: usize) -> Result<Vec<Ending>> {
        let (mut writer, known) = (Writer::new(self.series.fetch_add(1, Relaxed)), self.known()?);
        let ending = |_| {
            let suffix = writer.suffix(&self.corpus.questions);
            let ids = floor::encode(
                &self.engine.reference,
                Some(known),
                &(self.system.text.clone() + &suffix),
            )?;
            Ok((suffix, ids[known.ids().len()..].to_vec()))
        };
        (0..requests).map(ending).collect()
    }

    fn send(&self, script: &[Ending]) -> Result<()> {
        let (mut text, known) = (self.system.text.clone(), self.known()?);
        for (suffix, tail) in script {
            text.truncate(self.system.text.len());
            text += suffix;
            let ids = self.runner.encode(Some(known), &text)?;
            ensure!(ids.strip_prefix(known.ids()) == Some(tail), "wrong ids");
        }
        Ok(())
    }
}

//! The heap in use once some threads have each run the rules, and what our cache says it holds.

use std::sync::Barrier;

use anyhow::{Result, ensure};
use pattern_cache::{Config, PatternCache};

use super::rules::Rules;
use super::subjects::{self, Dash, Held, Matcher, roomy};
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample, Subject, Workload};

const HEAP: Metric = Metric::new("heap", "MiB", Better::Lower);
const REPORTED: Metric = Metric::new("actual_bytes over heap", "%", Better::Neither);
const MIB: f64 = (1 << 20) as f64;
const INPUTS: usize = 100;

pub(super) fn run(bench: &mut Bench, rules: &Rules) -> Result<()> {
    let workload =
        |threads| Workload::new(format!("memory of {}", rules.label())).threads(threads).rounds(1);
    let workloads = [1, 2, 16].map(|threads| (threads, workload(threads)));
    if !workloads.iter().any(|(_, workload)| bench.wants(workload)) {
        return Ok(());
    }
    let oracle = Held::new(&rules.patterns);
    let mut held = oracle.local();
    let answers = rules.inputs.iter().take(INPUTS);
    let answers: Vec<_> = answers.map(|text| rules.first_match(&oracle, &mut held, text)).collect();

    for (threads, workload) in workloads {
        let run = Run { rules, answers: &answers, threads };
        bench.compare(workload, || {
            Ok(vec![
                Subject::ours(move || run.ours(|_| ())),
                Subject::variant("no budget", move || run.ours(roomy)),
                Subject::peer("DashMap", move || {
                    let meter = Meter::start();
                    run.then(&Dash::default(), || Sample::of(HEAP, meter.bytes() / MIB))
                }),
            ])
        })?;
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Run<'a> {
    rules: &'a Rules,
    answers: &'a [Option<usize>],
    threads: usize,
}

impl Run<'_> {
    fn ours(self, change: fn(&mut Config)) -> Result<Sample> {
        let meter = Meter::start();
        let cache: PatternCache = subjects::ours(change);
        self.then(&cache, || {
            // So that no sweep falls between the two readings.
            cache.stop_eviction_thread();
            let (heap, metrics) = (meter.bytes(), cache.metrics());
            let reported = metrics.pattern_cache.capacity.actual_bytes
                + metrics.pattern_result_cache.capacity.actual_bytes;
            Sample::of(HEAP, heap / MIB).with(REPORTED, 100.0 * reported as f64 / heap)
        })
    }

    /// Calls `measure` while the threads are done but alive, since ours free their scratch on exit.
    fn then(self, matcher: &impl Matcher, measure: impl FnOnce() -> Sample) -> Result<Sample> {
        let barrier = Barrier::new(self.threads + 1);
        let work = || {
            let mut local = matcher.local();
            let mut rows = self.rules.inputs.iter().zip(self.answers);
            let right = rows
                .all(|(text, first)| self.rules.first_match(matcher, &mut local, text) == *first);
            barrier.wait();
            barrier.wait();
            right
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..self.threads).map(|_| scope.spawn(work)).collect();
            barrier.wait();
            let sample = measure();
            barrier.wait();
            let wrong = threads.into_iter().map(|t| t.join()).filter(|r| !matches!(r, Ok(true)));
            ensure!(wrong.count() == 0, "a thread got a wrong answer");
            Ok(sample)
        })
    }
}

//! The time of single operations while another thread writes as fast as it can.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;

use super::CAPACITY;
use super::caches::{Answers, Cache};
use super::keys::{key_of, shuffled, value_of, zipf};
use super::roster::{self, Experiment};
use crate::Bench;
use crate::harness::{Latencies, Sample, Workload};

const OPS: usize = 100_000;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let full = bench.options().full;
    for (name, writes) in [("read beside a writer", false), ("write beside a writer", true)] {
        let workload = Workload::new(name).rounds(5);
        if bench.wants(&workload) {
            let ranks = zipf(10 * CAPACITY, 9).take(20 * OPS).collect();
            let experiment = Latency { ranks, writes };
            bench.compare(workload, || Ok(roster::caches(&experiment, full)))?;
        }
    }
    Ok(())
}

struct Latency {
    ranks: Vec<u32>,
    /// Whether the timed thread writes too.
    writes: bool,
}

impl Experiment for Latency {
    fn prepare<C: Cache>(&self) -> impl FnMut() -> Result<Sample> {
        let cache = C::filled(CAPACITY, shuffled(CAPACITY));
        let ops = if self.writes { OPS / 4 } else { OPS };
        let mut timed = self.ranks.iter().rev().cycle().copied().map(key_of);
        let mut written = self.ranks.iter().cycle().copied().map(key_of);
        move || {
            let (started, done) = (AtomicBool::new(false), AtomicBool::new(false));
            let (mut times, mut answers) = (Latencies::with_capacity(ops), Answers::default());
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    let mut keys = written.clone();
                    started.store(true, Relaxed);
                    while let Some(key) = keys.next().filter(|_| !done.load(Relaxed)) {
                        cache.insert(key, value_of(key));
                    }
                    written = keys;
                });
                while !started.load(Relaxed) {
                    std::hint::spin_loop();
                }
                for key in timed.by_ref().take(ops) {
                    if self.writes {
                        times.time(|| cache.insert(key, value_of(key)));
                    } else {
                        answers.note(key, times.time(|| cache.get(key)));
                    }
                }
                done.store(true, Relaxed);
            });
            timed.clone().take(1000).for_each(|key| _ = answers.note(key, cache.get(key)));
            answers.check()?;
            Ok(times.into_sample())
        }
    }
}

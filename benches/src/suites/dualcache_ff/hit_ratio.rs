//! Replays traces through the real caches at full speed: a read, and an insert if it misses.

use anyhow::Result;

use super::caches::{Answers, Cache};
use super::keys::{key_of, value_of, zipf};
use super::roster::{self, Experiment};
use super::{recency, service};
use crate::Bench;
use crate::harness::{Metric, Sample, Workload, time};
use crate::input::{Trace, trace_paths};

/// Capacities, as percentages of a trace's distinct keys.
const SIZES: [usize; 4] = [1, 5, 10, 25];
const LEAST_CAPACITY: usize = 100;
const REQUESTS: usize = 300_000;

pub(super) fn generated(bench: &mut Bench) -> Result<()> {
    let popular = || zipf(REQUESTS, 5);
    let steady = popular();
    // For one period in four, every other request belongs to a scan of keys that never come again.
    let scans = (0..).zip(popular()).map(|(n, rank): (u32, _)| match (n / 20_000 % 4, n % 2) {
        (3, 0) => REQUESTS as u32 + n,
        _ => rank,
    });
    // The most popular keys are the newest, and a new one arrives every eight requests.
    let drifting = (0..).zip(popular()).map(|(n, rank): (u32, _)| (n / 8).wrapping_sub(rank));
    let traces: [(_, Box<dyn Iterator<Item = u32>>); 3] = [
        ("Zipf", Box::new(steady)),
        ("Zipf with scans", Box::new(scans)),
        ("drifting Zipf", Box::new(drifting)),
    ];
    for (name, ranks) in traces {
        let keys: Vec<_> = ranks.take(REQUESTS).map(key_of).collect();
        let distinct = keys.iter().collect::<foldhash::HashSet<_>>().len();
        let trace = Trace { name: name.into(), keys, distinct };
        capacities(bench, "replay", &trace, sizes(&trace))?;
    }
    Ok(())
}

pub(super) fn traces(bench: &mut Bench) -> Result<()> {
    if let Some(trace) = &bench.files().trace {
        capacities(bench, "your trace", trace, trace.capacities())?;
    }
    if let Some(data) = &bench.options().data {
        for path in trace_paths(data)? {
            let trace = Trace::read(&path)?;
            capacities(bench, "trace", &trace, sizes(&trace))?;
            recency::trace(bench, &trace, &sizes(&trace))?;
            service::trace(bench, &trace)?;
        }
        bench.mean("mean of the traces", "trace ", &Metric::HIT_RATIO);
        recency::mean_of_traces(bench);
        service::mean_of_traces(bench);
    }
    Ok(())
}

fn sizes(trace: &Trace) -> Vec<usize> {
    let mut sizes = SIZES.map(|size| (trace.distinct * size / 100).max(LEAST_CAPACITY)).to_vec();
    sizes.dedup();
    sizes
}

fn capacities(bench: &mut Bench, kind: &str, trace: &Trace, sizes: Vec<usize>) -> Result<()> {
    let full = bench.options().full;
    for capacity in sizes {
        let workload = Workload::new(format!("{kind} {}", trace.name)).capacity(capacity).rounds(1);
        let experiment = Replay { capacity, keys: &trace.keys };
        bench.compare(workload, || Ok(roster::caches(&experiment, full)))?;
    }
    Ok(())
}

struct Replay<'a> {
    capacity: usize,
    keys: &'a [u64],
}

impl Experiment for Replay<'_> {
    fn prepare<C: Cache>(&self) -> impl FnMut() -> Result<Sample> {
        || replay::<C>(self.capacity, self.keys)
    }
}

pub(super) fn replay<C: Cache>(capacity: usize, keys: &[u64]) -> Result<Sample> {
    let (cache, mut answers) = (C::new(capacity), Answers::default());
    let sample = time(keys.len(), || {
        for &key in keys {
            if !answers.note(key, cache.get(key)) {
                cache.insert(key, value_of(key));
            }
        }
        answers.check()
    })?;
    Ok(sample.with(Metric::HIT_RATIO, 100.0 * answers.hits as f64 / keys.len() as f64))
}

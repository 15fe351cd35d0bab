//! Read-through on what a service stores: `String` keys of 30 bytes, looked up by `&str`, and
//! `Arc<[u8]>` values of 64 to 560 bytes. A miss allocates both.

mod requests;
mod stores;

use std::cell::LazyCell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;

use self::requests::Source;
use self::stores::{Floor, Job, Ours, QuickCache, Store};
use super::CAPACITY;
use super::keys::zipf;
use crate::Bench;
use crate::harness::{Metric, Sample, Subject, Workload, time, time_threads};
use crate::input::Trace;

/// Many and short, so that every subject meets the same noise.
const ROUNDS: usize = 25;
/// What each thread does in a round: first untimed, to win back the processor's caches, then timed.
const WARM_UP_OPS: usize = 15_000;
const TIMED_OPS: usize = 35_000;
/// Requests for each entry of capacity, by which a policy chooses its contents before the rounds.
const FILL_OPS_PER_ENTRY: usize = 8;
const MOST_THREADS: usize = 2;

/// The jobs that replay traces, and how much of each trace.
const REPLAYED_JOBS: [Job; 2] = [Job::Plain, Job::Loader];
const REPLAYED_REQUESTS: usize = 500_000;

/// Zipf's law over ten times as many keys as fit.
pub(super) fn generated(bench: &mut Bench) -> Result<()> {
    for entries in [1000, CAPACITY] {
        let traffic = LazyCell::new(|| Traffic::new(entries));
        for job in Job::ALL {
            for threads in 1..=MOST_THREADS {
                let name = format!("service, {} ({entries} entries)", job.name());
                bench.compare(Workload::new(name).threads(threads).rounds(ROUNDS), || {
                    let traffic = &*traffic;
                    let ours = traffic.rounds(Ours::new(job, entries), threads)?;
                    let peer = traffic.rounds(QuickCache::new(job, entries), threads)?;
                    let floor = Floor::new(&traffic.source, entries, threads);
                    Ok(vec![
                        Subject::ours(ours),
                        Subject::peer("quick_cache", peer),
                        Subject::floor("no cache", traffic.rounds(floor, threads)?),
                    ])
                })?;
            }
        }
    }
    Ok(())
}

struct Traffic {
    source: Source,
    fill: Vec<u32>,
    /// A part for each thread in each round, so that none is asked twice.
    ids: Vec<u32>,
}

impl Traffic {
    fn new(entries: usize) -> Self {
        let universe = 10 * entries;
        let requests = ROUNDS * MOST_THREADS * (WARM_UP_OPS + TIMED_OPS);
        Self {
            source: Source::new(universe),
            fill: zipf(universe, 3).take(FILL_OPS_PER_ENTRY * entries).collect(),
            ids: zipf(universe, 7).take(requests).collect(),
        }
    }

    /// Fills `store`, and returns what runs one round on it.
    fn rounds(&self, store: impl Store, threads: usize) -> Result<impl FnMut() -> Result<Sample>> {
        for (thread, ids) in self.fill.chunks(self.fill.len().div_ceil(threads)).enumerate() {
            store.serve(thread, &self.source, ids)?;
        }
        let mut parts = self.ids.chunks(WARM_UP_OPS + TIMED_OPS).cycle();
        Ok(move || {
            let parts: Vec<_> = parts.by_ref().take(threads).collect();
            self.round(&store, &parts)
        })
    }

    fn round(&self, store: &impl Store, parts: &[&[u32]]) -> Result<Sample> {
        let hits = &AtomicUsize::new(0);
        let sample = time_threads(parts.len(), TIMED_OPS, |thread| {
            let (warm_up, timed) = parts[thread].split_at(WARM_UP_OPS);
            let warmed = store.serve(thread, &self.source, warm_up);
            move || {
                warmed?;
                hits.fetch_add(store.serve(thread, &self.source, timed)?, Relaxed);
                Ok(())
            }
        })?;
        Ok(with_hit_ratio(sample, hits.load(Relaxed), parts.len() * TIMED_OPS))
    }
}

/// Replays the start of `trace` from empty, with room for a tenth of the keys that it names.
pub(super) fn trace(bench: &mut Bench, trace: &Trace) -> Result<()> {
    let replay = LazyCell::new(|| Replay::new(trace));
    for job in REPLAYED_JOBS {
        let workload = Workload::new(format!("{}{}", trace_prefix(job), trace.name)).rounds(3);
        bench.compare(workload, || {
            let replay = &*replay;
            let ours = move || replay.round(&Ours::new(job, replay.entries));
            let peer = move || replay.round(&QuickCache::new(job, replay.entries));
            Ok(vec![Subject::ours(ours), Subject::peer("quick_cache", peer)])
        })?;
    }
    Ok(())
}

/// Adds the mean time over the traces that were replayed.
pub(super) fn mean_of_traces(bench: &mut Bench) {
    for job in REPLAYED_JOBS {
        let name = format!("service traces, {}: mean", job.name());
        bench.mean(&name, &trace_prefix(job), &Metric::TIME);
    }
}

fn trace_prefix(job: Job) -> String {
    format!("service trace, {}: ", job.name())
}

struct Replay {
    source: Source,
    ids: Vec<u32>,
    entries: usize,
}

impl Replay {
    fn new(trace: &Trace) -> Self {
        let mut known = foldhash::HashMap::default();
        let mut ids = Vec::new();
        for &key in trace.keys.iter().take(REPLAYED_REQUESTS) {
            let next = known.len() as u32;
            ids.push(*known.entry(key).or_insert(next));
        }
        Self { source: Source::new(known.len()), ids, entries: (known.len() / 10).max(100) }
    }

    fn round(&self, store: &impl Store) -> Result<Sample> {
        let mut hits = 0;
        let sample = time(self.ids.len(), || {
            hits = store.serve(0, &self.source, &self.ids)?;
            Ok(())
        })?;
        Ok(with_hit_ratio(sample, hits, self.ids.len()))
    }
}

fn with_hit_ratio(sample: Sample, hits: usize, requests: usize) -> Sample {
    sample.with(Metric::HIT_RATIO, 100.0 * hits as f64 / requests as f64)
}

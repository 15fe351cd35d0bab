//! Operations per second, by mix of reads and writes and by threads.

use std::cell::LazyCell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;

use super::caches::{Answers, Cache, Ours, OursWithIdle};
use super::keys::{key_of, shuffled, value_of, zipf};
use super::recency::ByRecency;
use super::roster::{self, Experiment};
use crate::Bench;
use crate::harness::{Metric, Sample, Subject, Workload, time_threads};

/// Each subject's rounds are sized to last about this long, so that fast and slow ones meet the same
/// noise, and a round spans many of the scheduler's slices and the daemon's ticks.
const ROUND: Duration = Duration::from_millis(30);
/// Other subjects have had the processor's caches since the last round, so each thread first does
/// this fraction of a round untimed.
const WARM_UP_DIVISOR: usize = 2;
const FIRST_ROUND_OPS: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
enum Mix {
    /// Every key is in the cache.
    AllHits,
    /// This many operations in 100, chosen at random, are inserts.
    Writes(u8),
    /// A read, and an insert if it misses.
    ReadThrough,
    /// The cache's own call for that, in which callers that race share one load.
    Load,
}

const MIXES: [(&str, Mix); 5] = [
    ("all-hit reads", Mix::AllHits),
    ("95% reads", Mix::Writes(5)),
    ("50% writes", Mix::Writes(50)),
    ("insert on miss", Mix::ReadThrough),
    ("get_or_insert_with", Mix::Load),
];

pub(super) fn run(bench: &mut Bench, capacity: usize) -> Result<()> {
    let options = bench.options();
    // A tenth is left free, so that even a cache with uneven shards holds every key.
    let resident = capacity / 10 * 9;
    let stream = |universe, len| move || zipf(universe, 7).take(len).collect::<Vec<_>>();
    let resident_ranks = LazyCell::new(stream(resident, 1 << 22));
    let all_ranks = LazyCell::new(stream(10 * capacity, (10 * capacity).max(1 << 23)));
    let mut thread_counts = options.thread_counts();
    // Beyond the cores, only the largest count says anything new.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let most = thread_counts.last().copied().filter(|_| capacity == super::CAPACITY);
    thread_counts.retain(|&threads| threads <= cores || Some(threads) == most);

    for (name, mix) in MIXES {
        for &threads in &thread_counts {
            let workload = Workload::new(format!("{name} ({capacity} entries)")).threads(threads);
            if !bench.wants(&workload) {
                continue;
            }
            let ranks: &[u32] = if mix == Mix::AllHits { &resident_ranks } else { &all_ranks };
            let experiment = Throughput { mix, threads, capacity, resident, ranks };
            // The heavy peers take too long to fill at the larger capacity.
            let heavy = options.full && capacity == super::CAPACITY;
            bench.compare(workload.rounds(if threads > 2 { 3 } else { 7 }), || {
                let mut subjects = roster::caches(&experiment, heavy);
                if mix == Mix::AllHits {
                    subjects.extend(roster::readers(&experiment, heavy));
                }
                Ok(subjects)
            })?;
        }
    }
    Ok(())
}

/// A cache that mostly misses, and whose few shards writers meet in.
pub(super) fn small(bench: &mut Bench) -> Result<()> {
    const CAPACITY: usize = 500;
    let ranks = LazyCell::new(|| zipf(40 * CAPACITY, 7).take(1 << 21).collect::<Vec<_>>());
    let full = bench.options().full;
    for threads in [1, 2].into_iter().chain(full.then_some(16)) {
        let workload =
            Workload::new(format!("insert on miss ({CAPACITY} entries)")).threads(threads);
        if bench.wants(&workload) {
            let (mix, capacity) = (Mix::ReadThrough, CAPACITY);
            let experiment = Throughput { mix, threads, capacity, resident: 0, ranks: &ranks };
            bench.compare(workload.rounds(7), || Ok(roster::caches(&experiment, full)))?;
        }
    }
    Ok(())
}

/// What an option adds to a hit: the floor is the same cache without it.
pub(super) fn options(bench: &mut Bench) -> Result<()> {
    option::<OursWithIdle>(bench, "time_to_idle")?;
    option::<ByRecency>(bench, "recency")?;
    option::<Ours<true>>(bench, "tiers")
}

fn option<C: Cache>(bench: &mut Bench, name: &str) -> Result<()> {
    for capacity in [1000, super::CAPACITY] {
        let resident = capacity / 10 * 9;
        let ranks = LazyCell::new(|| zipf(resident, 7).take(1 << 21).collect::<Vec<_>>());
        for threads in [1, 2] {
            let name = format!("a hit with {name} ({capacity} entries)");
            let workload = Workload::new(name).threads(threads).rounds(7);
            if !bench.wants(&workload) {
                continue;
            }
            let mix = Mix::AllHits;
            let experiment = Throughput { mix, threads, capacity, resident, ranks: &ranks };
            bench.compare(workload, || {
                Ok(vec![
                    Subject::ours(experiment.prepare::<C>()),
                    Subject::floor("without", experiment.prepare::<Ours>()),
                ])
            })?;
        }
    }
    Ok(())
}

struct Throughput<'a> {
    mix: Mix,
    threads: usize,
    capacity: usize,
    resident: usize,
    ranks: &'a [u32],
}

impl Experiment for Throughput<'_> {
    fn prepare<C: Cache>(&self) -> impl FnMut() -> Result<Sample> {
        let cache = if self.mix == Mix::AllHits {
            C::filled(self.capacity, shuffled(self.resident))
        } else {
            // Each policy chooses its own contents, from the same requests.
            let (cache, requests) = (C::new(self.capacity), self.ranks.len() - 4 * self.capacity);
            let (rng, answers) = (&mut fastrand::Rng::with_seed(0), &mut Answers::default());
            operate(&cache, Mix::ReadThrough, &self.ranks[requests..], rng, answers);
            cache
        };
        let (mut start, mut ops) = (0, FIRST_ROUND_OPS / self.threads);
        let mut round = move || {
            let sample = self.round(&cache, start, ops)?;
            start += ops + ops / WARM_UP_DIVISOR;
            let nanos_per_op = sample.get(&Metric::TIME).unwrap_or(1.0);
            ops = ((ROUND.as_nanos() as f64 / nanos_per_op) as usize).max(1000);
            Ok(sample)
        };
        let mut is_warm = false;
        move || {
            if !std::mem::replace(&mut is_warm, true) {
                round()?;
            }
            round()
        }
    }
}

impl Throughput<'_> {
    /// Each thread goes on from `start` in its own part of the stream.
    fn round(&self, cache: &impl Cache, start: usize, ops: usize) -> Result<Sample> {
        let (reads, hits) = (&AtomicUsize::new(0), &AtomicUsize::new(0));
        let sample = time_threads(self.threads, ops, |thread| {
            let mut position = start + thread * self.ranks.len() / self.threads;
            let mut rng = fastrand::Rng::with_seed(position as u64);
            let mut run = move |mut left: usize| {
                let (mut answers, mut writes) = (Answers::default(), 0);
                while left > 0 {
                    let ranks = &self.ranks[position % self.ranks.len()..];
                    let ranks = &ranks[..ranks.len().min(left)];
                    writes += operate(cache, self.mix, ranks, &mut rng, &mut answers);
                    (position, left) = (position + ranks.len(), left - ranks.len());
                }
                (answers, writes)
            };
            let (warm_up, _) = run(ops / WARM_UP_DIVISOR);
            move || {
                warm_up.check()?;
                let (answers, writes) = run(ops);
                reads.fetch_add(ops - writes, Relaxed);
                hits.fetch_add(answers.hits, Relaxed);
                answers.check()
            }
        })?;
        let hit_ratio = 100.0 * hits.load(Relaxed) as f64 / reads.load(Relaxed) as f64;
        Ok(sample.with(Metric::HIT_RATIO, hit_ratio))
    }
}

/// Returns how many of the operations were not reads.
#[inline(never)]
fn operate(
    cache: &impl Cache,
    mix: Mix,
    ranks: &[u32],
    rng: &mut fastrand::Rng,
    answers: &mut Answers,
) -> usize {
    let keys = ranks.iter().copied().map(key_of);
    let mut writes = 0;
    match mix {
        Mix::AllHits => keys.for_each(|key| _ = answers.note(key, cache.get(key))),
        Mix::Writes(percent) => {
            let threshold = u64::MAX / 100 * u64::from(percent);
            for key in keys {
                if rng.u64(..) < threshold {
                    cache.insert(key, value_of(key));
                    writes += 1;
                } else {
                    answers.note(key, cache.get(key));
                }
            }
        }
        Mix::Load => {
            for key in keys {
                let (value, is_hit) = cache.get_or_insert(key);
                answers.note(key, Some(value));
                answers.hits -= usize::from(!is_hit);
            }
        }
        Mix::ReadThrough => {
            for key in keys {
                if !answers.note(key, cache.get(key)) {
                    cache.insert(key, value_of(key));
                }
            }
        }
    }
    writes
}

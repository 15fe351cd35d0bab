//! What a cache costs while it stands still: heap, and wake-ups.

use std::time::Duration;

use anyhow::Result;

use super::CAPACITY;
use super::caches::{Answers, Cache, Ours, OursWithTtl, QuickCache};
use super::keys::{key_of, shuffled, value_of, zipf};
use super::roster::{self, Experiment};
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample, Subject, Workload};

const HEAP: Metric = Metric::new("heap", "B/entry", Better::Lower);
const WAKE_UPS: Metric = Metric::new("wake-ups", "1/s", Better::Neither);

/// The ends of the range, and sizes just past a power of two or past 3/4 or 7/8 of one, where a
/// table has just grown.
const AWKWARD_CAPACITIES: [usize; 8] =
    [10_000, 12_500, 16_500, 29_000, 50_000, 66_000, 132_000, 300_000];

/// The heap that every subject gets when hit ratios are compared byte for byte.
const BUDGET_BYTES: f64 = 2e6;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let full = bench.options().full;
    for capacity in [CAPACITY].into_iter().chain(full.then_some(10 * CAPACITY)) {
        let workload = Workload::new(format!("heap after churn ({capacity} entries)")).rounds(1);
        let experiment = Churn { capacity };
        bench.compare(workload, || {
            let mut subjects = roster::caches(&experiment, full && capacity == CAPACITY);
            subjects.push(Subject::variant("with a TTL", experiment.prepare::<OursWithTtl>()));
            Ok(subjects)
        })?;
    }
    bench.compare(Workload::new("heap from 10000 to 300000 entries").rounds(1), || {
        Ok(vec![
            Subject::ours(heap_range::<Ours>),
            Subject::peer("quick_cache", heap_range::<QuickCache>),
        ])
    })?;
    for capacity in AWKWARD_CAPACITIES {
        let workload = Workload::new(format!("heap at {capacity} entries")).rounds(1);
        let experiment = Churn { capacity };
        bench.compare(workload, || Ok(roster::caches(&experiment, false)))?;
    }
    let workload = Workload::new("hit ratio in 2 MB of heap").rounds(1);
    bench.compare(workload, || Ok(roster::caches(&EqualBytes, full)))?;
    if cfg!(target_os = "linux") {
        let workload = Workload::new("threads for 1000 caches").rounds(1);
        bench.compare(workload, || Ok(vec![Subject::ours(threads)]))?;
    }
    bench.compare(Workload::new("idle").rounds(1), || Ok(vec![Subject::ours(idle)]))
}

/// Bytes requested from the allocator for each entry, straight after the last write, with no pause
/// for maintenance. New keys turn the cache over three times, among overwrites and reads.
fn bytes_per_entry<C: Cache>(capacity: usize) -> Result<f64> {
    let mut answers = Answers::default();
    let meter = Meter::start();
    let cache = C::new(capacity);
    for rank in 0..3 * capacity as u32 {
        let (key, recent) = (key_of(rank), key_of(rank.saturating_sub(capacity as u32 / 20)));
        cache.insert(key, value_of(key));
        match rank % 4 {
            0 => cache.insert(recent, value_of(recent)),
            1 => _ = answers.note(recent, cache.get(recent)),
            _ => {}
        }
    }
    let bytes = meter.bytes();
    drop(meter);
    answers.check()?;
    Ok(bytes / cache.entries().unwrap_or(capacity) as f64)
}

/// The least and the most bytes for each entry, over capacities that are 9% apart.
fn heap_range<C: Cache>() -> Result<Sample> {
    const STEPS: i32 = 40;
    let mut sizes = Vec::new();
    for step in 0..=STEPS {
        let capacity = (10_000.0 * 30_f64.powf(f64::from(step) / f64::from(STEPS))).round();
        sizes.push((bytes_per_entry::<C>(capacity as usize)?, capacity));
    }
    sizes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (least, _) = sizes[0];
    let (most, worst_capacity) = sizes[sizes.len() - 1];
    Ok(Sample::of(Metric::new("least heap", "B/entry", Better::Lower), least)
        .with(Metric::new("most heap", "B/entry", Better::Lower), most)
        .with(Metric::new("most heap at", "entries", Better::Neither), worst_capacity))
}

struct Churn {
    capacity: usize,
}

impl Experiment for Churn {
    fn prepare<C: Cache>(&self) -> impl FnMut() -> Result<Sample> {
        || Ok(Sample::of(HEAP, bytes_per_entry::<C>(self.capacity)?))
    }
}

/// Gives each subject the largest capacity that it is seen to fit into the budget.
struct EqualBytes;

impl Experiment for EqualBytes {
    fn prepare<C: Cache>(&self) -> impl FnMut() -> Result<Sample> {
        || {
            // Tables grow in steps, so bytes per entry depend on the capacity: bisect.
            let (mut fits, mut too_large) = (1000, BUDGET_BYTES as usize / 32);
            while too_large - fits > fits / 50 {
                let capacity = (fits * too_large).isqrt();
                if bytes_per_entry::<C>(capacity)? * capacity as f64 <= BUDGET_BYTES {
                    fits = capacity;
                } else {
                    too_large = capacity;
                }
            }
            let keys: Vec<_> = zipf(10 * CAPACITY, 3).take(1_000_000).map(key_of).collect();
            let hit_ratio = super::hit_ratio::replay::<C>(fits, &keys)?.get(&Metric::HIT_RATIO);
            let entries = Metric::new("capacity", "entries", Better::Higher);
            Ok(Sample::of(Metric::HIT_RATIO, hit_ratio.unwrap_or(0.0)).with(entries, fits as f64))
        }
    }
}

/// The most background threads that 1,000 caches have while all of them are in use.
fn threads() -> Result<Sample> {
    let name = |task: std::io::Result<std::fs::DirEntry>| {
        std::fs::read(task.ok()?.path().join("comm")).ok()
    };
    let names = || std::fs::read_dir("/proc/self/task").map(|tasks| tasks.filter_map(name));
    let count =
        || names().map(|names| names.filter(|name| name.starts_with(b"cache-sched")).count());
    let mut most = 0;
    let caches: Vec<_> = (0..1000).map(|_| OursWithTtl::new(100)).collect();
    for round in 0..50 {
        caches.iter().for_each(|cache| cache.insert(round % 7, value_of(round % 7)));
        most = most.max(count()?);
        std::thread::sleep(Duration::from_millis(1));
    }
    anyhow::ensure!(most > 0, "no thread has the scheduler's name");
    Ok(Sample::of(Metric::new("threads", "threads", Better::Lower), most as f64))
}

/// The peers have no thread to wake.
fn idle() -> Result<Sample> {
    const WATCHED: Duration = Duration::from_millis(200);
    let Ours(cache) = <Ours>::filled(CAPACITY, shuffled(2 * CAPACITY));
    std::thread::sleep(WATCHED / 2);
    let before = cache.stats().polls;
    std::thread::sleep(WATCHED);
    Ok(Sample::of(WAKE_UPS, (cache.stats().polls - before) as f64 / WATCHED.as_secs_f64()))
}

//! The most heap in use while many threads write and read large values in a cache of 64 MiB.
//!
//! It counts the values that writers are still making, and those that have left but are not yet freed.
//! The threads outnumber the cores, so some are descheduled in the middle of a read.

use std::sync::Arc;

use anyhow::{Result, ensure};
use dualcache_ff::DualCacheFF;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{UnitWeighter, Weighter};

use super::caches::Hasher;
use super::keys::key_of;
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample, Subject, Workload, time_threads};

const PEAK: Metric = Metric::new("peak heap", "MiB", Better::Lower);
const MIB: usize = 1 << 20;
const CAPACITY_BYTES: usize = 64 * MIB;
const THREADS: usize = 32;
const WRITES_PER_THREAD: usize = 48;
const READS_PER_WRITE: usize = 10_000;

type Value = Arc<Vec<u8>>;

#[derive(Clone)]
struct Bytes;

impl Weighter<u64, Value> for Bytes {
    fn weight(&self, _key: &u64, value: &Value) -> u64 {
        value.len() as u64
    }
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let workload = |name| Workload::new(name).threads(THREADS).rounds(3);
    bench.compare(workload("peak heap, 8 MiB values with a weigher"), || {
        let ours = || {
            let builder = DualCacheFF::builder().capacity(CAPACITY_BYTES).hasher(Hasher::default());
            let cache = builder.weigher(|_: &u64, value: &Value| value.len() as u32).build()?;
            peak(8 * MIB, |key, value| cache.insert(key, value), |key| cache.get(&key))
        };
        let peer = || peak_of_peer(8 * MIB, CAPACITY_BYTES, Bytes);
        Ok(vec![Subject::ours(ours), Subject::peer("quick_cache", peer)])
    })?;
    bench.compare(workload("peak heap, 1 MiB values with no weigher"), || {
        const ENTRIES: usize = CAPACITY_BYTES / MIB;
        let ours = || {
            let cache =
                DualCacheFF::builder().capacity(ENTRIES).hasher(Hasher::default()).build()?;
            peak(MIB, |key, value| cache.insert(key, value), |key| cache.get(&key))
        };
        let peer = || peak_of_peer(MIB, ENTRIES, UnitWeighter);
        Ok(vec![Subject::ours(ours), Subject::peer("quick_cache", peer)])
    })
}

fn peak_of_peer(
    value_bytes: usize,
    capacity: usize,
    weighter: impl Weighter<u64, Value> + Clone + Send + Sync,
) -> Result<Sample> {
    let entries = CAPACITY_BYTES / value_bytes;
    let lifecycle = DefaultLifecycle::default();
    let cache = Cache::with(entries, capacity as u64, weighter, Hasher::default(), lifecycle);
    peak(value_bytes, |key, value| cache.insert(key, value), |key| cache.get(&key))
}

/// Each thread writes a new key and then reads it many times, over and over. The time is for one
/// write with its reads, and shows what holding writers back costs.
fn peak(
    value_bytes: usize,
    insert: impl Fn(u64, Value) + Sync,
    get: impl Fn(u64) -> Option<Value> + Sync,
) -> Result<Sample> {
    let write_and_read = &|rank: usize| {
        let key = key_of(rank as u32);
        let byte = rank as u8 | 1;
        insert(key, Arc::new(vec![byte; value_bytes]));
        for _ in 0..READS_PER_WRITE {
            ensure!(get(key).is_none_or(|value| value[0] == byte), "a value was wrong");
        }
        Ok(())
    };
    let meter = Meter::start();
    let sample = time_threads(THREADS, WRITES_PER_THREAD, |thread| {
        let first = thread * WRITES_PER_THREAD;
        move || (first..first + WRITES_PER_THREAD).try_for_each(write_and_read)
    })?;
    Ok(sample.with(PEAK, meter.peak_bytes() / MIB as f64))
}

//! `dualcache-ff`: throughput, latency, memory and hit ratio beside other concurrent caches.
//!
//! Keys and values are `u64` unless a row says otherwise. Every subject that accepts a hasher gets the
//! same one, and every value that comes back is checked against its key.

mod batches;
mod caches;
#[cfg(feature = "dualcache-ff-full")]
mod heavy;
mod hit_ratio;
mod keys;
mod large_values;
mod latency;
mod lifecycle;
mod loading;
mod memoized;
mod memory;
mod recency;
mod roster;
mod service;
mod strings;
mod throughput;

use anyhow::Result;

use crate::Bench;

/// The capacity of the generated workloads.
const CAPACITY: usize = 100_000;

/// Measures every workload that the options ask for.
pub fn run(bench: &mut Bench) -> Result<()> {
    if bench.options().generated() {
        service::generated(bench)?;
        throughput::run(bench, CAPACITY)?;
        throughput::small(bench)?;
        throughput::options(bench)?;
        batches::run(bench)?;
        strings::run(bench)?;
        loading::run(bench)?;
        memoized::run(bench)?;
        latency::run(bench)?;
        lifecycle::run(bench)?;
        memory::run(bench)?;
        large_values::run(bench)?;
        if bench.options().full {
            throughput::run(bench, 10 * CAPACITY)?;
        }
        hit_ratio::generated(bench)?;
        recency::generated(bench)?;
    }
    hit_ratio::traces(bench)
}

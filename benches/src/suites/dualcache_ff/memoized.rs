//! A hit in a memoized function, beside the `cached` crate's macros with one lock and with shards.
//!
//! Every function keeps its results for an hour, and has the hasher that its macro gives it.

use anyhow::{Result, ensure};
use cached::macros::{cached, concurrent_cached};
use dualcache_ff::memoize;

use super::keys::{key_of, value_of, zipf};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time_threads};

/// Half the capacity, so that even a cache with uneven shards holds them all.
const KEYS: usize = 500;
const OPS: usize = 100_000;

#[memoize(capacity = 1000, ttl = "1h")]
fn ours(key: u64) -> u64 {
    value_of(key)
}

#[cached(max_size = 1000, ttl_secs = 3600)]
fn locked(key: u64) -> u64 {
    value_of(key)
}

#[concurrent_cached(max_size = 1000, ttl_secs = 3600)]
fn sharded(key: u64) -> u64 {
    value_of(key)
}

#[memoize(capacity = 1000, ttl = "1h")]
fn ours_by_name(name: &str, key: u64) -> u64 {
    value_of(key) ^ name.len() as u64
}

#[cached(max_size = 1000, ttl_secs = 3600)]
fn locked_by_name(name: &str, key: u64) -> u64 {
    value_of(key) ^ name.len() as u64
}

#[concurrent_cached(max_size = 1000, ttl_secs = 3600)]
fn sharded_by_name(name: &str, key: u64) -> u64 {
    value_of(key) ^ name.len() as u64
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    compare(bench, "u64", ours, locked, sharded)?;
    compare(
        bench,
        "&str and u64",
        named(ours_by_name),
        named(locked_by_name),
        named(sharded_by_name),
    )
}

fn named(function: impl Fn(&str, u64) -> u64 + Sync) -> impl Fn(u64) -> u64 + Sync {
    const NAMES: [&str; 4] = ["eu-west/orders", "us-east/customers", "ap-south/stock", "audit"];
    move |key| {
        let name = NAMES[(key >> 62) as usize];
        function(name, key) ^ name.len() as u64
    }
}

fn compare(
    bench: &mut Bench,
    arguments: &str,
    ours: impl Fn(u64) -> u64 + Sync,
    locked: impl Fn(u64) -> u64 + Sync,
    sharded: impl Fn(u64) -> u64 + Sync,
) -> Result<()> {
    for threads in [1, 2] {
        let workload = Workload::new(format!("memoized hit by {arguments}"));
        bench.compare(workload.threads(threads).rounds(15), || {
            Ok(vec![
                Subject::ours(rounds(threads, &ours)),
                Subject::peer("cached", rounds(threads, &locked)),
                Subject::peer("concurrent_cached", rounds(threads, &sharded)),
            ])
        })?;
    }
    Ok(())
}

fn rounds(
    threads: usize,
    function: &(impl Fn(u64) -> u64 + Sync),
) -> impl FnMut() -> Result<Sample> {
    let keys: Vec<_> = zipf(KEYS, 7).take(threads * OPS).map(key_of).collect();
    move || {
        time_threads(threads, OPS, |thread| {
            let keys = &keys[thread * OPS..][..OPS];
            let warmed = call_each(function, (0..KEYS as u32).map(key_of));
            move || warmed.and_then(|()| call_each(function, keys.iter().copied()))
        })
    }
}

fn call_each(function: impl Fn(u64) -> u64, mut keys: impl Iterator<Item = u64>) -> Result<()> {
    ensure!(keys.all(|key| function(key) == value_of(key)), "a call gave the wrong value");
    Ok(())
}

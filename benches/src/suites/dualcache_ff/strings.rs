//! Hits on `String` keys with `Arc<str>` values, looked up by `&str`.

use std::cell::LazyCell;
use std::convert::Infallible;
use std::sync::Arc;

use anyhow::{Result, ensure};
use dualcache_ff::DualCacheFF;
use quick_cache::UnitWeighter;
use quick_cache::sync::DefaultLifecycle;

use super::CAPACITY;
use super::caches::Hasher;
use super::keys::{key_of, zipf};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time_threads};

const RESIDENT: usize = CAPACITY / 10 * 9;
const OPS: usize = 400_000;

struct Filled {
    keys: Vec<String>,
    ranks: Vec<u32>,
    ours: DualCacheFF<String, Arc<str>, Hasher>,
    peer: quick_cache::sync::Cache<String, Arc<str>, UnitWeighter, Hasher>,
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let filled = LazyCell::new(Filled::new);
    let full = bench.options().full;
    for threads in [1, 2].into_iter().chain(full.then_some(16)) {
        let workload = Workload::new("all-hit reads of strings").threads(threads).rounds(9);
        bench.compare(workload, || {
            let filled = &*filled;
            Ok(vec![
                Subject::ours(move || filled.round(threads, |key| filled.ours.get(key))),
                Subject::peer("quick_cache", move || {
                    filled.round(threads, |key| filled.peer.get(key))
                }),
            ])
        })?;
    }
    bench.compare(Workload::new("get_or_load hits by &str").rounds(9), || {
        let filled = &*filled;
        let ours = |key: &str| filled.ours.get_or_load(key, || Ok::<_, Infallible>(None)).ok()?;
        let peer = |key: &str| filled.peer.get_or_insert_with(key, || Err(())).ok();
        Ok(vec![
            Subject::ours(move || filled.round(1, ours)),
            Subject::peer("quick_cache", move || filled.round(1, peer)),
            Subject::floor("our get", || filled.round(1, |key| filled.ours.get(key))),
        ])
    })
}

impl Filled {
    fn new() -> Self {
        let keys: Vec<_> =
            (0..RESIDENT as u32).map(|rank| format!("user:{:x}", key_of(rank))).collect();
        let builder = DualCacheFF::builder().capacity(CAPACITY).hasher(Hasher::default());
        let ours = builder.build().expect("the options are valid");
        let (hasher, lifecycle) = (Hasher::default(), DefaultLifecycle::default());
        let peer = quick_cache::sync::Cache::with(
            CAPACITY,
            CAPACITY as u64,
            UnitWeighter,
            hasher,
            lifecycle,
        );
        // Shuffled, so that memory is not laid out by popularity.
        let mut order: Vec<_> = keys.iter().collect();
        fastrand::Rng::with_seed(1).shuffle(&mut order);
        order.iter().for_each(|&key| ours.insert(key.clone(), key.as_str().into()));
        order.iter().for_each(|&key| peer.insert(key.clone(), key.as_str().into()));
        Self { ranks: zipf(RESIDENT, 7).take(2 * OPS).collect(), keys, ours, peer }
    }

    fn round(
        &self,
        threads: usize,
        get: impl Fn(&str) -> Option<Arc<str>> + Sync,
    ) -> Result<Sample> {
        let ops = OPS / threads;
        let run = |ranks: &[u32]| {
            let is_right = |&&rank: &&u32| {
                let key = &self.keys[rank as usize];
                // The last digits of two keys differ often enough to show a wrong value.
                get(key).is_some_and(|value| value.as_bytes().last() == key.as_bytes().last())
            };
            ensure!(
                ranks.iter().filter(is_right).count() == ranks.len(),
                "a value was missing or wrong"
            );
            Ok(())
        };
        time_threads(threads, ops, |thread| {
            let (warm_up, timed) = self.ranks[2 * thread * ops..][..2 * ops].split_at(ops);
            let warmed = run(warm_up);
            move || warmed.and_then(|()| run(timed))
        })
    }
}

//! Reads of many keys at once, in a cache too large for the processor's own.

use std::cell::LazyCell;

use anyhow::{Result, ensure};

use super::caches::{Answers, Cache, Ours, QuickCache};
use super::keys::{key_of, shuffled};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time};

const RESIDENT: usize = 1_000_000;
/// A tenth more, so that even a cache with uneven shards holds every key.
const CAPACITY: usize = RESIDENT / 10 * 11;
const BATCH: usize = 64;
const KEYS_PER_ROUND: usize = 2048 * BATCH;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let ours = LazyCell::new(|| <Ours>::filled(CAPACITY, shuffled(RESIDENT)));
    let peer = LazyCell::new(|| QuickCache::filled(CAPACITY, shuffled(RESIDENT)));
    let workload = Workload::new(format!("get_many of {BATCH} ({RESIDENT} entries)")).rounds(11);
    bench.compare(workload, || {
        let (ours, peer) = (&*ours, &*peer);
        Ok(vec![
            Subject::ours(rounds(move |keys, answers| get_many(ours, keys, answers))),
            Subject::peer(
                "quick_cache",
                rounds(move |keys, answers| get_each(peer, keys, answers)),
            ),
        ])
    })
}

#[inline(never)]
fn get_many(Ours(cache): &Ours, keys: &[u64], answers: &mut Answers) {
    let values = cache.get_many(keys);
    for (&key, value) in keys.iter().zip(values) {
        answers.note(key, value);
    }
}

/// quick_cache has no call for a batch.
#[inline(never)]
fn get_each(cache: &QuickCache, keys: &[u64], answers: &mut Answers) {
    for key in keys {
        answers.note(*key, cache.get(key));
    }
}

/// Each round draws new keys, all equally likely. The time is for one key.
fn rounds(read: impl Fn(&[u64], &mut Answers)) -> impl FnMut() -> Result<Sample> {
    let mut rng = fastrand::Rng::with_seed(7);
    move || {
        let keys: Vec<_> =
            (0..KEYS_PER_ROUND).map(|_| key_of(rng.u32(..RESIDENT as u32))).collect();
        let mut answers = Answers::default();
        time(keys.len(), || {
            keys.chunks(BATCH).for_each(|batch| read(batch, &mut answers));
            ensure!(answers.hits == keys.len(), "a key was missing");
            answers.check()
        })
    }
}

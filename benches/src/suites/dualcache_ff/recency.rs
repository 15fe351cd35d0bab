//! `Policy::Recency` beside a true LRU.

use anyhow::Result;
use dualcache_ff::{DualCacheFF, Policy};

use super::caches::{Answers, Cache, Hasher, LockedLru, Ours};
use super::hit_ratio::replay;
use super::keys::{key_of, value_of, zipf};
use crate::Bench;
use crate::harness::{Metric, Sample, Subject, Workload};
use crate::input::Trace;

const TRACE_PREFIX: &str = "recency on trace ";

const CAPACITY: usize = 5000;
/// The writes between a token's own and its one read.
const DELAY: u32 = 2000;
const TOKENS: u32 = 200_000;
/// Few enough that an LRU has room for them beside the tokens that it must keep.
const POPULAR_KEYS: usize = 500;

pub(super) struct ByRecency(DualCacheFF<u64, u64, Hasher>);

impl Cache for ByRecency {
    fn new(capacity: usize) -> Self {
        let builder = DualCacheFF::builder().capacity(capacity).hasher(Hasher::default());
        Self(builder.policy(Policy::Recency).build().expect("the options are valid"))
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.0.get(&key)
    }

    #[inline(always)]
    fn insert(&self, key: u64, value: u64) {
        self.0.insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

/// Keys that are written, read once a while later, and never used again.
pub(super) fn generated(bench: &mut Bench) -> Result<()> {
    for (suffix, with_popular) in [("", false), (", beside popular keys", true)] {
        let name = format!("recency, read once {DELAY} writes later{suffix}");
        bench.compare(Workload::new(name).capacity(CAPACITY).rounds(1), || {
            Ok(vec![
                Subject::ours(move || tokens::<ByRecency>(with_popular)),
                Subject::variant("default policy", move || tokens::<Ours>(with_popular)),
                Subject::peer("Mutex<lru>", move || tokens::<LockedLru>(with_popular)),
            ])
        })?;
    }
    Ok(())
}

/// The hit ratio is that of the tokens alone.
fn tokens<C: Cache>(with_popular: bool) -> Result<Sample> {
    let cache = C::new(CAPACITY);
    let mut tokens = Answers::default();
    let mut others = Answers::default();
    for (token, rank) in (0..DELAY + TOKENS).zip(zipf(POPULAR_KEYS, 7)) {
        cache.insert(key_of(token), value_of(key_of(token)));
        if let Some(due) = token.checked_sub(DELAY) {
            tokens.note(key_of(due), cache.get(key_of(due)));
        }
        let popular = key_of(DELAY + TOKENS + rank);
        if with_popular && !others.note(popular, cache.get(popular)) {
            cache.insert(popular, value_of(popular));
        }
    }
    tokens.check()?;
    others.check()?;
    Ok(Sample::of(Metric::HIT_RATIO, 100.0 * tokens.hits as f64 / f64::from(TOKENS)))
}

pub(super) fn trace(bench: &mut Bench, trace: &Trace, capacities: &[usize]) -> Result<()> {
    for &capacity in capacities {
        let workload = Workload::new(format!("{TRACE_PREFIX}{}", trace.name));
        bench.compare(workload.capacity(capacity).rounds(1), || {
            Ok(vec![
                Subject::ours(move || replay::<ByRecency>(capacity, &trace.keys)),
                Subject::peer("Mutex<lru>", move || replay::<LockedLru>(capacity, &trace.keys)),
            ])
        })?;
    }
    Ok(())
}

pub(super) fn mean_of_traces(bench: &mut Bench) {
    bench.mean("recency, mean of the traces", TRACE_PREFIX, &Metric::HIT_RATIO);
}

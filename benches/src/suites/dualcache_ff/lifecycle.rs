//! Making a cache, filling it, clearing it and dropping it.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::CAPACITY;
use super::caches::{Cache, Ours, QuickCache};
use super::keys::{key_of, value_of};
use crate::Bench;
use crate::harness::{Better, Metric, Sample, Subject, Workload, time, time_threads};

const CLEAR: Metric = Metric::new("clear", "ms", Better::Lower);
const SHARE_OF_FILLING: Metric = Metric::new("share of filling", "%", Better::Neither);

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    for threads in [1, 2] {
        let workload = Workload::new(format!("fill with room ({CAPACITY} entries)"));
        bench.compare(workload.threads(threads).rounds(21), || {
            Ok(vec![
                Subject::ours(move || fill::<Ours>(threads)),
                Subject::peer("quick_cache", move || fill::<QuickCache>(threads)),
            ])
        })?;
    }
    bench.compare(Workload::new("make, insert 20 and drop").rounds(11), || {
        Ok(vec![
            Subject::ours(short_lived::<Ours>),
            Subject::peer("quick_cache", short_lived::<QuickCache>),
        ])
    })?;
    bench.compare(Workload::new("clear (1000000 entries)").rounds(3), || {
        Ok(vec![
            Subject::ours(|| clear::<Ours>(|Ours(cache)| cache.clear())),
            Subject::peer("quick_cache", || clear(QuickCache::clear)),
        ])
    })
}

fn insert_all(cache: &impl Cache, ranks: std::ops::Range<usize>) {
    for rank in ranks {
        let key = key_of(rank as u32);
        cache.insert(key, value_of(key));
    }
}

/// The threads share the keys between them, and the cache has room for twice as many.
fn fill<C: Cache>(threads: usize) -> Result<Sample> {
    let cache = &C::new(2 * CAPACITY);
    let ops = CAPACITY / threads;
    let sample = time_threads(threads, ops, |thread| {
        move || {
            insert_all(cache, thread * ops..(thread + 1) * ops);
            Ok(())
        }
    })?;
    ensure!(cache.entries() == Some(threads * ops), "an entry was lost");
    Ok(sample)
}

/// The time is for one cache, whose capacity is 1,000.
fn short_lived<C: Cache>() -> Result<Sample> {
    const CACHES: usize = 1000;
    time(CACHES, || {
        for _ in 0..CACHES {
            let cache = C::new(1000);
            insert_all(&cache, 0..20);
            ensure!(cache.get(key_of(0)) == Some(value_of(key_of(0))), "an entry was lost");
        }
        Ok(())
    })
}

/// How long the caller of `clear` waits.
fn clear<C: Cache>(clear: impl Fn(&C)) -> Result<Sample> {
    const ENTRIES: usize = 1_000_000;
    let cache = C::new(ENTRIES / 10 * 11);
    let start = Instant::now();
    insert_all(&cache, 0..ENTRIES);
    let filling = start.elapsed();
    ensure!(cache.entries() == Some(ENTRIES), "an entry was lost");

    let start = Instant::now();
    clear(&cache);
    let clearing = start.elapsed();
    ensure!(cache.entries() == Some(0) && cache.get(key_of(0)).is_none(), "an entry stayed");
    let share = 100.0 * clearing.div_duration_f64(filling);
    Ok(Sample::of(CLEAR, 1e3 * clearing.as_secs_f64()).with(SHARE_OF_FILLING, share))
}

//! Async read-through: 1,000 tokio tasks on two threads, whose loader yields once as I/O would.

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::{Result, ensure};
use dualcache_ff::DualCacheFF;
use tokio::runtime::Runtime;

use super::CAPACITY;
use super::caches::{Cache, Hasher, Ours, QuickCache};
use super::keys::{key_of, value_of, zipf};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time};

const TASKS: usize = 1000;
const OPS_PER_TASK: usize = 200;
const ROUNDS: usize = 7;
/// Rounds that fill each cache before any is timed.
const WARM_UPS: usize = 3;

trait AsyncCache: Send + Sync + 'static {
    fn get_or_load(&self, key: u64) -> impl Future<Output = Option<u64>> + Send;
}

async fn source(key: u64) -> u64 {
    tokio::task::yield_now().await;
    value_of(key)
}

impl AsyncCache for DualCacheFF<u64, u64, Hasher> {
    async fn get_or_load(&self, key: u64) -> Option<u64> {
        let load = async { Ok::<_, Infallible>(Some(source(key).await)) };
        self.get_or_load_async(&key, load).await.ok()?
    }
}

impl AsyncCache for QuickCache {
    async fn get_or_load(&self, key: u64) -> Option<u64> {
        self.get_or_insert_async(&key, async { Ok::<_, Infallible>(source(key).await) }).await.ok()
    }
}

impl AsyncCache for moka::future::Cache<u64, u64, Hasher> {
    async fn get_or_load(&self, key: u64) -> Option<u64> {
        Some(self.get_with(key, source(key)).await)
    }
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let workload = Workload::new("async read-through, 1000 tasks").threads(2).rounds(ROUNDS);
    if !bench.wants(&workload) {
        return Ok(());
    }
    let runtime = &tokio::runtime::Builder::new_multi_thread().worker_threads(2).build()?;
    let ranks = zipf(10 * CAPACITY, 11).take((WARM_UPS + ROUNDS) * TASKS * OPS_PER_TASK);
    let keys: &Arc<[u64]> = &ranks.map(key_of).collect();
    bench.compare(workload, || {
        let moka = moka::future::Cache::builder().max_capacity(CAPACITY as u64);
        Ok(vec![
            Subject::ours(rounds(runtime, keys, <Ours>::new(CAPACITY).0)?),
            Subject::peer(
                "quick_cache",
                rounds(runtime, keys, <QuickCache as Cache>::new(CAPACITY))?,
            ),
            Subject::peer(
                "moka",
                rounds(runtime, keys, moka.build_with_hasher(Hasher::default()))?,
            ),
        ])
    })
}

/// Each round takes the next part of `keys`.
fn rounds(
    runtime: &Runtime,
    keys: &Arc<[u64]>,
    cache: impl AsyncCache,
) -> Result<impl FnMut() -> Result<Sample>> {
    let (cache, mut starts) = (Arc::new(cache), (0..keys.len()).step_by(OPS_PER_TASK).cycle());
    let mut round = move || {
        let task = |start: usize| {
            let (cache, keys) = (Arc::clone(&cache), Arc::clone(keys));
            tokio::spawn(async move {
                let mut wrong = 0;
                for &key in &keys[start..][..OPS_PER_TASK] {
                    wrong += usize::from(cache.get_or_load(key).await != Some(value_of(key)));
                }
                wrong
            })
        };
        time(TASKS * OPS_PER_TASK, || {
            runtime.block_on(async {
                for task in starts.by_ref().take(TASKS).map(task).collect::<Vec<_>>() {
                    ensure!(task.await? == 0, "a key came back with the wrong value");
                }
                Ok(())
            })
        })
    };
    (0..WARM_UPS).try_for_each(|_| round().map(drop))?;
    Ok(round)
}

//! How long the cache stays behind a write that no notice announces, with its default options.
//!
//! These have a bound, `max_staleness`, instead of a peer. The cache only reads, so that no refused
//! write tells it of the change.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use near_cache::NearCache;
use test_server::{Cluster, Monitored, Server};
use tokio::runtime::Runtime;

use super::clients::background_runtime;
use super::freshness::{KEY, catch_up, summary};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload};

const EVENTS: u32 = 6;
const SENTINEL_EVENTS: u32 = 3;
/// The default heartbeat period, over which the events are spread.
const PERIOD: Duration = Duration::from_secs(1);

type Measure = fn() -> Result<Sample>;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let workloads: [(_, Measure); 3] = [
        ("behind a write during a slot move", slot_moves),
        ("behind a write after a cluster failover", cluster_failovers),
        ("behind a write after a Sentinel failover", sentinel_failovers),
    ];
    for (name, measure) in workloads {
        bench.compare(Workload::new(name).rounds(1), || Ok(vec![Subject::ours(measure)]))?;
    }
    Ok(())
}

/// A key that was absent appears on the slot's target, in a migration by keys or an atomic one.
fn slot_moves() -> Result<Sample> {
    let cluster = Cluster::start(3, 0, &[]);
    let mut reader = Reader::connect(NearCache::builder(), &cluster.url())?;
    let slot = cluster.slot(KEY);
    for turn in 0..EVENTS {
        let source = cluster.owner(slot);
        let target = (source + 1) % cluster.nodes.len();
        cluster.nodes[source].run::<()>(&format!("DEL {KEY}"));
        reader.hold(None, PERIOD * turn / EVENTS)?;
        if turn % 2 == 0 {
            cluster.begin_migration(slot, target);
            reader.time_write(&cluster.nodes[target], turn)?;
            cluster.finish_migration(slot, source, target);
        } else {
            cluster.move_slot_atomically(slot, target);
            reader.time_write(&cluster.nodes[target], turn)?;
        }
        cluster.settle();
    }
    Ok(summary(reader.lags))
}

fn cluster_failovers() -> Result<Sample> {
    let cluster = Cluster::start(3, 1, &[]);
    let mut reader = Reader::connect(NearCache::builder(), &cluster.url())?;
    for turn in 0..EVENTS {
        let primary = cluster.owner(cluster.slot(KEY));
        let replica = cluster.replica_of(primary);
        cluster.nodes[primary].run::<()>(&format!("SET {KEY} old"));
        reader.hold(Some("old"), PERIOD * turn / EVENTS)?;
        cluster.fail_over(replica, "CLUSTER FAILOVER");
        reader.time_write(&cluster.nodes[replica], turn)?;
        cluster.settle();
    }
    Ok(summary(reader.lags))
}

/// The write comes as soon as the successor takes it, before any sentinel names that.
fn sentinel_failovers() -> Result<Sample> {
    let group = Monitored::start(60_000);
    let mut reader = Reader::connect(NearCache::builder().sentinel(Monitored::NAME), &group.url())?;
    for turn in 0..SENTINEL_EVENTS {
        let old = turn as usize % 2;
        let [primary, replica] = [&group.servers[old], &group.servers[1 - old]];
        primary.run::<()>(&format!("SET {KEY} old"));
        reader.hold(Some("old"), PERIOD * turn / SENTINEL_EVENTS)?;
        group.promote(1 - old);
        reader.time_write(replica, turn)?;
        group.await_naming(1 - old);
        primary.follow(replica);
    }
    Ok(summary(reader.lags))
}

struct Reader {
    cache: NearCache,
    runtime: Runtime,
    /// In milliseconds.
    lags: Vec<f64>,
}

impl Reader {
    fn connect(builder: near_cache::Builder, url: &str) -> Result<Self> {
        let runtime = background_runtime()?;
        Ok(Self { cache: runtime.block_on(builder.connect(url))?, runtime, lags: Vec::new() })
    }

    /// Has the cache hold `value`, and then waits for `pause`.
    fn hold(&mut self, value: Option<&str>, pause: Duration) -> Result<()> {
        for _ in 0..1000 {
            self.runtime.block_on(catch_up(&mut self.cache, value))?;
            let hits = self.cache.stats().hits;
            self.runtime.block_on(self.cache.get(KEY))?;
            if self.cache.stats().hits > hits {
                std::thread::sleep(pause);
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        bail!("the key is never cached")
    }

    fn time_write(&mut self, server: &Server, turn: u32) -> Result<()> {
        let value = format!("new {turn}");
        let mut connection = server.connect();
        // Outside a cluster it is refused, and not needed.
        _ = redis::cmd("ASKING").exec(&mut connection);
        let start = Instant::now();
        redis::cmd("SET").arg(KEY).arg(&value).exec(&mut connection)?;
        self.runtime.block_on(catch_up(&mut self.cache, Some(&value)))?;
        self.lags.push(start.elapsed().as_secs_f64() * 1e3);
        Ok(())
    }
}

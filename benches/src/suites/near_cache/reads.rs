//! The time of a hit and of a miss, on values of 100 bytes.

use std::rc::Rc;

use anyhow::{Result, ensure};
use near_cache::NearCache;
use redis::cluster_async::ClusterConnection;
use test_server::Server;
use tokio::runtime::Runtime;

use super::clients::{
    Client, PEER, Redis, Tracked, background_runtime, fill, fill_cluster, inline_runtime, key_of,
    pooled_runtime, skewed,
};
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample, Subject, Workload, time, time_threads};

const HITS: usize = 200_000;
const MISSES: usize = 1000;
/// Room for every key, however a cache divides it.
const ENTRIES: usize = 50_000;
const HEAP: Metric = Metric::new("heap", "B/hit", Better::Lower);

fn keys(count: usize) -> Vec<String> {
    (0..count as u64).map(key_of).collect()
}

pub(super) fn hits(bench: &mut Bench) -> Result<()> {
    for (name, count) in [("hit, 5,000 skewed keys", 5000), ("hit, one key", 1)] {
        for threads in bench.options().thread_counts() {
            bench.compare(Workload::new(name).threads(threads), || {
                let server = Rc::from([fill(&keys(count))?]);
                Ok(vec![
                    Subject::ours(hit::<NearCache>(&server, count, threads)?),
                    Subject::peer(PEER, hit::<Redis<true>>(&server, count, threads)?),
                ])
            })?;
        }
    }
    for threads in bench.options().thread_counts() {
        let workload = Workload::new("hit on a cluster, 5,000 skewed keys").threads(threads);
        bench.compare(workload, || {
            let count = 5000;
            let nodes = Rc::from(fill_cluster(&keys(count))?.nodes);
            let server = Rc::from([fill(&keys(count))?]);
            Ok(vec![
                Subject::ours(hit::<NearCache>(&nodes, count, threads)?),
                Subject::peer(PEER, hit::<ClusterConnection>(&nodes, count, threads)?),
                Subject::floor("ours, one server", hit::<NearCache>(&server, count, threads)?),
            ])
        })?;
    }
    Ok(())
}

/// `servers` are one server, or the nodes of a cluster.
fn hit<C: Client>(
    servers: &Rc<[Server]>,
    count: usize,
    threads: usize,
) -> Result<impl FnMut() -> Result<Sample> + use<C>> {
    let (servers, runtime, keys) = (Rc::clone(servers), background_runtime()?, keys(count));
    let mut client = runtime.block_on(C::connect(&servers[0], ENTRIES))?;
    Ok(move || {
        let mut read_all = |held: &mut Vec<_>| {
            runtime.block_on(async {
                for key in &keys {
                    held.push(client.checked(key).await?);
                }
                anyhow::Ok(())
            })
        };
        let mut held = Vec::with_capacity(2 * count);
        read_all(&mut held)?;
        let heap = {
            let meter = Meter::start();
            read_all(&mut held)?;
            meter.bytes() / count as f64
        };

        let count_requests = || servers.iter().map(|server| server.calls("get")).sum::<u64>();
        let requests = count_requests();
        let sample = time_threads(threads, HITS, |thread| {
            let order: Vec<_> =
                skewed(count, thread as u64).take(HITS).map(|n| &*keys[n]).collect();
            let (mut client, runtime) = (client.clone(), &runtime);
            move || {
                runtime.block_on(async {
                    for key in &order {
                        client.checked(key).await?;
                    }
                    Ok(order)
                })
            }
        })?;
        ensure!(count_requests() == requests, "some reads were not hits");
        Ok(sample.with(HEAP, heap))
    })
}

type NewRuntime = fn() -> Result<Runtime>;

pub(super) fn misses(bench: &mut Bench) -> Result<()> {
    let runtimes: [(_, NewRuntime); 2] = [
        ("miss, current-thread runtime", inline_runtime),
        ("miss, multi-thread runtime", pooled_runtime),
    ];
    for (name, runtime) in runtimes {
        bench.compare(Workload::new(name).rounds(21), || {
            let server = Rc::new(fill(&keys(MISSES))?);
            Ok(vec![
                Subject::ours(miss::<NearCache>(&server, runtime()?)),
                Subject::peer(PEER, miss::<Redis<true>>(&server, runtime()?)),
                Subject::floor("plain GET", miss::<Redis<false>>(&server, runtime()?)),
                Subject::floor("tracked GET, PTTL", miss::<Tracked>(&server, runtime()?)),
            ])
        })?;
    }
    Ok(())
}

/// A task that reads one key at a time, through a new client.
fn miss<C: Client>(
    server: &Rc<Server>,
    runtime: Runtime,
) -> impl FnMut() -> Result<Sample> + use<C> {
    let server = Rc::clone(server);
    move || {
        let (mut client, keys) = (runtime.block_on(C::connect(&server, ENTRIES))?, keys(MISSES));
        runtime.block_on(client.read("warm-up"))?;
        let (requests, _dropped_untimed) = (server.calls("get"), client.clone());
        let reads = async move {
            for key in &keys {
                client.checked(key).await?;
            }
            Ok(())
        };
        let sample = time(MISSES, || runtime.block_on(runtime.spawn(reads))?)?;
        ensure!(server.calls("get") == requests + MISSES as u64, "some reads were not misses");
        Ok(sample)
    }
}

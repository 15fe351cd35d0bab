//! The share of a trace's requests that never reach the server, by the server's own count.

use std::cell::Cell;
use std::rc::Rc;

use anyhow::Result;
use foldhash::HashSet;
use futures_util::future::try_join_all;
use near_cache::NearCache;
use test_server::Server;

use super::clients::{Client, PEER, Redis, fill, inline_runtime, key_of, skewed};
use crate::Bench;
use crate::harness::{Better, Metric, Sample, Subject, Workload, time};
use crate::input::{Trace, trace_paths};

const SAVED: Metric = Metric::new("requests saved", "%", Better::Higher);
/// Each miss is a round trip, so without `--full` only the start of a trace is replayed.
const REQUESTS: usize = 100_000;
const IN_FLIGHT: usize = 16;
/// The capacity, as a percentage of the distinct keys that are replayed.
const SIZE: usize = 10;
const LEAST_CAPACITY: usize = 128;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    if bench.options().generated() {
        let keys: Vec<_> = skewed(REQUESTS, 1).take(REQUESTS).map(|rank| rank as u64).collect();
        compare(bench, "replay skewed keys", &keys)?;
    }
    if let Some(trace) = &bench.files().trace {
        compare(bench, &format!("your trace {}", trace.name), &trace.keys)?;
    }
    if let Some(data) = &bench.options().data {
        for path in trace_paths(data)? {
            let trace = Trace::read(&path)?;
            compare(bench, &format!("trace {}", trace.name), &trace.keys)?;
        }
        bench.mean("mean of the traces", "trace ", &SAVED);
    }
    Ok(())
}

fn compare(bench: &mut Bench, name: &str, mut keys: &[u64]) -> Result<()> {
    let mut name = name.to_owned();
    if !bench.options().full && keys.len() > REQUESTS {
        keys = &keys[..REQUESTS];
        name += &format!(", first {REQUESTS}");
    }
    let distinct: HashSet<_> = keys.iter().copied().collect();
    // The peer has 32 shards, and would lose a remainder.
    let capacity = (distinct.len() * SIZE / 100).max(LEAST_CAPACITY).next_multiple_of(32);
    bench.compare(Workload::new(name).capacity(capacity).rounds(1), || {
        let server = Rc::new(fill(&distinct.into_iter().map(key_of).collect::<Vec<_>>())?);
        let same_server = Rc::clone(&server);
        Ok(vec![
            Subject::ours(move || replay::<NearCache>(&server, keys, capacity)),
            Subject::peer(PEER, move || replay::<Redis<true>>(&same_server, keys, capacity)),
        ])
    })
}

fn replay<C: Client>(server: &Server, keys: &[u64], capacity: usize) -> Result<Sample> {
    let (runtime, keys) = (inline_runtime()?, keys.iter().copied().map(key_of).collect::<Vec<_>>());
    let client = runtime.block_on(C::connect(server, capacity))?;
    let (next, before) = (Cell::new(0), server.calls("get"));
    let caller = async |mut client: C| {
        while let Some(key) = keys.get(next.replace(next.get() + 1)) {
            client.checked(key).await?;
        }
        anyhow::Ok(())
    };
    let callers = std::iter::repeat_n(client.clone(), IN_FLIGHT).map(caller);
    let sample = time(keys.len(), || runtime.block_on(try_join_all(callers)).map(drop))?;
    let sent = (server.calls("get") - before) as f64;
    Ok(sample.with(SAVED, 100.0 * (1.0 - sent / keys.len() as f64)))
}

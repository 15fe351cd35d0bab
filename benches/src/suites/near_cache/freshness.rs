//! How long a cache stays behind after a change, or after its connection is lost.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use near_cache::NearCache;
use redis::Commands;
use redis::aio::ConnectionManager;
use test_server::Server;

use super::clients::{Client, PEER, inline_runtime};
use crate::Bench;
use crate::harness::{Better, Metric, Sample, Subject, Workload};

const MEDIAN: Metric = Metric::new("median", "ms", Better::Lower);
const WORST: Metric = Metric::new("worst", "ms", Better::Lower);
pub(super) const KEY: &str = "watched";
/// Other entries that the cache holds, which a flush has to drop.
const BYSTANDERS: u32 = 50;
/// For how long a connection lives before it is killed, so that it does not count as flapping.
const UPTIME: Duration = Duration::from_millis(25);
/// For how long a restarting server is away.
const DOWNTIME: Duration = Duration::from_millis(250);
const GIVE_UP: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
enum Event {
    Write,
    Flush,
    Kill,
    Restart,
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let events = [
        ("behind another client's write", Event::Write, 1000),
        ("behind a flush", Event::Flush, 100),
        ("right again after a killed connection", Event::Kill, 20),
        ("right again after a restart", Event::Restart, 3),
    ];
    for (name, event, times) in events {
        // One round, so that the worst is the worst of all.
        bench.compare(Workload::new(name).rounds(1), || {
            Ok(vec![
                Subject::ours(move || measure::<NearCache>(event, times)),
                Subject::peer(PEER, move || measure::<ConnectionManager>(event, times)),
            ])
        })?;
    }
    Ok(())
}

/// From just before the change is sent, or from when the server is back, to the first right answer.
fn measure<C: Client>(event: Event, times: u32) -> Result<Sample> {
    let (mut server, runtime) = (Server::start(), inline_runtime()?);
    let (mut other, mut lags) = (server.connect(), Vec::new());
    runtime.block_on(async {
        let mut client = C::connect(&server, 10_000).await?;
        for turn in 0..times {
            let (old, new) = (format!("old {turn}"), format!("new {turn}"));
            other.set::<_, _, ()>(KEY, &old)?;
            catch_up(&mut client, Some(&old)).await?;
            for bystander in 0..BYSTANDERS {
                client.read(&bystander.to_string()).await?;
            }
            client.read(KEY).await?;

            if event == Event::Kill {
                tokio::time::sleep(UPTIME).await;
            } else if event == Event::Restart {
                server.kill();
                tokio::time::sleep(DOWNTIME).await;
                server.restart();
                other = server.connect();
            }
            let start = Instant::now();
            let mut change = redis::pipe();
            match event {
                Event::Flush => change.cmd("FLUSHALL"),
                Event::Kill => change.cmd("CLIENT").arg(&["KILL", "TYPE", "normal"]).set(KEY, &new),
                Event::Write | Event::Restart => change.set(KEY, &new),
            };
            change.exec(&mut other)?;
            catch_up(&mut client, (event != Event::Flush).then_some(&new)).await?;
            lags.push(start.elapsed().as_secs_f64() * 1e3);
        }
        anyhow::Ok(())
    })?;
    Ok(summary(lags))
}

/// The median and the worst of lags in milliseconds.
pub(super) fn summary(mut lags: Vec<f64>) -> Sample {
    lags.sort_by(f64::total_cmp);
    Sample::of(MEDIAN, lags[lags.len() / 2]).with(WORST, lags[lags.len() - 1])
}

pub(super) async fn catch_up(client: &mut impl Client, expected: Option<&str>) -> Result<()> {
    let (start, expected) = (Instant::now(), expected.map(str::as_bytes));
    while !client.read(KEY).await.is_ok_and(|value| value.as_deref() == expected) {
        ensure!(start.elapsed() < GIVE_UP, "still wrong after {GIVE_UP:?}");
        tokio::task::yield_now().await;
    }
    Ok(())
}

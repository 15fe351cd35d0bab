//! Several caches against writers of rising numbers, while slots move and primaries fail over.

use std::sync::Arc;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use near_cache::{Builder, Error, NearCache};
use test_server::{Cluster, Monitored};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::support::{LEASE, ms, sees, watchful};

const KEYS: [&str; 8] = ["a", "b", "c", "d", "e", "f", "late", "later"];
/// The keys from here on are absent at first, so no notice comes when their slots move.
const FIRST_DORMANT: usize = 6;
const CACHES: usize = 3;

/// A key, and when each of its numbers was acknowledged.
#[derive(Default)]
struct History(Mutex<Vec<(u64, Instant)>>);

impl History {
    /// For how long `seen` had been out of date at `asked`.
    fn lag(&self, seen: u64, asked: Instant) -> Duration {
        let writes = self.0.lock().unwrap();
        let next = writes.get(writes.partition_point(|&(number, _)| number <= seen));
        next.map_or(Duration::ZERO, |&(_, at)| asked.saturating_duration_since(at))
    }

    fn last(&self) -> u64 {
        self.0.lock().unwrap().last().map_or(0, |&(number, _)| number)
    }
}

#[derive(Default)]
struct Run {
    histories: [History; KEYS.len()],
    worst_lag: Mutex<Duration>,
    /// Writers hold it to read, so whoever holds it to write has paused them.
    gate: tokio::sync::RwLock<()>,
    /// Whether each key is being written yet.
    awake: [AtomicBool; KEYS.len()],
    reads: AtomicU64,
    done: AtomicBool,
}

async fn write(run: Arc<Run>, cache: NearCache, index: usize, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut number = 0;
    while !run.done.load(SeqCst) {
        // Long enough for readers to hit.
        sleep(ms(rng.u64(5..60))).await;
        if index >= FIRST_DORMANT && !run.awake[index].load(SeqCst) {
            continue;
        }
        let _turn = run.gate.read().await;
        loop {
            number += 1;
            match cache.set(KEYS[index], number.to_string()).await {
                Ok(()) => break,
                Err(error) => assert!(matches!(error, Error::Unconfirmed { .. }), "{error}"),
            }
        }
        run.histories[index].0.lock().unwrap().push((number, Instant::now()));
    }
}

async fn read(run: Arc<Run>, cache: NearCache, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    while !run.done.load(SeqCst) {
        let count = rng.usize(1..=3);
        let picks = rng.choose_multiple(0..KEYS.len(), count);
        let keys: Vec<_> = picks.iter().map(|&pick| KEYS[pick]).collect();
        let asked = Instant::now();
        let values = cache.get_many(keys).await.unwrap();
        for (pick, value) in picks.into_iter().zip(values) {
            let seen = value.map_or(0, |bytes| str::from_utf8(&bytes).unwrap().parse().unwrap());
            let lag = run.histories[pick].lag(seen, asked);
            let mut worst = run.worst_lag.lock().unwrap();
            *worst = lag.max(*worst);
        }
        run.reads.fetch_add(1, SeqCst);
        sleep(ms(2)).await;
    }
}

/// The readers and writers, on a runtime of their own, so that the test's thread may block.
struct Traffic {
    run: Arc<Run>,
    caches: Vec<NearCache>,
    tasks: JoinSet<()>,
    runtime: Runtime,
}

impl Traffic {
    fn start(builder: &Builder, url: &str, rng: &mut fastrand::Rng) -> Self {
        let runtime = Runtime::new().unwrap();
        let run = Arc::new(Run::default());
        let connect = |builder: Builder| runtime.block_on(builder.connect(url)).unwrap();
        let mut caches: Vec<_> = (0..CACHES).map(|_| connect(builder.clone())).collect();
        let mut tasks = JoinSet::new();
        for index in 0..KEYS.len() {
            let cache = caches[index % CACHES].clone();
            tasks.spawn_on(write(Arc::clone(&run), cache, index, rng.u64(..)), runtime.handle());
        }
        // These two never write, so that no refused write tells them of a change.
        caches.push(connect(builder.clone()));
        caches.push(connect(builder.clone().broadcast_prefix("")));
        for cache in &caches {
            tasks.spawn_on(read(Arc::clone(&run), cache.clone(), rng.u64(..)), runtime.handle());
        }
        Self { run, caches, tasks, runtime }
    }

    fn wake(&self, key: usize) {
        self.run.awake[key].store(true, SeqCst);
    }

    /// Lets it run for long enough that a reader who missed the last event would be past the bound.
    fn outlast_the_bound(&self) {
        let reads = self.run.reads.load(SeqCst);
        std::thread::sleep(LEASE + ms(300));
        test_support::eventually(|| self.run.reads.load(SeqCst) > reads + 100);
    }

    fn finish(self, seed: u64) {
        let Self { run, caches, tasks, runtime } = self;
        run.done.store(true, SeqCst);
        runtime.block_on(async {
            tasks.join_all().await;
            for cache in &caches {
                for (key, history) in KEYS.iter().zip(&run.histories) {
                    assert!(history.last() > 0, "seed {seed}: {key} was never written");
                    sees(cache, key, Some(&history.last().to_string())).await;
                }
                let stats = cache.stats();
                assert!(stats.hits > 10 && stats.resets > 0, "seed {seed}: {stats:?}");
            }
        });
        let worst = *run.worst_lag.lock().unwrap();
        println!("the worst lag was {worst:?}");
        assert!(worst <= LEASE, "seed {seed}: a reader was {worst:?} behind");
    }
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn no_reader_stays_behind_while_slots_move_and_primaries_fail_over() {
    let seed = 24;
    let mut rng = fastrand::Rng::with_seed(seed);
    let cluster = Cluster::start(3, 1, &["--cluster-replica-no-failover", "yes"]);
    let traffic = Traffic::start(&watchful(), &cluster.url(), &mut rng);
    let mut events = vec![("migrate", FIRST_DORMANT), ("atomic", FIRST_DORMANT + 1)];
    for event in ["migrate", "atomic", "failover", "failover"] {
        events.push((event, rng.usize(..FIRST_DORMANT)));
    }
    rng.shuffle(&mut events);
    traffic.outlast_the_bound();
    for (event, key) in events {
        let slot = cluster.slot(KEYS[key]);
        let source = cluster.owner(slot);
        let others = (0..6).filter(|&node| node != source && cluster.nodes[node].is_primary());
        let target = rng.choice(others.collect::<Vec<_>>()).unwrap();
        match event {
            "migrate" => {
                cluster.begin_migration(slot, target);
                cluster.migrate_keys(slot, source, target);
                traffic.wake(key);
                traffic.outlast_the_bound();
                cluster.finish_migration(slot, source, target);
            }
            "atomic" => cluster.move_slot_atomically(slot, target),
            _ => cluster.fail_over(cluster.replica_of(source), "CLUSTER FAILOVER"),
        }
        traffic.wake(key);
        traffic.outlast_the_bound();
        cluster.settle();
    }
    traffic.finish(seed);
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn no_reader_stays_behind_while_sentinels_replace_the_primary() {
    let seed = 25;
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut group = Monitored::start(600_000);
    let traffic = Traffic::start(&watchful().sentinel(Monitored::NAME), &group.url(), &mut rng);
    for old in [0, 1] {
        traffic.outlast_the_bound();
        // The old primary acknowledges writes that its successor never gets, until the sentinels
        // name that. Those are lost, as the docs say, so the bound holds for the writes after them.
        let paused = traffic.run.gate.blocking_write();
        let [primary, replica] = [&group.servers[old], &group.servers[1 - old]];
        let values = |server: &test_server::Server| {
            server.run::<Vec<Option<u64>>>(&format!("MGET {}", KEYS.join(" ")))
        };
        test_support::eventually(|| values(primary) == values(replica));
        group.fail_over();
        drop(paused);
        traffic.wake(FIRST_DORMANT + old);
        traffic.outlast_the_bound();
        primary.follow(replica);
    }
    group.sentinels[rng.usize(..3)].kill();
    traffic.outlast_the_bound();
    traffic.finish(seed);
}

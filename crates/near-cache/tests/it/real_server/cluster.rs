//! Clusters of real nodes: moved slots and failovers.

use near_cache::{Builder, NearCache};
use test_server::{Port, Server};

use crate::support::{bytes, is_hit, ms, patient, sees, text, until, warm};

/// Keys of the first and of the second primary.
const LOW: &str = "{b}:1";
const HIGH: &str = "{a}:1";
const LOW_SLOT: u16 = 3300;

struct Node {
    server: Server,
    id: String,
    bus: Port,
}

impl Node {
    fn start() -> Self {
        let bus = Port::reserve();
        let options = [
            ["--cluster-enabled", "yes"],
            ["--cluster-port", &bus.number().to_string()],
            ["--cluster-announce-ip", "127.0.0.1"],
            ["--cluster-allow-replica-migration", "no"],
            ["--cluster-node-timeout", "3000"],
            ["--repl-diskless-sync-delay", "0"],
        ];
        let server = Server::with(options.as_flattened());
        Self { id: server.run("CLUSTER MYID"), server, bus }
    }

    fn run(&self, command: &str) {
        self.server.run::<()>(command);
    }

    fn says(&self, command: &str, words: &str) -> bool {
        self.server.run::<String>(command).contains(words)
    }
}

/// One node for each of `ranges`. The one without a range is a replica of the first.
async fn cluster<const N: usize>(ranges: [Option<&str>; N]) -> [Node; N] {
    let nodes = ranges.map(|_| Node::start());
    for (epoch, (node, range)) in (1..).zip(nodes.iter().zip(ranges)) {
        node.run(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}"));
        range.inspect(|range| node.run(&format!("CLUSTER ADDSLOTSRANGE {range}")));
    }
    for (position, node) in nodes.iter().enumerate() {
        for Node { server, bus, .. } in &nodes[..position] {
            node.run(&format!("CLUSTER MEET 127.0.0.1 {} {}", server.port(), bus.number()));
        }
    }
    for (node, range) in nodes.iter().zip(ranges) {
        let knows_all = || nodes.iter().all(|other| node.says("CLUSTER NODES", &other.id));
        until("it is up", async || knows_all() && node.says("CLUSTER INFO", "state:ok")).await;
        if range.is_none() {
            node.run(&format!("CLUSTER REPLICATE {}", nodes[0].id));
            // A replica that has had no writes is not listed.
            nodes[0].run("SET {b}:first 1");
            until("it is in step", async || node.says("INFO replication", "link_status:up")).await;
        }
    }
    nodes
}

const HALVES: [Option<&str>; 2] = [Some("0 8191"), Some("8192 16383")];

fn quick() -> Builder {
    patient().max_staleness(ms(900))
}

fn begin_move(from: &Node, to: &Node) {
    to.run(&format!("CLUSTER SETSLOT {LOW_SLOT} IMPORTING {}", from.id));
    from.run(&format!("CLUSTER SETSLOT {LOW_SLOT} MIGRATING {}", to.id));
}

fn end_move(from: &Node, to: &Node) {
    for node in [to, from] {
        node.run(&format!("CLUSTER SETSLOT {LOW_SLOT} NODE {}", to.id));
    }
}

async fn is_tracked_on(cache: &NearCache, node: &Node, key: &str) {
    warm(cache, key).await;
    let value = format!("{}+", text(cache, key).await.unwrap_or_default());
    node.run(&format!("SET {key} {value}"));
    sees(cache, key, Some(&value)).await;
    warm(cache, key).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn each_primary_is_tracked_and_vouches_only_for_its_own_keys() {
    let [low, high] = cluster(HALVES).await;
    let cache = patient().connect(high.server.url()).await.unwrap();
    let keys: Vec<_> = (0..40).map(|n| format!("key{n}")).collect();
    for key in &keys {
        cache.set(key, key).await.unwrap();
    }
    let expected: Vec<_> = keys.iter().map(|key| Some(bytes(key))).collect();
    assert_eq!(cache.get_many(&keys).await.unwrap(), expected);
    assert!(!low.says("INFO errorstats", "MOVED") && !high.says("INFO errorstats", "MOVED"));

    for loss in ["FLUSHALL", "CLIENT KILL TYPE normal"] {
        is_tracked_on(&cache, &low, LOW).await;
        is_tracked_on(&cache, &high, HIGH).await;
        low.run(loss);
        until("its keys are dropped", async || !is_hit(&cache, LOW)).await;
        assert!(is_hit(&cache, HIGH));
    }
}

/// The source never hears of a key that is made on the target, so no notice comes for it.
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_slot_on_the_move_is_not_cached_and_its_new_owner_is_tracked() {
    let [low, high] = cluster(HALVES).await;
    let by_heartbeat = quick().connect(low.server.url()).await.unwrap();
    let by_redirection = patient().connect(low.server.url()).await.unwrap();
    let after_the_move = patient().connect(low.server.url()).await.unwrap();
    for cache in [&by_heartbeat, &by_redirection, &after_the_move] {
        warm(cache, LOW).await;
    }

    begin_move(&low, &high);
    let writer = patient().connect(low.server.url()).await.unwrap();
    writer.set(LOW, "moving").await.unwrap();
    sees(&by_heartbeat, LOW, Some("moving")).await;
    assert!(!is_hit(&by_heartbeat, LOW));
    let both = by_redirection.get_many(["{b}:2", HIGH, "{b}:3"]).await.unwrap();
    assert_eq!(both, [None, None, None]);
    assert_eq!(text(&by_redirection, LOW).await.as_deref(), Some("moving"));

    end_move(&low, &high);
    assert_eq!(text(&after_the_move, "{b}:2").await, None);
    assert_eq!(text(&after_the_move, LOW).await.as_deref(), Some("moving"));
    is_tracked_on(&by_heartbeat, &high, LOW).await;
    is_tracked_on(&by_heartbeat, &low, "{c}:stayed").await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_failover_moves_tracking_to_the_new_primary_whether_or_not_the_old_one_lives() {
    let [first, mut second] = cluster([Some("0 16383"), None]).await;
    let cache = quick().connect(second.server.url()).await.unwrap();
    is_tracked_on(&cache, &first, LOW).await;

    second.run("CLUSTER FAILOVER TAKEOVER");
    second.run(&format!("SET {LOW} taken"));
    sees(&cache, LOW, Some("taken")).await;
    is_tracked_on(&cache, &second, LOW).await;

    // A cache that has only ever been linked to the node that dies.
    until("it is a replica", async || first.says("INFO replication", "link_status:up")).await;
    let port = i64::from(first.server.port());
    let listed = || format!("{:?}", second.server.run::<redis::Value>("CLUSTER SLOTS"));
    until("it is listed", async || listed().contains(&format!("int({port})"))).await;
    let newcomer = quick().connect(second.server.url()).await.unwrap();
    warm(&newcomer, LOW).await;
    second.server.kill();
    first.run("CLUSTER FAILOVER TAKEOVER");
    for cache in [cache, newcomer] {
        until("its keys are dropped", async || !is_hit(&cache, LOW)).await;
        cache.set(LOW, "after").await.unwrap();
        is_tracked_on(&cache, &first, LOW).await;
    }
}

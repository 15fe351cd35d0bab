//! A real cluster: routing, slots that move, and primaries that fail over.

use futures_util::future::join_all;
use near_cache::{Error, NearCache};
use test_server::{Cluster, Port};
use tokio::time::sleep;

use crate::support::{
    LEASE, begin, bytes, capture_logs, is_hit, logged, ms, patient, sees, text, until, warm,
    watchful,
};

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn any_node_leads_to_all_the_keys_and_replicas_are_never_read() {
    let cluster = Cluster::start(3, 1, &[]);
    let dead = Port::reserve();
    let dead = format!("redis://127.0.0.1:{}", dead.number());
    let cache = patient().seed(cluster.nodes[4].url()).connect(dead).await.unwrap();
    let other = patient().broadcast_prefix("").connect(cluster.url()).await.unwrap();
    let keys: Vec<_> =
        (0..60).map(|n| format!("k{n}")).chain(["{a}1".into(), "{}".into()]).collect();
    for round in ["first", "second"] {
        for key in &keys {
            other.set(key, format!("{round} {key}")).await.unwrap();
        }
        for key in &keys {
            sees(&cache, key, Some(&format!("{round} {key}"))).await;
            warm(&cache, key).await;
            warm(&other, key).await;
        }
    }
    cache.clear();
    let expected: Vec<_> = keys.iter().map(|key| Some(bytes(&format!("second {key}")))).collect();
    assert_eq!(cache.get_many(&keys).await.unwrap(), expected);
    for (index, node) in cluster.nodes.iter().enumerate() {
        assert_eq!(node.calls("get") > 0, index < 3);
        assert!(!node.run::<String>("INFO errorstats").contains("MOVED"));
    }
    assert_eq!(cache.stats().resets, 0);

    drop((cache, other));
    let is_left = |node: &test_server::Server| {
        node.run::<String>("CLIENT LIST TYPE normal").lines().count() == 1
    };
    until("the connections are closed", async || cluster.nodes.iter().all(is_left)).await;

    cluster.nodes[0].run::<()>("ACL SETUSER app reset on >hunter2 ~* +@all -cluster|nodes");
    let url = format!("redis://app:hunter2@127.0.0.1:{}", cluster.nodes[0].port());
    let error = NearCache::connect(url).await.unwrap_err();
    assert!(matches!(&error, Error::Denied(why) if why.contains("cluster|nodes")), "{error}");
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_batch_goes_to_all_nodes_at_once_and_one_that_is_down_fails_only_its_keys() {
    let mut cluster = Cluster::start(3, 0, &["--cluster-node-timeout", "600000"]);
    let keys = [0, 1, 2].map(|node| cluster.key_on(node, "k"));
    let cache = patient().connect(cluster.url()).await.unwrap();
    let hasty = patient().timeout(ms(1000)).connect(cluster.url()).await.unwrap();
    for key in &keys {
        cache.set(key, key).await.unwrap();
    }
    cluster.nodes[0].stop();
    let batch = tokio::spawn({
        let (cache, keys) = (cache.clone(), keys.clone());
        async move { cache.get_many(keys).await }
    });
    until("the others' keys are in", async || cache.len() == 2).await;
    cluster.nodes[0].resume();
    assert_eq!(batch.await.unwrap().unwrap(), keys.each_ref().map(|key| Some(bytes(key))));
    assert!(cluster.nodes.iter().all(|node| node.calls("get") == 1));

    cluster.nodes[0].kill();
    let results = hasty.get_each(&keys).await;
    assert!(matches!(results[0], Err(Error::Connection(_))), "{results:?}");
    for node in [1, 2] {
        assert_eq!(results[node].clone().unwrap(), Some(bytes(&keys[node])));
        assert!(is_hit(&cache, &keys[node]));
    }
    let late = patient().fall_back_to_origin(true).connect(cluster.nodes[1].url()).await.unwrap();
    for (key, expected) in [(&keys[0], "origin"), (&keys[1], &keys[1])] {
        let value = late.get_or_load(key, None, async || Ok::<_, Error>(Some("origin"))).await;
        assert_eq!(value.unwrap(), Some(bytes(expected)));
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn nothing_is_stored_from_a_slot_while_it_migrates() {
    capture_logs();
    let cluster = Cluster::start(2, 0, &[]);
    // Only a redirection can tell this cache of the move.
    let cache = patient().shared_loads(ms(60_000)).connect(cluster.url()).await.unwrap();
    let slot = cluster.slot("{t}");
    let target = 1 - cluster.owner(slot);
    let bystander = cluster.key_on(target, "k");
    cache.set("{t}moved", "old").await.unwrap();
    for key in ["{t}moved", "{t}absent", &bystander] {
        warm(&cache, key).await;
    }

    let source = cluster.begin_migration(slot, target);
    cache.set("{t}new", "v").await.unwrap();
    assert!(!is_hit(&cache, "{t}absent"));
    let expected = [Some(bytes("old")), Some(bytes("v")), None];
    for _ in 0..2 {
        assert_eq!(cache.get_many(["{t}moved", "{t}new", "{t}absent"]).await.unwrap(), expected);
        assert!(!["{t}moved", "{t}new", "{t}absent"].iter().any(|key| is_hit(&cache, key)));
        cluster.migrate_keys(slot, source, target);
    }
    let load = async || Ok::<_, Error>(Some("loaded"));
    assert_eq!(cache.get_or_load("{t}loaded", None, load).await.unwrap(), Some(bytes("loaded")));

    cluster.finish_migration(slot, source, target);
    warm(&cache, "{t}moved").await;
    cluster.nodes[target].run::<()>("SET {t}moved new");
    sees(&cache, "{t}moved", Some("new")).await;
    assert!(is_hit(&cache, &bystander));
    assert!(logged("slots moved from", &cluster.nodes[source]));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_key_that_appears_on_a_slots_new_owner_is_seen_within_max_staleness() {
    let cluster = Cluster::start(2, 0, &[]);
    let cache = watchful().connect(cluster.url()).await.unwrap();
    for way in ["atomic", "reassigned", "marked"] {
        let slot = cluster.slot(way);
        let source = cluster.owner(slot);
        let target = 1 - source;
        warm(&cache, way).await;
        match way {
            "marked" => _ = cluster.begin_migration(slot, target),
            "atomic" => cluster.move_slot_atomically(slot, target),
            _ => {
                cluster.nodes[source].run::<()>(&format!("CLUSTER DELSLOTS {slot}"));
                let mut steal = redis::pipe();
                steal.atomic().cmd("CLUSTER").arg("DELSLOTS").arg(slot);
                steal.cmd("CLUSTER").arg("ADDSLOTS").arg(slot).cmd("CLUSTER").arg("BUMPEPOCH");
                steal.exec(&mut cluster.nodes[target].connect()).unwrap();
            }
        }
        let mut write = redis::pipe();
        write.cmd("ASKING").set(way, "v");
        let mut connection = cluster.nodes[target].connect();
        until("the target takes it", async || write.exec(&mut connection).is_ok()).await;
        sleep(LEASE).await;
        assert_eq!(text(&cache, way).await.as_deref(), Some("v"), "{way}");
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn writes_ride_through_a_manual_failover_and_each_runs_once() {
    let cluster = Cluster::start(3, 1, &[]);
    let cache = patient().connect(cluster.url()).await.unwrap();
    let reader = watchful().connect(cluster.url()).await.unwrap();
    let key = cluster.key_on(0, "k");
    warm(&cache, &key).await;
    warm(&reader, &key).await;
    cluster.fail_over(3, "CLUSTER FAILOVER");
    join_all((0..10).map(|_| async { cache.set(&key, "v").await.unwrap() })).await;
    assert_eq!(cluster.nodes[3].calls("set"), 10);
    assert_eq!(text(&cache, &key).await.as_deref(), Some("v"));
    sleep(LEASE).await;
    assert_eq!(text(&reader, &key).await.as_deref(), Some("v"));
    warm(&cache, &key).await;
    let tracking = || cluster.nodes[0].run::<String>("INFO clients").contains("tracking_clients:0");
    until("the old primary is left", async || tracking()).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_primary_that_is_cut_off_is_overruled_before_it_knows() {
    let cluster = Cluster::start(3, 1, &[]);
    let cache = watchful().connect(cluster.url()).await.unwrap();
    let key = cluster.key_on(0, "k");
    cache.set(&key, "old").await.unwrap();
    warm(&cache, &key).await;
    cluster.nodes[0].run::<()>("CONFIG SET cluster-node-timeout 600000");
    cluster.set_cut_off(0, true);
    cluster.fail_over(3, "CLUSTER FAILOVER FORCE");
    cluster.nodes[3].run::<()>(&format!("SET {key} new"));
    sees(&cache, &key, Some("new")).await;
    warm(&cache, &key).await;
    for _ in 0..20 {
        sleep(LEASE / 20).await;
        assert_eq!(text(&cache, &key).await.as_deref(), Some("new"));
    }
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_node_that_sees_the_cluster_as_down_vouches_for_nothing() {
    let options = ["--cluster-node-timeout", "1000", "--cluster-allow-reads-when-down", "yes"];
    let cluster = Cluster::start(3, 0, &options);
    let cache = watchful().connect(cluster.url()).await.unwrap();
    let key = cluster.key_on(0, "k");
    warm(&cache, &key).await;
    cluster.nodes[1..].iter().for_each(test_server::Server::stop);
    let is_down = || cluster.nodes[0].run::<String>("CLUSTER INFO").contains("cluster_state:fail");
    until("it sees the cluster as down", async || is_down()).await;
    sleep(LEASE).await;
    assert_eq!(text(&cache, &key).await, None);
    assert!(!is_hit(&cache, &key));
    let error = patient().connect_timeout(ms(500)).connect(cluster.url()).await.unwrap_err();
    assert!(error.to_string().contains("CLUSTERDOWN"), "{error}");

    cluster.nodes[1..].iter().for_each(test_server::Server::resume);
    warm(&cache, &key).await;
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn the_replica_of_the_only_primary_is_found_when_that_freezes_or_dies() {
    let mut cluster = Cluster::start(1, 2, &[]);
    let cache = watchful().connect(cluster.url()).await.unwrap();
    cluster.nodes[0].stop();
    let read = begin(text(&cache, "k"));
    cluster.fail_over(1, "CLUSTER FAILOVER TAKEOVER");
    assert_eq!(read.await, None);

    cluster.nodes[0].kill();
    cluster.nodes[1].kill();
    until("the link is lost", async || !is_hit(&cache, "k") && cache.is_empty()).await;
    cluster.fail_over(2, "CLUSTER FAILOVER TAKEOVER");
    sees(&cache, "k", None).await;
    cache.set("k", "v").await.unwrap();
    assert_eq!(cluster.nodes[2].run::<String>("GET k"), "v");
}

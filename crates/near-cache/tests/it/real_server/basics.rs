//! Reads, writes and what they cost the server.

use std::time::Duration;

use cache_metrics::{Capacity, Cause, Observe, Value};
use futures_util::future::join_all;
use near_cache::NearCache;
use test_server::Server;

use crate::support::{begin, bytes, is_hit, ms, patient, start, start_behind_proxy, text, until};

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_handle_sees_each_write_of_its_clone_at_once() {
    let (_server, cache) = start().await;
    let clone = cache.clone();
    for n in 0..50 {
        cache.set("k", n.to_string()).await.unwrap();
        assert_eq!(text(&clone, "k").await, Some(n.to_string()));
    }
    assert!(cache.delete("k").await.unwrap());
    assert_eq!(text(&clone, "k").await, None);
    assert!(!cache.delete("k").await.unwrap());
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn any_bytes_are_keys_and_values_and_empty_is_not_absent() {
    let (_server, cache) = start().await;
    let large = vec![0xff; 3 << 20];
    let pairs: [(&[u8], &[u8]); 3] = [(b"", b""), (b"\xff\0\r\n", b"\r\n\0"), (b"a b", &large)];
    for (key, value) in pairs {
        assert_eq!(cache.get(key).await.unwrap(), None);
        cache.set(key, value).await.unwrap();
        assert_eq!(cache.get(key).await.unwrap().as_deref(), Some(value));
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn present_and_absent_keys_are_fetched_once_and_counted() {
    let (server, cache) = start().await;
    server.run::<()>("SET here 1");
    for _ in 0..10 {
        assert_eq!(text(&cache, "here").await.as_deref(), Some("1"));
        assert_eq!(text(&cache, "gone").await, None);
    }
    assert_eq!(server.calls("get"), 2);
    let snapshot = cache.snapshot();
    assert_eq!((snapshot.hits, snapshot.misses, snapshot.entries), (18, 2, 2));
    assert_eq!((snapshot.bytes, snapshot.capacity), (Some(409), Some(Capacity::Bytes(64 << 20))));
    assert_eq!(snapshot.figure("server_reads"), Some(Value::Counter(2)));

    cache.clear();
    assert!(cache.is_empty());
    assert_eq!(text(&cache, "here").await.as_deref(), Some("1"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn concurrent_misses_on_one_key_make_one_request() {
    let (server, cache) = start().await;
    server.run::<()>("SET k v");
    let answers = join_all((0..100).map(|_| text(&cache, "k"))).await;
    assert!(answers.iter().all(|answer| answer.as_deref() == Some("v")));
    assert_eq!(server.calls("get"), 1);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_cancelled_miss_hands_over_to_those_who_waited_for_it() {
    let (server, cache) = start().await;
    server.run::<()>("SET k v");
    let (leader, follower) = (begin(cache.get("k")), begin(text(&cache, "k")));
    drop(leader);
    assert_eq!(follower.await.as_deref(), Some("v"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_miss_that_nobody_polls_does_not_block_its_key_for_ever() {
    let server = Server::start();
    let cache = patient().timeout(ms(200)).connect(server.url()).await.unwrap();
    let _forgotten = begin(cache.get("k"));
    assert!(cache.get("k").await.is_err());
    assert_eq!(text(&cache, "k").await, None);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn get_many_keeps_the_order_and_asks_for_all_misses_before_any_reply() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    server.run::<()>("MSET a 1 b 2 c 3");
    text(&cache, "b").await;
    proxy.hold();
    let many = begin(cache.get_many(["c", "none", "b", "a", "c"]));
    until("three more keys were asked for", async || server.calls("get") == 4).await;
    proxy.release();
    let expected = [Some("3"), None, Some("2"), Some("1"), Some("3")].map(|v| v.map(bytes));
    assert_eq!(many.await.unwrap(), expected);
    assert_eq!(cache.get_many(["c", "none", "b", "a", "c"]).await.unwrap(), expected);
    assert_eq!(server.calls("get"), 4);
    assert!(cache.get_many([""; 0]).await.unwrap().is_empty());
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn overlapping_batches_share_their_keys() {
    let (server, cache) = start().await;
    let batches = [["a", "b", "c"], ["c", "b", "d"], ["d", "a", "e"]];
    for values in join_all(batches.map(|keys| cache.get_many(keys))).await {
        assert_eq!(values.unwrap(), [None, None, None]);
    }
    assert_eq!(server.calls("get"), 5);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_ttl_reaches_the_server_and_a_plain_set_removes_it() {
    let (server, cache) = start().await;
    cache.set_with_ttl("k", "v", Duration::from_secs(1000)).await.unwrap();
    assert!((800_000..=1_000_000).contains(&server.run::<i64>("PTTL k")));
    cache.set("k", "v").await.unwrap();
    assert_eq!(server.run::<i64>("PTTL k"), -1);
    cache.set_with_ttl("k", "v", Duration::MAX).await.unwrap();
    assert_eq!(server.run::<i64>("PTTL k"), -1);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn the_budget_bounds_the_bytes_and_a_larger_value_is_still_returned() {
    let server = Server::start();
    let cache = patient().capacity_bytes(50_000).connect(server.url()).await.unwrap();
    for n in 0..200 {
        cache.set(n.to_string(), [7; 1000]).await.unwrap();
        assert_eq!(cache.get(n.to_string()).await.unwrap().unwrap().len(), 1000);
    }
    assert!((10_000..52_000).contains(&cache.stats().used_bytes), "{:?}", cache.stats());
    cache.set("large", vec![7; 60_000]).await.unwrap();
    assert_eq!(cache.get("large").await.unwrap().unwrap().len(), 60_000);
    assert!(!is_hit(&cache, "large"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn the_url_selects_the_database_and_no_limit_is_too_long() {
    let server = Server::start();
    let never = Duration::MAX;
    let builder = NearCache::builder().timeout(never).connect_timeout(never).max_staleness(never);
    let cache = builder.connect(format!("{}/3", server.url())).await.unwrap();
    cache.set("k", "v").await.unwrap();
    assert_eq!(text(&cache, "k").await.as_deref(), Some("v"));
    assert!(server.run::<String>("INFO keyspace").contains("db3:keys=1"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn the_last_handle_closes_the_connection() {
    let (server, cache) = start().await;
    let tracking = || server.run::<String>("INFO clients").contains("tracking_clients:1");
    let clone = cache.clone();
    drop(cache);
    assert_eq!(text(&clone, "k").await, None);
    assert!(tracking());
    drop(clone);
    until("the connection is closed", async || !tracking()).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn each_entry_that_leaves_is_counted_under_its_cause() {
    let server = Server::start();
    let cache = patient().capacity_bytes(50_000).connect(server.url()).await.unwrap();
    server.run::<()>("MSET changed 1 written 2 cleared 3");
    server.run::<()>("SETRANGE large 60000 x");
    server.run::<()>("SET brief 4 PX 500");
    cache.get_many(["changed", "written", "cleared", "brief", "large"]).await.unwrap();
    server.run::<()>("DEL changed");
    cache.delete("written").await.unwrap();
    until("one entry is left", async || cache.len() == 1).await;
    cache.clear();
    let snapshot = cache.snapshot();
    let causes = [Cause::Size, Cause::Expired, Cause::Explicit, Cause::Replaced];
    assert_eq!(causes.map(|cause| snapshot.evictions(cause)), [1, 1, 3, 0]);
}

//! Other clients' changes, and their races with replies.

use test_server::Server;
use tokio::time::sleep;

use crate::support::{
    begin, is_hit, ms, patient, sees, start, start_behind_proxy, text, until, warm,
};

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn every_kind_of_change_by_another_client_is_seen() {
    for builder in [patient(), patient().broadcast_prefix("")] {
        let server = Server::start();
        let cache = builder.connect(server.url()).await.unwrap();
        let changes = [
            ("SET k 1", Some("1")),
            ("INCR k", Some("2")),
            ("APPEND k 0", Some("20")),
            ("RENAME k other", None),
            ("RENAME other k", Some("20")),
            ("PEXPIRE k 1", None),
            ("MSET k 3", Some("3")),
            ("DEL k", None),
        ];
        for (change, expected) in changes {
            warm(&cache, "k").await;
            server.run::<()>(change);
            sees(&cache, "k", expected).await;
        }
        assert_eq!(cache.stats().resets, 0);
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_key_is_still_tracked_after_the_caches_own_write() {
    let (server, cache) = start().await;
    warm(&cache, "k").await;
    cache.set("k", "ours").await.unwrap();
    warm(&cache, "k").await;
    server.run::<()>("SET k theirs");
    sees(&cache, "k", Some("theirs")).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_notice_or_a_flush_that_overtakes_a_reply_wins() {
    for (change, expected) in [("SET k new", Some("new")), ("FLUSHALL", None)] {
        let (server, cache) = start().await;
        server.run::<()>("SET k old");
        let overtaken = begin(text(&cache, "k"));
        until("the server has answered", async || server.calls("pttl") == 1).await;
        server.run::<()>(change);
        let noticed = async || cache.stats().invalidations + cache.stats().resets == 1;
        until("the notice is in", noticed).await;

        let later = begin(text(&cache, "k"));
        assert_eq!(overtaken.await.as_deref(), Some("old"));
        assert!(cache.is_empty());
        assert_eq!(later.await.as_deref(), expected);
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_write_that_raced_a_read_is_seen_even_if_no_notice_has_come() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    server.run::<()>("SET k old");
    proxy.hold();
    let read = begin(text(&cache, "k"));
    until("the server has answered", async || server.calls("pttl") == 1).await;
    let write = begin(cache.set("k", "new"));
    until("the server has the write", async || server.calls("set") == 2).await;
    sleep(ms(20)).await;

    // The write is called off, and of all that the server sent only the read's reply arrives.
    drop(write);
    proxy.pass_one();
    assert_eq!(read.await.as_deref(), Some("old"));
    assert_eq!((cache.len(), cache.stats().invalidations), (0, 0));
    proxy.release();
    assert_eq!(text(&cache, "k").await.as_deref(), Some("new"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_key_is_not_served_past_its_ttl_when_no_notice_comes() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    server.run::<()>("SET k v PX 700");
    let expired = sleep(ms(700));
    warm(&cache, "k").await;
    proxy.hold();
    expired.await;
    assert!(!is_hit(&cache, "k"));
    assert_eq!(cache.stats().invalidations, 0);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_slow_reply_does_not_lengthen_a_ttl_or_answer_a_later_caller() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    server.run::<()>("SET k v PX 500");
    proxy.hold();
    let early = begin(text(&cache, "k"));
    sleep(ms(550)).await;
    let late = begin(text(&cache, "k"));
    proxy.pass_one();
    assert_eq!(early.await.as_deref(), Some("v"));
    assert!(cache.is_empty());
    proxy.release();
    assert_eq!(late.await, None);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_flush_empties_the_cache_and_caching_goes_on() {
    let (server, cache) = start().await;
    for flush in ["FLUSHALL", "FLUSHDB ASYNC"] {
        server.run::<()>("MSET a 1 b 2");
        sees(&cache, "a", Some("1")).await;
        sees(&cache, "b", Some("2")).await;
        server.run::<()>(flush);
        until("the cache is empty", async || cache.is_empty()).await;
        assert_eq!(text(&cache, "a").await, None);
        assert!(is_hit(&cache, "a"));
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_key_that_the_server_stops_tracking_is_dropped() {
    let server = Server::with(&["--tracking-table-max-keys", "5"]);
    let cache = patient().connect(server.url()).await.unwrap();
    let keys: Vec<_> = (0..50).map(|n| n.to_string()).collect();
    cache.get_many(&keys).await.unwrap();
    until("the untracked keys are gone", async || cache.len() <= 5).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn broadcasts_cover_their_prefixes_and_no_other_key_is_kept() {
    let server = Server::start();
    let builder = ["user:7", "user:", "cart:", "user:"]
        .iter()
        .fold(patient(), |b, prefix| b.broadcast_prefix(prefix));
    let cache = builder.connect(server.url()).await.unwrap();
    for key in ["user:1", "cart:1"] {
        warm(&cache, key).await;
        server.run::<()>(&format!("SET {key} v"));
        sees(&cache, key, Some("v")).await;
    }
    assert!(server.run::<String>("INFO stats").contains("tracking_total_keys:0"));

    // Nor does a caller share a reply that may be older than its call.
    let earlier = begin(text(&cache, "other"));
    let reads = server.calls("pttl");
    until("the server has answered", async || server.calls("pttl") > reads).await;
    server.run::<()>("SET other v");
    let later = begin(text(&cache, "other"));
    assert_eq!((earlier.await, later.await), (None, Some("v".into())));
    assert!(!is_hit(&cache, "other"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn an_overtaken_read_waits_for_broadcasts_that_follow_its_reply() {
    let server = Server::start();
    let cache = patient().broadcast_prefix("").connect(server.url()).await.unwrap();
    let read = begin(text(&cache, "k"));
    cache.set("k", "v").await.unwrap();
    let pings = server.calls("ping");
    assert_eq!(read.await, None);
    assert_eq!(server.calls("ping"), pings + 1);
}

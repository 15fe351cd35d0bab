//! Connections that are lost, and links that go silent.

use std::time::Instant;

use near_cache::{Error, NearCache};
use test_server::Server;
use tokio::time::sleep;

use crate::support::{
    begin, is_hit, ms, patient, sees, start, start_behind_proxy, text, until, warm,
};

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_killed_connection_empties_the_cache_and_tracking_comes_back() {
    let (server, cache) = start().await;
    for round in 1..=3 {
        warm(&cache, "k").await;
        server.run::<()>("CLIENT KILL TYPE normal");
        server.run::<()>(&format!("SET k unannounced{round}"));
        until("the cache is empty", async || cache.is_empty()).await;
        assert_eq!(text(&cache, "k").await, Some(format!("unannounced{round}")));
        assert!(is_hit(&cache, "k"));
        server.run::<()>("SET k announced");
        sees(&cache, "k", Some("announced")).await;
        assert_eq!(cache.stats().reconnects, round);
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn calls_fail_while_the_server_is_down_and_work_after_its_restart() {
    let (mut server, cache) = start().await;
    cache.set("k", "lost").await.unwrap();
    warm(&cache, "k").await;
    server.kill();
    until("the cache is empty", async || cache.is_empty()).await;
    assert!(matches!(cache.get("k").await, Err(Error::Connection(_))));
    assert!(matches!(cache.set("k", "never").await, Err(Error::Connection(_))));

    server.restart();
    assert_eq!(text(&cache, "k").await, None);
    server.run::<()>("SET k again");
    sees(&cache, "k", Some("again")).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn nothing_is_stored_until_tracking_is_on_again_and_the_tries_thin_out() {
    let (server, cache) = start().await;
    server.run::<()>("ACL SETUSER default -client|tracking");
    server.run::<()>("CLIENT KILL TYPE normal");
    let (hellos, start) = (server.calls("hello"), Instant::now());
    while start.elapsed() < ms(600) {
        assert!(matches!(cache.get("k").await, Err(Error::Denied(_))));
        assert!(cache.is_empty());
    }
    // Each try says HELLO twice. With no backoff there would be forty tries.
    let tries = (server.calls("hello") - hellos) / 2;
    assert!((2..=9).contains(&tries), "{tries} tries");
    server.run::<()>("ACL SETUSER default +client|tracking");
    warm(&cache, "k").await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_reply_from_a_connection_that_has_since_been_lost_is_not_stored() {
    let (server, cache) = start().await;
    server.run::<()>("SET k old");
    let read = begin(text(&cache, "k"));
    until("the server has answered", async || server.calls("pttl") == 1).await;
    server.run::<()>("CLIENT KILL TYPE normal");
    server.run::<()>("SET k new");
    until("it has reconnected", async || cache.stats().reconnects == 1).await;
    let later = begin(text(&cache, "k"));
    assert_eq!(read.await.as_deref(), Some("old"));
    assert_eq!(later.await.as_deref(), Some("new"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_read_is_sent_again_after_a_cut_and_a_write_is_not() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    proxy.hold();
    let write = begin(cache.set("k", "v"));
    until("the server has the write", async || server.calls("set") == 1).await;
    let read = begin(text(&cache, "k"));
    until("the server has both", async || server.calls("pttl") == 1).await;
    proxy.cut();
    proxy.release();
    let error = write.await.unwrap_err();
    assert!(matches!(&error, Error::Unconfirmed { key, .. } if key == "k"), "{error}");
    assert_eq!(read.await.as_deref(), Some("v"));
    assert_eq!(server.calls("set"), 1);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_write_that_times_out_drops_the_local_value() {
    let (_server, proxy, cache) = start_behind_proxy(patient().timeout(ms(200))).await;
    warm(&cache, "k").await;
    proxy.hold();
    let error = cache.set("k", "v").await.unwrap_err();
    let timed_out = |cause: &Error| matches!(cause, Error::Timeout(limit) if *limit == ms(200));
    assert!(matches!(&error, Error::Unconfirmed { cause, .. } if timed_out(cause)), "{error}");
    assert!(!is_hit(&cache, "k"));
    proxy.release();
    sees(&cache, "k", Some("v")).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn heartbeats_keep_values_for_longer_than_max_staleness() {
    let server = Server::start();
    let cache = patient().max_staleness(ms(900)).connect(server.url()).await.unwrap();
    warm(&cache, "k").await;
    sleep(ms(1200)).await;
    assert!(is_hit(&cache, "k"));
    assert_eq!(server.calls("get"), 1);
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_frozen_server_is_trusted_for_max_staleness_and_then_reads_time_out() {
    let server = Server::start();
    let builder = NearCache::builder().max_staleness(ms(600)).timeout(ms(300));
    let cache = builder.connect(server.url()).await.unwrap();
    warm(&cache, "k").await;
    server.stop();
    assert!(is_hit(&cache, "k"));
    sleep(ms(600)).await;
    assert!(!is_hit(&cache, "k"));
    for _ in 0..2 {
        assert!(matches!(cache.get("k").await, Err(Error::Timeout(limit)) if limit == ms(300)));
    }
    server.resume();
    server.run::<()>("SET k v");
    sees(&cache, "k", Some("v")).await;
    warm(&cache, "k").await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_late_heartbeat_proves_only_the_time_when_it_was_sent() {
    let (server, proxy, cache) = start_behind_proxy(patient().max_staleness(ms(900))).await;
    warm(&cache, "k").await;
    proxy.hold();
    let pings = server.calls("ping");
    until("a heartbeat is held back", async || server.calls("ping") > pings).await;
    let stale = sleep(ms(900));
    sleep(ms(300)).await;
    server.run::<()>("SET k new");
    proxy.pass_one();
    stale.await;
    assert!(!is_hit(&cache, "k"));
    assert_eq!(cache.stats().invalidations, 0);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_blocked_runtime_does_not_stretch_max_staleness() {
    let server = Server::start();
    let cache = patient().max_staleness(ms(200)).connect(server.url()).await.unwrap();
    warm(&cache, "k").await;
    server.run::<()>("SET k new");
    std::thread::sleep(ms(200));
    assert_eq!(text(&cache, "k").await.as_deref(), Some("new"));
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn a_cache_that_outlives_its_runtime_serves_nothing() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (_server, cache) = runtime().block_on(async {
        let (server, cache) = start().await;
        warm(&cache, "k").await;
        (server, cache)
    });
    let error = runtime().block_on(cache.get("k")).unwrap_err();
    assert!(matches!(&error, Error::Connection(why) if why.contains("runtime")), "{error}");
}

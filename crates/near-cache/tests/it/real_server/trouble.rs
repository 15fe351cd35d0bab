//! A server that is up, but in trouble.

use near_cache::{Error, NearCache};
use test_server::Server;
use tokio::time::sleep;

use crate::support::{
    LEASE, Proxy, begin, is_hit, ms, patient, sees, start_behind_proxy, text, until, warm, watchful,
};

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn reads_go_on_after_a_failed_save() {
    let server = Server::start();
    let cache = watchful().connect(server.url()).await.unwrap();
    cache.set("k", "v").await.unwrap();
    let (_, dir): (String, String) = server.run("CONFIG GET dir");
    std::fs::create_dir(format!("{dir}/dump.rdb")).unwrap();
    let mut save = redis::pipe();
    save.cmd("CONFIG").arg(&["SET", "save", "3600 1"]).cmd("BGSAVE");
    save.exec(&mut server.connect()).unwrap();
    until("PING is refused", async || server.try_run::<()>("PING").is_err()).await;

    sleep(LEASE).await;
    let newcomer = watchful().connect(server.url()).await.unwrap();
    for cache in [&cache, &newcomer] {
        warm(cache, "k").await;
        let error = cache.set("k", "w").await.unwrap_err();
        assert!(matches!(&error, Error::Server(why) if why.starts_with("MISCONF")), "{error}");
        assert_eq!(cache.stats().reconnects, 0);
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn reads_go_on_while_a_write_is_paused_and_it_does_not_land_on_a_later_one() {
    let server = Server::start();
    let cache = watchful().timeout(ms(600)).connect(server.url()).await.unwrap();
    server.run::<()>("MSET hot 1 cold 2");
    warm(&cache, "hot").await;
    server.run::<()>("CLIENT PAUSE 600000 WRITE");
    let connections = server.calls("info");
    assert!(matches!(cache.set("k", "first").await, Err(Error::Unconfirmed { .. })));
    assert_eq!(text(&cache, "cold").await.as_deref(), Some("2"));
    // Long enough for the connection for writes to be replaced.
    sleep(LEASE).await;
    assert!(server.calls("info") > connections + 1);
    assert!(is_hit(&cache, "hot"));

    server.run::<()>("CLIENT UNPAUSE");
    cache.set("k", "second").await.unwrap();
    assert_eq!(server.run::<String>("GET k"), "second");
    assert_eq!(cache.stats().resets, 0);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_read_in_flight_on_a_silent_link_is_repeated_on_a_new_one() {
    // An overdue heartbeat finds the silence, or else the read does.
    for builder in [watchful(), patient().timeout(ms(2000))] {
        let (server, proxy, cache) = start_behind_proxy(builder).await;
        server.run::<()>("SET k v");
        proxy.silence();
        assert_eq!(text(&cache, "k").await.as_deref(), Some("v"));
        assert_eq!(cache.stats().reconnects, 1);
        warm(&cache, "k").await;
        server.run::<()>("SET k w");
        sees(&cache, "k", Some("w")).await;
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_change_that_a_slow_link_has_not_announced_survives_no_handover() {
    let (server, proxy, cache) = start_behind_proxy(patient().timeout(ms(1000))).await;
    warm(&cache, "changed").await;
    warm(&cache, "kept").await;
    proxy.silence();
    server.run::<()>("SET changed v");
    sees(&cache, "trigger", None).await;
    proxy.end_silence();
    let is_alone = || server.run::<String>("INFO clients").contains("tracking_clients:1");
    until("the old link is closed", async || is_alone()).await;
    assert_eq!(text(&cache, "changed").await.as_deref(), Some("v"));
    assert!(is_hit(&cache, "kept"));
    server.run::<()>("SET kept v");
    sees(&cache, "kept", Some("v")).await;
}

/// Leaves a write on a silent link, and makes a later one on a new link.
async fn overtake_a_write(proxy: &Proxy, cache: &NearCache) {
    proxy.silence();
    assert!(matches!(cache.set("k", "first").await, Err(Error::Unconfirmed { .. })));
    until("there is a new link", async || cache.stats().reconnects > 0).await;
    until("a write succeeds", async || cache.set("k", "second").await.is_ok()).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn an_unconfirmed_write_cannot_land_on_a_later_one() {
    let (server, proxy, cache) = start_behind_proxy(watchful().timeout(ms(400))).await;
    overtake_a_write(&proxy, &cache).await;
    proxy.end_silence();
    let clients = || server.run::<String>("CLIENT LIST").lines().count();
    until("the old connections are gone", async || clients() == 3).await;
    assert_eq!(server.run::<String>("GET k"), "second");
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn writes_go_on_for_a_user_who_may_not_end_connections() {
    for rule in ["-client|kill", "-@dangerous"] {
        let server = Server::start();
        server.run::<()>(&format!("ACL SETUSER app on >secret ~* +@all {rule}"));
        let proxy = Proxy::to(&server).await;
        let url = proxy.url().replace("//", "//app:secret@");
        let cache = watchful().timeout(ms(400)).connect(url).await.unwrap();
        overtake_a_write(&proxy, &cache).await;
        sees(&cache, "k", Some("second")).await;
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_restarted_servers_clients_are_not_killed_for_an_old_connections_id() {
    let (mut server, proxy, cache) = start_behind_proxy(patient()).await;
    proxy.hold();
    drop(begin(cache.set("k", "abandoned")));
    server.restart();
    proxy.cut();
    proxy.release();
    until("a write succeeds", async || cache.set("k", "v").await.is_ok()).await;
    assert_eq!(server.calls("client|kill"), 0);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn the_flush_notice_of_early_redis_6_empties_the_cache() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    warm(&cache, "k").await;
    proxy.replace_next_reply(">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\n\0\r\n");
    server.run::<()>("FLUSHALL");
    until("the cache is empty", async || cache.is_empty()).await;
    assert_eq!(cache.stats().reconnects, 0);
}

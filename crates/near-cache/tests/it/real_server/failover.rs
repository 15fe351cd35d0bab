//! A primary and a replica with nobody to name the primary.

use near_cache::Error;
use test_server::Server;
use tokio::time::sleep;

use crate::support::{
    LEASE, Proxy, capture_logs, is_hit, logged, ms, patient, sees, text, until, warm, watchful,
};

async fn fail_over(old: &Server, new: &Server) {
    old.run::<()>("FAILOVER");
    let is_over = || old.run::<String>("INFO replication").contains("no-failover");
    until("the replica is promoted", async || new.is_primary() && is_over()).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_refused_write_is_sent_again_once_the_address_leads_to_the_new_primary() {
    let [old, new] = Server::start_with_replica();
    let proxy = Proxy::to(&old).await;
    let cache = patient().connect(proxy.url()).await.unwrap();
    warm(&cache, "k").await;
    fail_over(&old, &new).await;
    let switch = async {
        until("the write is refused", async || cache.is_empty()).await;
        sleep(ms(100)).await;
        proxy.switch_to(&new);
    };
    let (written, ()) = tokio::join!(cache.set("k", "v"), switch);
    written.unwrap();
    assert_eq!(new.calls("set"), 1);
    assert_eq!(text(&cache, "k").await.as_deref(), Some("v"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_demoted_primary_that_is_cut_off_is_not_believed() {
    let [old, new] = Server::start_with_replica();
    let proxy = Proxy::to(&old).await;
    let cache = watchful().timeout(ms(500)).connect(proxy.url()).await.unwrap();
    warm(&cache, "k").await;
    fail_over(&old, &new).await;
    new.run::<()>("ACL SETUSER default -psync -sync");
    new.run::<()>("CLIENT KILL TYPE replica");
    new.run::<()>("SET k new");
    sleep(LEASE).await;
    assert!(!is_hit(&cache, "k"));
    let error = cache.get("k").await.unwrap_err();
    assert!(matches!(&error, Error::Server(why) if why.contains("is a replica")), "{error}");
    proxy.switch_to(&new);
    sees(&cache, "k", Some("new")).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn of_several_addresses_the_primarys_is_used() {
    capture_logs();
    let [old, new] = Server::start_with_replica();
    let cache = patient().seed(old.url()).connect(new.url()).await.unwrap();
    cache.set("k", "first").await.unwrap();
    fail_over(&old, &new).await;
    cache.set("k", "second").await.unwrap();
    assert_eq!(new.run::<String>("GET k"), "second");
    assert!(logged("lost the link to", &old));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_replica_serves_if_it_was_one_from_the_start_until_a_write_finds_a_primary() {
    let [primary, replica] = Server::start_with_replica();
    let proxy = Proxy::to(&replica).await;
    let cache = patient().connect(proxy.url()).await.unwrap();
    primary.run::<()>("SET k v");
    sees(&cache, "k", Some("v")).await;
    warm(&cache, "bystander").await;
    let error = cache.set("k", "w").await.unwrap_err();
    assert!(matches!(&error, Error::Server(why) if why.starts_with("READONLY")), "{error}");
    assert!(is_hit(&cache, "bystander"));

    proxy.switch_to(&primary);
    until("a write succeeds", async || cache.set("k", "w").await.is_ok()).await;
}

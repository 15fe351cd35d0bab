//! A primary under real sentinels.

use near_cache::{Builder, Error, NearCache};
use test_server::{Monitored, Port};
use tokio::time::sleep;

use crate::support::{
    LEASE, capture_logs, is_hit, logged, patient, sees, text, until, warm, watchful,
};

/// Too long for a stalled machine to start a failover.
const NEVER_DOWN: u32 = 600_000;

fn following() -> Builder {
    watchful().sentinel(Monitored::NAME)
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn the_url_is_for_the_primary_and_a_mix_up_is_named() {
    let group = Monitored::start(NEVER_DOWN);
    let mix_ups = [
        (patient(), group.url(), "Builder::sentinel"),
        (patient().start_while_down(true), format!("{}/3", group.url()), "is a Sentinel"),
        (following(), group.servers[0].url(), "not a Sentinel"),
        (patient().sentinel("other"), group.url(), "\"other\""),
    ];
    for (builder, url, cause) in mix_ups {
        let error = builder.connect(url).await.unwrap_err();
        assert!(matches!(&error, Error::Sentinel(why) if why.contains(cause)), "{error}");
    }

    let primary = &group.servers[0];
    primary.run::<()>("ACL SETUSER app on >secret ~app:* +@all");
    let dead = Port::reserve();
    let url = format!("redis://app:secret@127.0.0.1:{}/3", dead.number());
    let cache = following().seed(group.url()).connect(url).await.unwrap();
    cache.set("app:1", "v").await.unwrap();
    warm(&cache, "app:1").await;
    assert!(matches!(cache.get("other").await, Err(Error::Denied(_))));
    assert!(primary.run::<String>("INFO keyspace").contains("db3:keys=1"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_replaced_primary_is_left_while_it_still_calls_itself_one() {
    capture_logs();
    let group = Monitored::start(NEVER_DOWN);
    let [old, new] = &group.servers;
    let cache = following().connect(group.url()).await.unwrap();
    cache.set("k", "old").await.unwrap();
    warm(&cache, "k").await;
    group.fail_over();
    new.run::<()>("SET k new");
    sleep(LEASE).await;
    assert_eq!(text(&cache, "k").await.as_deref(), Some("new"));
    cache.set("k", "ours").await.unwrap();
    assert_eq!(new.run::<String>("GET k"), "ours");
    warm(&cache, "k").await;
    assert!(logged("failed over from", old));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_dead_primarys_successor_takes_the_write_that_waited() {
    let mut group = Monitored::start(1000);
    let cache = following().connect(group.url()).await.unwrap();
    warm(&cache, "k").await;
    group.servers[0].kill();
    until("the link is lost", async || cache.is_empty()).await;
    cache.set("k", "v").await.unwrap();
    assert_eq!(group.servers[1].run::<String>("GET k"), "v");
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn with_no_majority_reads_go_on_and_nothing_is_stored() {
    let mut group = Monitored::start(NEVER_DOWN);
    let cache = following().connect(group.url()).await.unwrap();
    // The only one that it was given. The other two are still a majority.
    group.sentinels[0].kill();
    sleep(LEASE).await;
    warm(&cache, "k").await;

    let stores_nothing = async |cache: &NearCache| {
        for _ in 0..5 {
            assert_eq!(text(cache, "k").await, None);
            assert!(!is_hit(cache, "k"));
            sleep(LEASE / 10).await;
        }
    };
    group.sentinels[1].stop();
    sleep(LEASE).await;
    stores_nothing(&cache).await;
    group.sentinels[1].resume();
    warm(&cache, "k").await;

    group.sentinels[1].kill();
    stores_nothing(&following().connect(group.sentinels[2].url()).await.unwrap()).await;
    cache.set("k", "v").await.unwrap();
    sees(&cache, "k", Some("v")).await;
    group.sentinels[0].restart();
    warm(&cache, "k").await;
}

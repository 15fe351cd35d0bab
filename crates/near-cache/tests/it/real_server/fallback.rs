//! The origin answers when the server cannot.

use std::cell::Cell;

use cache_metrics::{Observe, Value};
use futures_util::FutureExt;
use futures_util::future::join_all;
use near_cache::{Builder, Bytes, Error, NearCache};
use test_server::{Port, Server};
use tokio::time::{sleep, timeout};

use crate::support::{bytes, is_hit, ms, patient, until, warm, watchful};

fn falling_back() -> Builder {
    patient().fall_back_to_origin(true)
}

async fn load(cache: &NearCache, value: &'static str) -> Result<Option<Bytes>, Error> {
    cache.get_or_load("k", None, async || Ok::<_, Error>(Some(value))).await
}

/// Whether the origin's answer comes without any waiting.
fn falls_back_at_once(cache: &NearCache) -> bool {
    load(cache, "origin").now_or_never().is_some_and(|got| got.unwrap() == Some(bytes("origin")))
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn while_the_server_is_down_callers_share_a_load_and_nothing_is_kept() {
    let mut server = Server::start();
    let cache = falling_back().connect(server.url()).await.unwrap();
    let strict = patient().connect(server.url()).await.unwrap();
    server.kill();
    assert_eq!(load(&cache, "first").await.unwrap(), Some(bytes("first")));
    assert!(matches!(load(&strict, "first").await, Err(Error::Connection(_))));
    assert!(falls_back_at_once(&cache));

    let loads = Cell::new(0);
    let origin = async || {
        loads.set(loads.get() + 1);
        sleep(ms(10)).await;
        Ok::<_, Error>(Some("shared"))
    };
    for value in join_all((0..20).map(|_| cache.get_or_load("k", None, origin))).await {
        assert_eq!(value.unwrap(), Some(bytes("shared")));
    }
    assert_eq!((loads.get(), cache.len()), (1, 0));
    assert_eq!(cache.snapshot().figure("fallbacks"), Some(Value::Counter(22)));
    let failed = cache.get_or_load("k", None, async || Err::<Option<&str>, _>("down too")).await;
    assert!(matches!(failed, Err(Error::Load(_))));

    server.restart();
    warm(&cache, "k").await;
    load(&cache, "stored").await.unwrap();
    assert_eq!(server.run::<String>("GET k"), "stored");
    assert_eq!(cache.stats().fallbacks, 22);
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_frozen_server_is_not_waited_for_once_its_heartbeat_is_overdue() {
    let server = Server::start();
    let builder = watchful().timeout(ms(400)).fall_back_to_origin(true);
    let cache = builder.connect(server.url()).await.unwrap();
    server.stop();
    assert_eq!(load(&cache, "origin").await.unwrap(), Some(bytes("origin")));
    // Through the loss of the link, and into the next attempt to connect.
    for _ in 0..15 {
        assert!(falls_back_at_once(&cache));
        sleep(ms(100)).await;
    }
    server.resume();
    warm(&cache, "k").await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_server_that_is_full_or_read_only_does_not_fail_a_load() {
    let nobody = Port::reserve();
    let demote = format!("REPLICAOF 127.0.0.1 {}", nobody.number());
    let troubles = ["CONFIG SET maxmemory 1", "CONFIG SET min-replicas-to-write 1", &demote];
    for builder in [falling_back(), falling_back().shared_loads(ms(60_000))] {
        for trouble in troubles {
            let server = Server::start();
            let cache = builder.clone().connect(server.url()).await.unwrap();
            server.run::<()>(trouble);
            for value in ["first", "second"] {
                // Far short of the cache's own timeout.
                let loaded = timeout(ms(60_000), load(&cache, value)).await.expect(trouble);
                assert_eq!(loaded.unwrap(), Some(bytes(value)), "{trouble}");
            }
            assert_eq!(cache.stats().fallbacks, 2, "{trouble}");
        }
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_value_that_does_not_decode_is_passed_over_and_a_denial_is_not() {
    let server = Server::start();
    let cache = falling_back().values::<String>().connect(server.url()).await.unwrap();
    let load = async |key| cache.get_or_load(key, None, async || Ok::<_, Error>(Some("v"))).await;
    server.run::<()>("SETBIT binary 0 1");
    server.run::<()>("LPUSH list x");
    for key in ["binary", "list"] {
        assert_eq!(load(key).await.unwrap().as_deref(), Some("v"));
    }
    assert_eq!((cache.stats().fallbacks, cache.len(), server.calls("set")), (2, 0, 0));
    server.run::<()>("ACL SETUSER default -set");
    assert!(matches!(load("absent").await, Err(Error::Denied(_))));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_cache_may_start_while_the_server_is_down_but_not_with_a_wrong_login() {
    let mut server = Server::start();
    let builder = falling_back().start_while_down(true);
    let wrong = builder.clone().connect(server.url().replace("//", "//nobody:x@")).await;
    assert!(matches!(wrong, Err(Error::Authentication(_))));

    server.kill();
    let cache = builder.connect(server.url()).await.unwrap();
    assert!(falls_back_at_once(&cache));
    assert!(matches!(cache.get("k").await, Err(Error::Connection(_))));
    server.restart();
    until("it has connected", async || cache.get("k").await.is_ok()).await;
    assert!(is_hit(&cache, "k"));
    cache.set("k", "v").await.unwrap();
}

//! What the server refuses.

use std::time::Duration;

use near_cache::{Error, NearCache};
use test_server::{Port, Server};

use crate::support::{is_hit, ms, patient, start, start_behind_proxy, text, until, warm};

fn url(server: &Server, login: &str) -> String {
    format!("redis://{login}@127.0.0.1:{}", server.port())
}

async fn refusal(url: String) -> Error {
    let error = NearCache::connect(url).await.unwrap_err();
    assert!(!format!("{error} {error:?}").contains("hunter"), "{error:?}");
    error
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_password_in_the_url_logs_in_and_is_never_shown() {
    let server = Server::with(&["--requirepass", "hunter/2"]);
    assert!(matches!(refusal(server.url()).await, Error::Authentication(_)));
    for wrong in [":hunter3", "nobody:hunter%2F2"] {
        assert!(matches!(refusal(url(&server, wrong)).await, Error::Authentication(_)));
    }
    let cache = NearCache::connect(url(&server, ":hunter%2F2")).await.unwrap();
    assert_eq!(text(&cache, "k").await, None);
    assert!(!format!("{cache:?}").contains("hunter"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_server_without_tracking_is_refused_though_it_quotes_the_password() {
    let long = format!(":{}", "hunter".repeat(40));
    for missing in ["HELLO", "CLIENT"] {
        let server = Server::with(&["--rename-command", missing, ""]);
        for url in [server.url(), url(&server, ":hunter2"), url(&server, &long)] {
            let error = refusal(url).await;
            assert!(matches!(error, Error::TrackingUnsupported(_)), "{missing}: {error}");
        }
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_denied_command_is_named() {
    let server = Server::start();
    let user = |rules: &str| {
        server.run::<()>(&format!("ACL SETUSER app reset on >hunter2 ~app:* +@all {rules}"));
        url(&server, "app:hunter2")
    };
    let names = |error: Error, word| matches!(error, Error::Denied(why) if why.contains(word));
    assert!(names(refusal(user("-client|tracking")).await, "tracking"));
    assert!(names(refusal(user("-ping")).await, "ping"));

    let cache = NearCache::connect(user("-set -pttl")).await.unwrap();
    assert!(names(cache.set("app:1", "v").await.unwrap_err(), "set"));
    assert!(names(cache.get("app:1").await.unwrap_err(), "pttl"));
    user("+pttl");
    assert!(names(cache.get("other").await.unwrap_err(), "key"));
    assert_eq!(text(&cache, "app:1").await, None);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_key_of_another_type_is_named_and_not_taken_for_absent() {
    let (server, cache) = start().await;
    server.run::<()>("LPUSH list x");
    let is_wrong = |error| matches!(error, Error::WrongType { key } if key == "list");
    assert!(is_wrong(cache.get("list").await.unwrap_err()));
    assert!(is_wrong(cache.get_many(["a", "list", "b"]).await.unwrap_err()));
    assert!(is_hit(&cache, "a") && is_hit(&cache, "b"));
    cache.set("list", "v").await.unwrap();
    assert_eq!(text(&cache, "list").await.as_deref(), Some("v"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_refused_write_changes_nothing() {
    let (server, cache) = start().await;
    cache.set("k", "old").await.unwrap();
    let ttl = Duration::from_micros(999);
    assert!(matches!(cache.set_with_ttl("k", "new", ttl).await, Err(Error::InvalidTtl(_))));
    server.run::<()>("CONFIG SET maxmemory 1");
    let error = cache.set("k", "new").await.unwrap_err();
    assert!(matches!(&error, Error::Server(why) if why.starts_with("OOM")), "{error}");
    assert_eq!(text(&cache, "k").await.as_deref(), Some("old"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_redirection_is_refused_and_drops_every_value() {
    let (_server, proxy, cache) = start_behind_proxy(patient()).await;
    for (code, reply) in [("MOVED", "-MOVED 3300 :0\r\n"), ("ASK", "-ASK 3300 :0\r\n")] {
        warm(&cache, "other").await;
        // The connection for writes is up, so the next reply is the write's.
        cache.delete("k").await.unwrap();
        proxy.replace_next_reply(reply);
        let error = cache.delete("k").await.unwrap_err();
        assert!(matches!(&error, Error::ClusterUnsupported(why) if why.contains(code)), "{error}");
        assert!(!is_hit(&cache, "other"));
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn an_address_that_comes_to_lead_to_a_cluster_is_refused() {
    let bus = Port::reserve();
    let node =
        Server::with(&["--cluster-enabled", "yes", "--cluster-port", &bus.number().to_string()]);
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    warm(&cache, "k").await;
    proxy.switch_to(&node);
    proxy.cut();
    until("the cache is empty", async || cache.is_empty()).await;
    assert!(matches!(cache.get("k").await, Err(Error::ClusterUnsupported(_))));
    assert!(matches!(cache.set("k", "v").await, Err(Error::ClusterUnsupported(_))));
    assert!(cache.is_empty());

    proxy.switch_to(&server);
    warm(&cache, "k").await;
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn connecting_to_a_frozen_server_times_out() {
    let server = Server::start();
    server.stop();
    let error = patient().connect_timeout(ms(100)).connect(server.url()).await.unwrap_err();
    assert!(matches!(error, Error::Timeout(limit) if limit == ms(100)), "{error}");
}

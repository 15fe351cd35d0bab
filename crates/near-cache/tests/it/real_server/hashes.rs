//! Hashes, and values other than shared bytes.

use futures_util::FutureExt;
use near_cache::{Error, NearCache};
use test_server::Server;
use tokio::time::sleep;

use crate::support::{begin, bytes, ms, patient, start, start_behind_proxy, until};

fn holds_hash(cache: &NearCache, key: &str) -> bool {
    cache.get_hash(key).now_or_never().is_some()
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_hash_is_fetched_once_and_again_when_a_field_changes() {
    let server = Server::start();
    let cache = patient().values::<String>().connect(server.url()).await.unwrap();
    assert_eq!(cache.get_hash("h").await.unwrap(), None);
    server.run::<()>("HSET h name ada born 1815");
    until("it has appeared", async || cache.get_hash("h").await.unwrap().is_some()).await;
    for _ in 0..5 {
        let user = cache.get_hash("h").await.unwrap().unwrap();
        assert_eq!(user.get("name").unwrap(), "ada");
        assert_eq!(user.get("died"), None);
        assert_eq!(format!("{user:?}"), r#"{"born": "1815", "name": "ada"}"#);
    }
    assert_eq!(server.calls("hgetall"), 2);

    cache.set_field("h", "died", "1852").await.unwrap();
    assert_eq!(cache.get_hash("h").await.unwrap().unwrap().len(), 3);
    assert!(cache.delete_field("h", "born").await.unwrap());
    assert_eq!(cache.get_hash("h").await.unwrap().unwrap().get("born"), None);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_hash_and_a_string_are_never_taken_for_each_other() {
    let (server, cache) = start().await;
    server.run::<()>("HSET h f v");
    server.run::<()>("SET s v");
    let is_wrong = |error| matches!(error, Error::WrongType { .. });
    // First sharing a request, and then with the right type in the cache.
    let (wrong, right) = (begin(cache.get("h")), begin(cache.get_hash("h")));
    assert!(wrong.await.is_err_and(is_wrong));
    assert_eq!(right.await.unwrap().unwrap().get("f"), Some(&bytes("v")));
    assert!(cache.get("h").await.is_err_and(is_wrong));
    let (right, wrong) = (begin(cache.get("s")), begin(cache.get_hash("s")));
    assert_eq!(right.await.unwrap(), Some(bytes("v")));
    assert!(wrong.await.is_err_and(is_wrong));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_hash_is_not_served_past_the_ttl_of_its_key_or_of_a_field() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    for key in ["lasting", "key", "field"] {
        server.run::<()>(&format!("HSET {key} a 1 b 2"));
    }
    server.run::<()>("PEXPIRE key 700");
    let fields_expire = server.try_run::<()>("HPEXPIRE field 700 FIELDS 1 b").is_ok();
    let expired = sleep(ms(700));
    for key in ["lasting", "key", "field"] {
        cache.get_hash(key).await.unwrap();
    }
    proxy.hold();
    expired.await;
    assert!(holds_hash(&cache, "lasting"));
    assert!(!holds_hash(&cache, "key"));
    assert_eq!(holds_hash(&cache, "field"), !fields_expire);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_server_whose_fields_never_expire_has_its_hashes_cached() {
    let probe = Server::start().try_run::<()>("HPTTL h FIELDS 1 f");
    let server = Server::with(if probe.is_ok() { &["--rename-command", "HPTTL", ""] } else { &[] });
    let cache = patient().connect(server.url()).await.unwrap();
    server.run::<()>("HSET h f v");
    cache.get_hash("h").await.unwrap();
    assert!(holds_hash(&cache, "h"));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn values_may_be_vectors_or_strings_and_a_string_must_be_utf_8() {
    let server = Server::start();
    let vectors = patient().values::<Vec<u8>>().connect(server.url()).await.unwrap();
    let strings = patient().values::<String>().connect(server.url()).await.unwrap();
    strings.set("text", "é").await.unwrap();
    vectors.set("binary", [0xff]).await.unwrap();
    assert_eq!(vectors.get("text").await.unwrap(), Some(vec![0xc3, 0xa9]));
    assert_eq!(strings.get("text").await.unwrap().as_deref(), Some("é"));
    assert!(
        matches!(strings.get("binary").await, Err(Error::Decode { key, .. }) if key == "binary")
    );
}

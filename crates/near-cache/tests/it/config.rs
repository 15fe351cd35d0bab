//! What is refused before any server is needed.

use std::time::Duration;

use near_cache::{Builder, ConfigError, Error, NearCache};
use test_server::Port;

use crate::support::ms;

#[tokio::test]
async fn a_bad_url_is_named_and_its_password_is_not() {
    let port = Port::reserve();
    let at = format!("127.0.0.1:{}", port.number());
    let cases = [
        (String::new(), "expected redis://"),
        (at.clone(), "expected redis://"),
        (format!("http://:hunter2@{at}"), "expected redis://"),
        ("redis://:hunter2@127.0.0.1:99999".into(), "expected redis://"),
        (format!("redis://:hunter2@{at}/first"), "database"),
        (format!("redis://:hunter2@{at}?protocol=hunter2"), "protocol"),
        (format!("redis://{at}#hunter2@{at}"), "percent-encoded"),
        (format!("redis://{at}?hunter2@{at}"), "percent-encoded"),
        (format!("redis://:hunter2@{at}?ssl=true"), "`ssl`"),
        (format!("redis://{at}?password=hunter2"), "`password`"),
        (format!("redis://{at}?hunter2"), "parameter"),
        (format!("redis://{at}?db=hunter2"), "`db`"),
        (format!("redis://{at}/2?db=3"), "second database"),
    ];
    for (url, cause) in cases {
        let error = NearCache::connect(&url).await.unwrap_err();
        assert!(matches!(&error, Error::InvalidUrl(why) if why.contains(cause)), "{url}: {error}");
        assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn a_refused_connection_names_the_address_and_not_the_password() {
    let port = Port::reserve();
    let at = format!("127.0.0.1:{}", port.number());
    let error = NearCache::connect(format!("redis://:hunter2@{at}")).await.unwrap_err();
    assert!(matches!(&error, Error::Connection(why) if why.contains(&at)), "{error}");
    assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
}

#[tokio::test]
async fn options_out_of_range_are_named() {
    let refusal = async |builder: Builder| match builder.connect("").await {
        Err(Error::Config(error)) => error,
        other => panic!("{other:?}"),
    };
    let (builder, zero) = (NearCache::builder, Duration::ZERO);
    assert_eq!(refusal(builder().timeout(zero)).await, ConfigError::ZeroTimeout);
    assert_eq!(refusal(builder().connect_timeout(zero)).await, ConfigError::ZeroConnectTimeout);
    let too_short = ConfigError::StalenessTooShort { max_staleness: ms(9), least: ms(10) };
    assert_eq!(refusal(builder().max_staleness(ms(9))).await, too_short);
    assert_eq!(refusal(builder().shared_loads(zero)).await, ConfigError::LockTooShort(zero));
}

#[tokio::test]
async fn a_bad_seed_is_named_and_its_password_is_not() {
    let port = Port::reserve();
    let url = format!("redis://:hunter2@127.0.0.1:{}", port.number());
    for (seed, cause) in [("hunter2".into(), "expected redis://"), (format!("{url}/3"), "database")]
    {
        let builder = NearCache::builder().seed(&url).seed(seed);
        assert!(!format!("{builder:?}").contains("hunter2"));
        let error = builder.connect(&url).await.unwrap_err().to_string();
        assert!(error.contains("seed 2") && error.contains(cause), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[cfg(not(feature = "tls"))]
#[tokio::test]
async fn tls_without_its_feature_names_the_feature() {
    let port = Port::reserve();
    let error = NearCache::connect(format!("rediss://127.0.0.1:{}", port.number())).await;
    assert!(matches!(error, Err(Error::InvalidUrl(why)) if why.contains("`tls` feature")));
}

/// Compiles only if handles and their futures can go to other threads.
#[expect(dead_code, reason = "checked by the compiler")]
fn every_call_can_be_spawned(cache: NearCache) {
    tokio::spawn(async move {
        NearCache::connect(String::new()).await?;
        cache.get("a").await?;
        cache.get_many(["a", "b"]).await?;
        cache.get_many(&vec![String::new()]).await?;
        cache.get_each(["a", "b"]).await;
        cache.get_hash("a").await?;
        cache.set_field("a", "b", "c").await?;
        cache.set("a", "b").await?;
        cache.set_with_ttl("a", vec![1], ms(1)).await?;
        cache.get_or_load("a", None, async || Ok::<_, Error>(Some("b"))).await?;
        cache.delete("a").await
    });
}

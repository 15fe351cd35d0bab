//! What the tests share.

mod logs;
mod proxy;

use std::pin::Pin;
use std::time::Duration;

use futures_util::FutureExt;
use near_cache::{Bytes, NearCache};
use test_server::Server;
use tokio::time::sleep;

pub(crate) use self::logs::{capture_logs, logged};
pub(crate) use self::proxy::Proxy;

/// The `max_staleness` of [`watchful`].
pub(crate) const LEASE: Duration = ms(900);

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub(crate) fn bytes(text: &str) -> Bytes {
    text.as_bytes().into()
}

/// A server and a cache whose lease is too long to be what drops a value.
pub(crate) async fn start() -> (Server, NearCache) {
    let server = Server::start();
    let cache = patient().connect(server.url()).await.unwrap();
    (server, cache)
}

/// Like [`start`], with a proxy between the two.
pub(crate) async fn start_behind_proxy(builder: near_cache::Builder) -> (Server, Proxy, NearCache) {
    let server = Server::start();
    let proxy = Proxy::to(&server).await;
    let cache = builder.connect(proxy.url()).await.unwrap();
    (server, proxy, cache)
}

pub(crate) fn patient() -> near_cache::Builder {
    let long = Duration::from_secs(120);
    NearCache::builder().max_staleness(10 * long).timeout(long).connect_timeout(long)
}

/// Its heartbeats come often, but no call gives up.
pub(crate) fn watchful() -> near_cache::Builder {
    patient().max_staleness(LEASE)
}

pub(crate) async fn text(cache: &NearCache, key: &str) -> Option<String> {
    let value = cache.get(key).await.unwrap();
    value.map(|bytes| String::from_utf8(bytes.to_vec()).unwrap())
}

/// Whether `key` is answered without waiting. A miss is called off before it is sent.
pub(crate) fn is_hit(cache: &NearCache, key: &str) -> bool {
    cache.get(key).now_or_never().is_some_and(|answer| answer.is_ok())
}

/// Reads `key` until it is held locally.
pub(crate) async fn warm(cache: &NearCache, key: &str) {
    until("the key is cached", async || cache.get(key).await.is_ok() && is_hit(cache, key)).await;
}

/// Polls `future` once, which leaves it waiting.
pub(crate) fn begin<F: Future>(future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    assert!(future.as_mut().now_or_never().is_none(), "it had no need to wait");
    future
}

/// Waits for `condition`. It counts tries, not time, so that a busy machine does not fail it.
pub(crate) async fn until(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    for _ in 0..4000 {
        if condition().await {
            return;
        }
        sleep(ms(4)).await;
    }
    panic!("never came true: {what}");
}

/// Waits until `cache` gives `expected` for `key`, through any errors.
pub(crate) async fn sees(cache: &NearCache, key: &str, expected: Option<&str>) {
    let expected = expected.map(str::as_bytes);
    let what = format!("{key} is {expected:?}");
    until(&what, async || cache.get(key).await.is_ok_and(|got| got.as_deref() == expected)).await;
}

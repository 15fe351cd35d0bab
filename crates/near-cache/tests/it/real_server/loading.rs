//! Loads from the origin.

use std::cell::Cell;
use std::io;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use near_cache::{Bytes, Error, NearCache};
use tokio::time::sleep;

use crate::support::{begin, bytes, ms, patient, start, start_behind_proxy, text, until};

type Origin = io::Result<Option<&'static str>>;

async fn load(cache: &NearCache, origin: impl Future<Output = Origin>) -> Option<Bytes> {
    cache.get_or_load("k", None, || origin).await.unwrap()
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn racing_callers_share_one_load_which_fills_the_server() {
    let (server, cache) = start().await;
    let loads = Cell::new(0);
    let origin = async || {
        loads.set(loads.get() + 1);
        sleep(ms(10)).await;
        Origin::Ok(Some("v"))
    };
    let ttl = Some(Duration::from_secs(1000));
    for value in join_all((0..20).map(|_| cache.get_or_load("k", ttl, origin))).await {
        assert_eq!(value.unwrap().unwrap(), bytes("v"));
    }
    assert!(server.run::<i64>("PTTL k") > 800_000);
    let other = patient().connect(server.url()).await.unwrap();
    assert_eq!(other.get_or_load("k", ttl, origin).await.unwrap().unwrap(), bytes("v"));
    assert_eq!(loads.get(), 1);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_failure_or_no_value_is_shared_and_not_stored() {
    let (server, cache) = start().await;
    let loads = Cell::new(0);
    let origin = async |fails| {
        loads.set(loads.get() + 1);
        sleep(ms(10)).await;
        if fails { Err(io::ErrorKind::TimedOut.into()) } else { Origin::Ok(None) }
    };
    for result in join_all((0..20).map(|_| cache.get_or_load("k", None, || origin(true)))).await {
        let Err(Error::Load(error)) = result else { panic!("{result:?}") };
        assert_eq!(error.downcast_ref::<io::Error>().unwrap().kind(), io::ErrorKind::TimedOut);
    }
    assert_eq!(join_all((0..20).map(|_| load(&cache, origin(false)))).await, vec![None; 20]);
    assert_eq!((loads.get(), server.calls("set")), (2, 0));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn another_clients_write_during_a_load_wins() {
    let (server, cache) = start().await;
    let origin = async {
        server.run::<()>("SET k theirs");
        Ok(Some("loaded"))
    };
    assert_eq!(load(&cache, origin).await.unwrap(), bytes("theirs"));
    assert_eq!(server.run::<String>("GET k"), "theirs");
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_delete_during_a_load_keeps_its_value_off_the_server() {
    let (_server, cache) = start().await;
    let origin = async {
        cache.delete("k").await.unwrap();
        Ok(Some("outdated"))
    };
    assert_eq!(load(&cache, origin).await.unwrap(), bytes("outdated"));
    assert_eq!(text(&cache, "k").await, None);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn every_delete_goes_after_a_load_that_is_already_writing() {
    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    text(&cache, "k").await;
    proxy.hold();
    let loading = begin(load(&cache, async { Ok(Some("outdated")) }));
    // The first to wait must not hide the load from the next.
    drop(begin(cache.delete("k")));
    let delete = begin(cache.delete("k"));
    until("the load has written", async || server.calls("set") == 1).await;
    assert_eq!(server.calls("del"), 0);
    proxy.release();
    loading.await;
    assert!(delete.await.unwrap());
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_loader_that_panics_or_is_cancelled_hands_over() {
    let (_server, cache) = start().await;
    text(&cache, "k").await;
    let cancelled = begin(load(&cache, std::future::pending()));
    let origin = async {
        sleep(ms(10)).await;
        panic!("in the loader")
    };
    let panicking = begin(AssertUnwindSafe(load(&cache, origin)).catch_unwind());
    let last = begin(load(&cache, async { Ok(Some("v")) }));
    drop(cancelled);
    assert!(panicking.await.is_err());
    assert_eq!(last.await.unwrap(), bytes("v"));
}

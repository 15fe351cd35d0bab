//! Copies of a service that share their loads.

use std::cell::Cell;
use std::future::pending;
use std::time::Duration;

use futures_util::future::join_all;
use near_cache::{Bytes, Error, NearCache};
use test_server::{Cluster, Server};
use tokio::sync::{Notify, oneshot};
use tokio::time::sleep;

use crate::support::{Proxy, begin, bytes, ms, patient, text, until};

const LONG: Duration = Duration::from_secs(600);

async fn copies<const N: usize>(url: &str, lapse: Duration) -> [NearCache; N] {
    let copies = join_all((0..N).map(|_| patient().shared_loads(lapse).connect(url))).await;
    copies.into_iter().map(Result::unwrap).collect::<Vec<_>>().try_into().unwrap()
}

async fn load(
    cache: &NearCache,
    key: &str,
    origin: impl Future<Output = Option<&'static str>>,
) -> Option<Bytes> {
    cache.get_or_load(key, Some(LONG), async || Ok::<_, Error>(origin.await)).await.unwrap()
}

async fn assert_one_load(copies: &[NearCache], key: &str) {
    let loads = Cell::new(0);
    let origin = async || {
        loads.set(loads.get() + 1);
        sleep(ms(30)).await;
        Some("v")
    };
    let values = join_all(copies.iter().map(|copy| load(copy, key, origin()))).await;
    assert_eq!(values, vec![Some(bytes("v")); copies.len()], "{key}");
    assert_eq!(loads.get(), 1, "{key}");
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn eight_copies_make_one_load_within_the_users_key_pattern() {
    let server = Server::start();
    server.run::<()>("ACL SETUSER app on >secret ~app:* +@all");
    let copies: [_; 8] = copies(&server.url().replace("//", "//app:secret@"), LONG).await;
    assert_one_load(&copies, "app:1").await;
    assert!(server.run::<i64>("PTTL app:1") > 400_000);
    until("no lock is left", async || server.run::<u32>("DBSIZE") == 1).await;
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn the_lock_is_in_the_slot_of_any_key() {
    let cluster = Cluster::start(3, 0, &[]);
    let copies: [_; 3] = copies(&cluster.url(), LONG).await;
    for key in ["plain", "", "a{tag}b", "{}", "open{", "}close", "{}{a}"] {
        assert_one_load(&copies, key).await;
        assert!(copies[0].delete(key).await.unwrap());
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_write_from_another_copy_wins_over_a_load_and_over_those_who_join_it_later() {
    let server = Server::start();
    let [loader, writer] = copies(&server.url(), LONG).await;
    for (key, outdated) in [("present", Some("admin")), ("absent", None)] {
        let (started, resume) = (Notify::new(), Notify::new());
        let origin = async {
            started.notify_one();
            resume.notified().await;
            outdated
        };
        let revoke = async {
            started.notified().await;
            assert_eq!(server.run::<Option<String>>(&format!("GET {key}")), None);
            writer.delete(key).await.unwrap();
            let later = begin(load(&loader, key, async { Some("guest") }));
            resume.notify_one();
            later.await
        };
        let (early, later) = tokio::join!(load(&loader, key, origin), revoke);
        assert_eq!(early, outdated.map(bytes));
        assert_eq!(later, Some(bytes("guest")));
        assert_eq!(server.run::<String>(&format!("GET {key}")), "guest");
    }

    let origin = async {
        writer.set_with_ttl("brief", "guest", ms(1)).await.unwrap();
        sleep(ms(5)).await;
        Some("admin")
    };
    load(&loader, "brief", origin).await;
    assert_eq!(text(&loader, "brief").await, None);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_load_that_fails_finds_nothing_or_is_cancelled_frees_the_lock() {
    let server = Server::start();
    let [first, second] = copies(&server.url(), LONG).await;
    let failed = first.get_or_load("failed", None, async || Err::<Option<&str>, _>("no")).await;
    assert!(matches!(failed, Err(Error::Load(_))));
    assert_eq!(load(&first, "nothing", async { None }).await, None);
    let (started, has_started) = oneshot::channel();
    let origin = async {
        started.send(()).unwrap();
        pending().await
    };
    tokio::select! {
        _ = load(&first, "cancelled", origin) => unreachable!("its origin never answers"),
        _ = has_started => {}
    }
    until("no lock is left", async || server.run::<u32>("DBSIZE") == 0).await;
    for key in ["failed", "nothing", "cancelled"] {
        assert_eq!(load(&second, key, async { Some("v") }).await, Some(bytes("v")));
    }
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_lock_lapses_and_the_load_that_outlasted_it_is_not_stored() {
    let server = Server::start();
    let [slow] = copies(&server.url(), ms(100)).await;
    let [other] = copies(&server.url(), LONG).await;
    let origin = async {
        assert_eq!(load(&other, "k", async { Some("prompt") }).await, Some(bytes("prompt")));
        server.run::<()>("DEL k");
        Some("late")
    };
    load(&slow, "k", origin).await;
    assert_eq!(server.run::<Option<String>>("GET k"), None);
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_copy_waits_for_the_lock_twice_its_own_lapse_at_most() {
    let server = Server::start();
    let [holder] = copies(&server.url(), LONG).await;
    let [hasty] = copies(&server.url(), ms(50)).await;
    let origin = async {
        assert_eq!(load(&hasty, "k", async { Some("unlocked") }).await, Some(bytes("unlocked")));
        Some("locked")
    };
    assert_eq!(load(&holder, "k", origin).await, Some(bytes("locked")));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_value_that_was_stored_and_deleted_is_not_shared_with_a_later_caller() {
    let server = Server::start();
    let proxy = Proxy::to(&server).await;
    let [loader] = copies(&proxy.url(), LONG).await;
    let [writer] = copies(&server.url(), LONG).await;
    let mut early = Box::pin(load(&loader, "k", async {
        proxy.hold();
        Some("admin")
    }));
    tokio::select! {
        _ = &mut early => unreachable!("the reply to its store is held back"),
        () = until("it has stored", async || server.run("EXISTS k")) => {}
    }
    assert!(writer.delete("k").await.unwrap());
    proxy.release();
    loader.clear();
    assert_eq!(text(&loader, "k").await, None);
    let later = begin(load(&loader, "k", async { Some("guest") }));
    assert_eq!(early.await, Some(bytes("admin")));
    assert_eq!(later.await, Some(bytes("guest")));
}

//! What a hit allocates, what an entry really costs, and what a large value leaves behind.

use std::time::Duration;

use near_cache::NearCache;
use test_server::{Cluster, Server};
use test_support::Heap;

#[global_allocator]
static HEAP: Heap = Heap::new();

fn alone(test: impl Future<Output = ()>) {
    let _alone = HEAP.exclusive();
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(test);
}

async fn connect(url: String) -> NearCache {
    let long = Duration::from_secs(1000);
    NearCache::builder().max_staleness(long).timeout(long).connect(url).await.unwrap()
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn real_server_hits_allocate_nothing_and_entries_fit_their_share_of_the_budget() {
    alone(async {
        let server = Server::start();
        let cache = connect(server.url()).await;
        let keys: Vec<_> = (0..5000).map(|n| format!("user:{n}")).collect();
        let pairs: Vec<_> = keys.iter().map(|key| format!("{key} {}", "v".repeat(100))).collect();
        server.run::<()>(&format!("MSET {}", pairs.join(" ")));
        for _ in 0..2 {
            cache.get("absent").await.unwrap();
        }

        let before = HEAP.live_bytes();
        for batch in keys.chunks(100) {
            cache.get_many(batch).await.unwrap();
        }
        let (used, counted) = (HEAP.live_bytes() - before, cache.stats().used_bytes as usize);
        assert!(
            (counted * 3 / 4..=counted * 11 / 10).contains(&used),
            "{used} counted as {counted}"
        );

        let before = HEAP.thread_allocations();
        for key in &keys {
            assert_eq!(cache.get(key).await.unwrap().unwrap().len(), 100);
            assert_eq!(cache.get("absent").await.unwrap(), None);
        }
        assert_eq!(HEAP.thread_allocations(), before);
    });
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn real_server_hits_on_a_cluster_and_on_a_hash_allocate_nothing() {
    alone(async {
        let cluster = Cluster::start(2, 0, &[]);
        let cache = connect(cluster.url()).await;
        cache.set("string", "v").await.unwrap();
        cache.set_field("hash", "field", "v").await.unwrap();
        let mut allocations = 0;
        for _ in 0..3 {
            let before = HEAP.thread_allocations();
            assert!(cache.get("string").await.unwrap().is_some());
            assert!(cache.get_hash("hash").await.unwrap().unwrap().get("field").is_some());
            allocations = HEAP.thread_allocations() - before;
        }
        assert_eq!(allocations, 0);
    });
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn real_server_large_values_leave_the_hot_keys_and_no_buffers() {
    const LARGE: usize = 60 << 20;
    alone(async {
        let server = Server::start();
        let cache = connect(server.url()).await;
        let keys: Vec<_> = (0..50_000).map(|n| format!("user:{n}")).collect();
        for batch in keys.chunks(1000) {
            cache.get_many(batch).await.unwrap();
        }
        let before = HEAP.live_bytes();
        cache.set("large", vec![7; LARGE]).await.unwrap();
        assert_eq!(cache.get("large").await.unwrap().unwrap().len(), LARGE);
        assert!(HEAP.live_bytes() > before + LARGE, "there are no buffers to free");

        // Some change before the new link tracks them, and some after.
        let changed: Vec<_> = keys.iter().step_by(250).collect();
        let mut changes = changed.iter();
        let mut change_next =
            || changes.next().map(|key| server.run::<()>(&format!("SET {key} v")));
        for _ in 0..6000 {
            if HEAP.live_bytes() < before + LARGE / 8 {
                break;
            }
            tokio::time::sleep(Duration::from_millis(15)).await;
            change_next();
        }
        assert!(HEAP.live_bytes() < before + LARGE / 8, "the buffers have stayed");
        while change_next().is_some() {}

        // Its reply comes after every notice.
        cache.get("barrier").await.unwrap();
        let reads = server.calls("get");
        let values = cache.get_many(&keys).await.unwrap();
        assert_eq!(values.iter().flatten().count(), changed.len());
        assert_eq!(server.calls("get") - reads, changed.len() as u64);
        assert_eq!(cache.stats().resets, 0);
    });
}

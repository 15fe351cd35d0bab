//! What a hit allocates, and what an entry really costs.

use near_cache::NearCache;
use test_server::Server;
use test_support::Heap;

#[global_allocator]
static HEAP: Heap = Heap::new();

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn real_server_hits_allocate_nothing_and_entries_fit_their_share_of_the_budget() {
    let server = Server::start();
    let builder = NearCache::builder().max_staleness(std::time::Duration::from_secs(1000));
    let cache = builder.connect(server.url()).await.unwrap();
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
    assert!((counted * 3 / 4..=counted * 11 / 10).contains(&used), "{used} counted as {counted}");

    let before = HEAP.thread_allocations();
    for key in &keys {
        assert_eq!(cache.get(key).await.unwrap().unwrap().len(), 100);
        assert_eq!(cache.get("absent").await.unwrap(), None);
    }
    assert_eq!(HEAP.thread_allocations(), before);
}

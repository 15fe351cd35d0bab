//! A real node of a cluster is refused.

use near_cache::{Error, NearCache};
use test_server::{Port, Server};

use crate::support::{patient, start_behind_proxy, until, warm};

#[track_caller]
fn assert_names_a_cluster(error: Error) {
    assert!(matches!(error, Error::ClusterUnsupported(_)), "{error}");
    assert!(error.to_string().contains("cluster mode"), "{error}");
    assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_cluster_node_is_refused_for_any_user_and_on_reconnecting() {
    let bus = Port::reserve();
    let node =
        Server::with(&["--cluster-enabled", "yes", "--cluster-port", &bus.number().to_string()]);
    assert_names_a_cluster(NearCache::connect(node.url()).await.unwrap_err());

    node.run::<()>("ACL SETUSER app reset on >hunter2 -@all");
    let url = format!("redis://app:hunter2@127.0.0.1:{}", node.port());
    assert_names_a_cluster(NearCache::connect(url).await.unwrap_err());

    let (server, proxy, cache) = start_behind_proxy(patient()).await;
    warm(&cache, "k").await;
    proxy.switch_to(&node);
    proxy.cut();
    until("the cache is empty", async || cache.is_empty()).await;
    assert_names_a_cluster(cache.get("k").await.unwrap_err());
    assert_names_a_cluster(cache.set("k", "v").await.unwrap_err());
    assert!(cache.is_empty());

    proxy.switch_to(&server);
    warm(&cache, "k").await;
}

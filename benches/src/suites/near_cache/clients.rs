//! The subjects behind one trait, and the keys and values that they read.

use std::num::NonZero;
use std::ops::Deref;

use anyhow::{Context, Result, ensure};
use near_cache::{Bytes, NearCache};
use redis::aio::{ConnectionManager, ConnectionManagerConfig, MultiplexedConnection};
use redis::caching::CacheConfig;
use redis::cluster::ClusterClientBuilder;
use redis::cluster_async::ClusterConnection;
use redis::{AsyncCommands, AsyncConnectionConfig};
use test_server::{Cluster, Server};
use tokio::runtime::{Builder, Runtime};

const KEY_BYTES: usize = 16;
const VALUE_BYTES: usize = 100;
/// What `near-cache` counts for one of these entries.
const ENTRY_BYTES: usize = KEY_BYTES + VALUE_BYTES + 200;

pub(super) const PEER: &str = "redis cache-aio";

pub(super) trait Client: Clone + Send + Sync + 'static {
    type Value: Deref<Target = [u8]>;

    /// A client that keeps up to `entries`.
    async fn connect(server: &Server, entries: usize) -> Result<Self>;

    fn read(&mut self, key: &str) -> impl Future<Output = Result<Option<Self::Value>>> + Send;

    /// Reads a key that [`fill`] wrote.
    #[inline(always)]
    fn checked(&mut self, key: &str) -> impl Future<Output = Result<Self::Value>> + Send {
        async move {
            let value = self.read(key).await?.context("a key is missing")?;
            let right = value.len() == VALUE_BYTES && value[..KEY_BYTES] == *key.as_bytes();
            ensure!(right, "wrong value for {key}");
            Ok(value)
        }
    }
}

impl Client for NearCache {
    type Value = Bytes;

    async fn connect(server: &Server, entries: usize) -> Result<Self> {
        Ok(Self::builder().capacity_bytes(entries * ENTRY_BYTES).connect(server.url()).await?)
    }

    #[inline(always)]
    async fn read(&mut self, key: &str) -> Result<Option<Bytes>> {
        Ok(self.get(key).await?)
    }
}

/// A connection of the `redis` crate, with or without its cache.
#[derive(Clone)]
pub(super) struct Redis<const CACHED: bool>(MultiplexedConnection);

impl<const CACHED: bool> Client for Redis<CACHED> {
    type Value = Vec<u8>;

    async fn connect(server: &Server, entries: usize) -> Result<Self> {
        let mut config = AsyncConnectionConfig::new();
        if CACHED {
            config = config.set_cache_config(cache_of(entries)?);
        }
        Ok(Self(client(server)?.get_multiplexed_async_connection_with_config(&config).await?))
    }

    #[inline(always)]
    async fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get(key).await?)
    }
}

/// No cache, but the requests that any coherent one must make.
#[derive(Clone)]
pub(super) struct Tracked(MultiplexedConnection);

impl Client for Tracked {
    type Value = Vec<u8>;

    async fn connect(server: &Server, _: usize) -> Result<Self> {
        let mut connection = client(server)?.get_multiplexed_async_connection().await?;
        redis::cmd("CLIENT").arg(&["TRACKING", "ON"]).exec_async(&mut connection).await?;
        Ok(Self(connection))
    }

    async fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>> {
        let (value, _): (_, i64) =
            redis::pipe().get(key).pttl(key).query_async(&mut self.0).await?;
        Ok(value)
    }
}

/// The form of that cache which reconnects.
impl Client for ConnectionManager {
    type Value = Vec<u8>;

    async fn connect(server: &Server, entries: usize) -> Result<Self> {
        let config = ConnectionManagerConfig::new().set_cache_config(cache_of(entries)?);
        Ok(client(server)?.get_connection_manager_with_config(config).await?)
    }

    async fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.get(key).await?)
    }
}

/// The form of that cache for a cluster.
impl Client for ClusterConnection {
    type Value = Vec<u8>;

    async fn connect(server: &Server, entries: usize) -> Result<Self> {
        let builder = ClusterClientBuilder::new([server.url()])
            .use_protocol(redis::ProtocolVersion::RESP3)
            .tcp_settings(redis::io::tcp::TcpSettings::default().set_nodelay(true))
            .cache_config(cache_of(entries)?);
        Ok(builder.build()?.get_async_connection().await?)
    }

    #[inline(always)]
    async fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.get(key).await?)
    }
}

fn client(server: &Server) -> Result<redis::Client> {
    use redis::IntoConnectionInfo;
    let info = format!("{}?protocol=3", server.url()).into_connection_info()?;
    let tcp = redis::io::tcp::TcpSettings::default().set_nodelay(true);
    Ok(redis::Client::open(info.set_tcp_settings(tcp))?)
}

fn cache_of(entries: usize) -> Result<CacheConfig> {
    Ok(CacheConfig::new().set_size(NonZero::new(entries).context("no capacity")?))
}

pub(super) fn key_of(number: u64) -> String {
    format!("{number:0KEY_BYTES$x}")
}

fn value_of(key: &str) -> String {
    format!("{key:.<VALUE_BYTES$}")
}

/// Starts a server on which each of `keys` has a value that begins with the key.
pub(super) fn fill(keys: &[String]) -> Result<Server> {
    let server = Server::start();
    let mut connection = server.connect();
    for keys in keys.chunks(1000) {
        let pairs: Vec<_> = keys.iter().map(|key| (key, value_of(key))).collect();
        redis::cmd("MSET").arg(pairs).exec(&mut connection)?;
    }
    Ok(server)
}

/// Like [`fill`], for a cluster of three primaries.
pub(super) fn fill_cluster(keys: &[String]) -> Result<Cluster> {
    let cluster = Cluster::start(3, 0, &[]);
    let mut connection = ClusterClientBuilder::new([cluster.url()]).build()?.get_connection()?;
    for key in keys {
        redis::cmd("SET").arg(key).arg(value_of(key)).exec(&mut connection)?;
    }
    Ok(cluster)
}

/// Ranks below `universe`, each about as likely as the inverse of its place.
pub(super) fn skewed(universe: usize, seed: u64) -> impl Iterator<Item = usize> {
    let mut rng = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(move || ((universe + 1) as f64).powf(rng.f64()) as usize - 1)
}

/// A runtime in which the caller and the connection share a thread, the quickest for a round trip.
pub(super) fn inline_runtime() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}

/// A runtime that keeps connections going while the callers are on other threads.
pub(super) fn background_runtime() -> Result<Runtime> {
    Ok(Builder::new_multi_thread().worker_threads(1).enable_all().build()?)
}

/// The runtime of `#[tokio::main]`.
pub(super) fn pooled_runtime() -> Result<Runtime> {
    Ok(Runtime::new()?)
}

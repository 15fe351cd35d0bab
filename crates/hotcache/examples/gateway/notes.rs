//! Notes that live on a Valkey or Redis server or cluster, and are read from this process's memory.

use std::sync::Arc;

use anyhow::Result;
use hotcache::near_cache::NearCache;
use hotcache::slab_tls::Region;
use tokio::runtime::{Builder, Runtime};

use crate::http::Request;

pub(crate) const ROUTE: &str = r"^(GET|PUT|DELETE) /v\d+/notes/[\w.:-]+$";

pub(crate) struct Notes {
    pub(crate) cache: Arc<NearCache>,
    /// Its thread hears the server's notices while the workers wait for requests.
    runtime: Runtime,
}

impl Notes {
    pub(crate) fn connect(url: &str) -> Result<Self> {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        Ok(Self { cache: Arc::new(runtime.block_on(NearCache::connect(url))?), runtime })
    }

    /// Answers a request that matches [`ROUTE`]. `None` if there is no such note.
    pub(crate) fn answer<'r>(
        &self,
        request: &Request<'_>,
        region: &'r Region<'_>,
    ) -> Result<Option<&'r str>> {
        let name = request.line.rsplit('/').next().unwrap_or_default();
        let key = &*region.alloc_fmt(format_args!("note:{name}"))?;
        self.runtime.block_on(async {
            Ok(if request.line.starts_with("PUT") {
                self.cache.set(key, request.body).await?;
                Some("stored\n")
            } else if request.line.starts_with("DELETE") {
                self.cache.delete(key).await?.then_some("deleted\n")
            } else if let Some(note) = self.cache.get(key).await? {
                Some(&*region.alloc_str(&String::from_utf8_lossy(&note))?)
            } else {
                None
            })
        })
    }
}

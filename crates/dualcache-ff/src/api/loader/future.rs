//! A cache that owns an async loader.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::fmt;
use core::hash::{BuildHasher, Hash};
use core::ops::Deref;
use core::pin::Pin;
use core::task::Context;

use super::reloads::{Reloads, Worker, is_still_due, look_up};
use crate::entry::hash::KeyHash;
use crate::load::{self, Style};
use crate::sync::context;
use crate::sync::flight::{Arrival, Turn};
use crate::{DefaultHashBuilder, DualCacheFF};

/// Work that an [`AsyncLoadingCache`] asks you to spawn.
pub type LoadTask = Pin<Box<dyn Future<Output = ()> + Send>>;

type Load<V, E> = Pin<Box<dyn Future<Output = Result<Option<V>, E>> + Send>>;

/// A cache and its async loader, from [`DualCacheFF::with_async_loader`]. A clone is another handle
/// to both.
///
/// It dereferences to the cache, so it has all of the cache's other methods.
pub struct AsyncLoadingCache<K, V, E, S = DefaultHashBuilder>(Arc<Parts<K, V, E, S>>);

struct Parts<K, V, E, S> {
    cache: DualCacheFF<K, V, S>,
    loader: Box<dyn Fn(K) -> Load<V, E> + Send + Sync>,
    spawn: Box<dyn Fn(LoadTask) + Send + Sync>,
    reloads: Reloads<K>,
}

impl<K, V, S> DualCacheFF<K, V, S> {
    /// A handle to this cache whose [`get`](AsyncLoadingCache::get) runs `loader` on a miss, in a
    /// task that `spawn` starts on any runtime.
    ///
    /// ```
    /// use dualcache_ff::DualCacheFF;
    ///
    /// # async fn fetch_name(id: u64) -> std::io::Result<Option<String>> { Ok(Some(format!("user {id}"))) }
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let names = DualCacheFF::new(1000).with_async_loader(fetch_name, |task| {
    ///     tokio::spawn(task);
    /// });
    /// assert_eq!(names.get(&7).await.unwrap().as_deref(), Some("user 7"));
    /// # });
    /// ```
    pub fn with_async_loader<E, F>(
        &self,
        loader: impl Fn(K) -> F + Send + Sync + 'static,
        spawn: impl Fn(LoadTask) + Send + Sync + 'static,
    ) -> AsyncLoadingCache<K, V, E, S>
    where
        F: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        AsyncLoadingCache(Arc::new(Parts {
            cache: self.clone(),
            loader: Box::new(move |key| Box::pin(loader(key))),
            spawn: Box::new(spawn),
            reloads: Reloads::new(),
        }))
    }
}

impl<K, V, E, S> AsyncLoadingCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// The key's value, loaded as by [`get_or_load`](DualCacheFF::get_or_load) if there is none.
    ///
    /// The load runs in a task of its own, so it goes on if this call is cancelled. If that task
    /// panics or is dropped, the caller runs the loader itself.
    ///
    /// With [`refresh_after`](crate::Builder::refresh_after), every caller gets the old value at once
    /// and the reload runs in the background, in up to 8 tasks.
    ///
    /// # Errors
    /// What the loader returns for a key that has no value.
    pub async fn get<Q>(&self, key: &Q) -> Result<Option<V>, Arc<E>>
    where
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
        K: Borrow<Q>,
    {
        let hash = self.0.cache.hash(key);
        let Some(cached) = look_up(&self.0.cache, hash, key) else {
            let key = key.to_owned().into();
            return self.load_in_task(hash, key).await;
        };
        if cached.is_due
            && let Some(worker) = self.0.reloads.request(hash, || key.to_owned().into())
        {
            self.start(worker);
        }
        Ok(Some(cached.value))
    }

    async fn load_in_task(&self, hash: KeyHash, key: K) -> Result<Option<V>, Arc<E>> {
        // A load inside a loader stays in that task, where a cycle between them can be seen.
        if context::current_load().is_none() {
            let turn = Turn::first();
            let flight = turn.flight();
            let parts = Arc::clone(&self.0);
            let key = key.clone();
            (self.0.spawn)(Box::pin(async move {
                let answer = parts.load(hash, key).await;
                // So that the caller's handle can be the last.
                drop(parts);
                turn.land(Some(answer));
            }));
            if let Arrival::Landed(Some(answer)) = flight.wait().await {
                return Arc::unwrap_or_clone(answer);
            }
        }
        Box::pin(self.0.load(hash, key)).await
    }

    fn start(&self, worker: Worker<K>) {
        let parts = Arc::downgrade(&self.0);
        (self.0.spawn)(Box::pin(async move {
            for (hash, key) in worker {
                let Some(parts) = parts.upgrade() else { return };
                if is_still_due(&parts.cache, hash, &key) {
                    let _ = parts.load(hash, key).await;
                }
            }
        }));
    }
}

impl<K: Hash + Eq + Clone, V: Clone, E: Send + Sync + 'static, S: BuildHasher> Parts<K, V, E, S> {
    async fn load(&self, hash: KeyHash, key: K) -> Result<Option<V>, Arc<E>> {
        let claimed = key.clone();
        // Only the caller that leads makes the loader's future.
        let mut future = core::pin::pin!(async move { (self.loader)(key).await });
        let poll = |cx: &mut Context<'_>| future.as_mut().poll(cx).map_err(Arc::new);
        load::load(self.cache.session(), Style::Async, hash, claimed, poll).await
    }
}

impl<K, V, E, S> Clone for AsyncLoadingCache<K, V, E, S> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K, V, E, S> Deref for AsyncLoadingCache<K, V, E, S> {
    type Target = DualCacheFF<K, V, S>;

    fn deref(&self) -> &Self::Target {
        &self.0.cache
    }
}

impl<K, V, E, S> fmt::Debug for AsyncLoadingCache<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncLoadingCache").field(&self.0.cache).finish()
    }
}

//! A cache that owns a blocking loader.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::fmt;
use core::hash::{BuildHasher, Hash};
use core::ops::Deref;

use super::reloads::{Reloads, Worker, is_still_due, look_up};
use crate::entry::hash::KeyHash;
use crate::sync::context::contain_panic;
use crate::{DefaultHashBuilder, DualCacheFF, load};

type Loader<K, V, E> = Box<dyn Fn(&K) -> Result<Option<V>, E> + Send + Sync>;

/// A cache and its loader, from [`DualCacheFF::with_loader`]. A clone is another handle to both.
///
/// It dereferences to the cache, so it has all of the cache's other methods.
pub struct LoadingCache<K, V, E, S = DefaultHashBuilder>(Arc<Parts<K, V, E, S>>);

struct Parts<K, V, E, S> {
    cache: DualCacheFF<K, V, S>,
    loader: Loader<K, V, E>,
    reloads: Reloads<K>,
}

impl<K, V, S> DualCacheFF<K, V, S> {
    /// A handle to this cache whose [`get`](LoadingCache::get) runs `loader` on a miss.
    ///
    /// ```
    /// use dualcache_ff::DualCacheFF;
    ///
    /// let numbers = DualCacheFF::new(1000).with_loader(|text: &String| text.parse::<u32>().map(Some));
    /// assert_eq!(numbers.get("42"), Ok(Some(42)));
    /// assert!(numbers.get("many").is_err());
    /// assert!(numbers.invalidate("42"));
    /// ```
    pub fn with_loader<E>(
        &self,
        loader: impl Fn(&K) -> Result<Option<V>, E> + Send + Sync + 'static,
    ) -> LoadingCache<K, V, E, S> {
        let parts =
            Parts { cache: self.clone(), loader: Box::new(loader), reloads: Reloads::new() };
        LoadingCache(Arc::new(parts))
    }
}

impl<K, V, E, S> LoadingCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// The key's value, loaded as by [`get_or_load`](DualCacheFF::get_or_load) if there is none.
    ///
    /// With [`refresh_after`](crate::Builder::refresh_after), every caller gets the old value at once
    /// and the reload runs in the background, on up to 8 threads that end when they have no work.
    ///
    /// # Errors
    /// What the loader returns for a key that has no value.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Result<Option<V>, Arc<E>>
    where
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
        K: Borrow<Q>,
    {
        let hash = self.0.cache.hash(key);
        let owned = || key.to_owned().into();
        let Some(cached) = look_up(&self.0.cache, hash, key) else {
            return self.0.load(hash, &owned());
        };
        if cached.is_due
            && let Some(worker) = self.0.reloads.request(hash, owned)
        {
            self.start(worker);
        }
        Ok(Some(cached.value))
    }

    /// If the system refuses the thread, the key's next `get` tries again.
    fn start(&self, worker: Worker<K>) {
        let parts = Arc::downgrade(&self.0);
        let reload_each = move || {
            for (hash, key) in worker {
                let Some(parts) = parts.upgrade() else { return };
                contain_panic(|| {
                    if is_still_due(&parts.cache, hash, &key) {
                        let _ = parts.load(hash, &key);
                    }
                });
            }
        };
        let _ = std::thread::Builder::new().name("cache-reload".into()).spawn(reload_each);
    }
}

impl<K: Hash + Eq + Clone, V: Clone, E: Send + Sync + 'static, S: BuildHasher> Parts<K, V, E, S> {
    fn load(&self, hash: KeyHash, key: &K) -> Result<Option<V>, Arc<E>> {
        let loader = || (self.loader)(key).map_err(Arc::new);
        load::load_now(self.cache.session(), hash, key.clone(), loader)
    }
}

impl<K, V, E, S> Clone for LoadingCache<K, V, E, S> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K, V, E, S> Deref for LoadingCache<K, V, E, S> {
    type Target = DualCacheFF<K, V, S>;

    fn deref(&self) -> &Self::Target {
        &self.0.cache
    }
}

impl<K, V, E, S> fmt::Debug for LoadingCache<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LoadingCache").field(&self.0.cache).finish()
    }
}

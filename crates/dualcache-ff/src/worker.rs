//! Per-thread state that the user holds, for targets with no thread-locals.

use core::borrow::Borrow;
use core::cell::Cell;
use core::convert::Infallible;
use core::fmt;
use core::hash::{BuildHasher, Hash};
use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use crate::hash::KeyHash;
use crate::reclaim::{Caller, Lease};
use crate::store::{Access, hash_key};
use crate::{Compute, DualCacheFF, WorkerError, context};

/// One thread's handle to a cache, from [`DualCacheFF::worker`]. It keeps the cache alive.
///
/// Its methods behave as the cache's methods of the same names do with `std`. Without `std`, a write
/// from inside [`read`](Self::read) or a loader must go through the same worker, which is how the
/// cache knows not to make it wait.
///
/// It may move between threads, but not be shared:
///
/// ```compile_fail
/// fn is_sync<T: Sync>() {}
/// is_sync::<dualcache_ff::Worker<u8, u8>>();
/// ```
/// ```
/// fn is_send<T: Send>() {}
/// is_send::<dualcache_ff::Worker<u8, u8>>();
/// ```
pub struct Worker<K, V, S = crate::DefaultHashBuilder> {
    reader: Lease,
    cache: DualCacheFF<K, V, S>,
    not_sync: PhantomData<Cell<()>>,
}

impl<K, V, S> Worker<K, V, S> {
    pub(crate) fn new(cache: &DualCacheFF<K, V, S>) -> Result<Self, WorkerError> {
        let threads = cache.store.settings.threads;
        let one_more = |workers| (workers < threads).then(|| workers + 1);
        match cache.store.workers.fetch_update(Relaxed, Relaxed, one_more) {
            Ok(_) => {
                let reader = cache.store.readers.lease();
                Ok(Self { reader, cache: cache.clone(), not_sync: PhantomData })
            }
            Err(_) => Err(WorkerError::TooMany { threads }),
        }
    }

    /// The cache, for the operations that concern no one key.
    pub fn cache(&self) -> &DualCacheFF<K, V, S> {
        &self.cache
    }

    #[inline]
    fn caller(&self) -> Caller<'_> {
        Caller::Worker(&self.reader)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Worker<K, V, S> {
    /// A clone of the key's value. This is wait-free.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        self.read(key, V::clone)
    }

    /// Lends the key's value to `f`. Nothing that leaves the cache is freed while `f` runs.
    #[inline]
    pub fn read<Q: Hash + Eq + ?Sized, R>(&self, key: &Q, f: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
    {
        let f = |value: &V| context::nested(|| f(value));
        self.cache.store.read(self.caller(), self.hash(key), key, Access::Use, f)
    }

    /// Whether the key has a live value. It is not a hit or a miss.
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.cache.store.read(self.caller(), self.hash(key), key, Access::Peek, |_| ()).is_some()
    }

    /// Sets the key's value. Once this returns, no thread can see an older one.
    pub fn insert(&self, key: K, value: V) {
        self.cache.store.insert(self.caller(), self.hash(&key), key, value, None);
    }

    /// Like [`insert`](Self::insert), with `ttl` in place of the cache's time to live.
    ///
    /// In a cache that has no clock, a finite `ttl` only removes the older value.
    pub fn insert_with_ttl(&self, key: K, value: V, ttl: Duration) {
        self.cache.store.insert(self.caller(), self.hash(&key), key, value, Some(ttl));
    }

    /// A write that may decline a new key rather than wait for maintenance. Returns false if it did.
    pub fn offer(&self, key: K, value: V) -> bool {
        self.cache.store.offer(self.caller(), self.hash(&key), key, value)
    }

    /// Removes the key, and returns a clone of its value.
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        self.cache.store.remove(self.caller(), self.hash(key), key, V::clone)
    }

    /// Removes the key, and says whether it had a live value.
    pub fn invalidate<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.cache.store.remove(self.caller(), self.hash(key), key, |_| ()).is_some()
    }

    /// Atomically replaces the key's value with what `f` makes of it, and returns the result. `f` runs
    /// again if the key changes meanwhile.
    pub fn compute(&self, key: K, f: impl FnMut(Option<&V>) -> Compute<V>) -> Option<V>
    where
        V: Clone,
    {
        self.cache.store.compute(self.caller(), self.hash(&key), key, f)
    }

    /// The key's value, which `load` makes if there is none. Callers that race share one load.
    ///
    /// Without `std`, a caller spins while it waits, and one that is itself inside a loader runs its
    /// own `load` rather than wait.
    pub fn get_or_insert_with(&self, key: K, load: impl FnOnce() -> V) -> V
    where
        V: Clone,
    {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<_, Infallible>(load()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a load that can fail.
    ///
    /// # Errors
    /// What this caller's own `load` returns.
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E>
    where
        V: Clone,
    {
        let (store, hash) = (&self.cache.store, self.hash(&key));
        match store.read(self.caller(), hash, &key, Access::Use, V::clone) {
            Some(value) => Ok(value),
            None => store.load(self.caller(), hash, key, load),
        }
    }

    #[inline]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> KeyHash {
        hash_key(&*self.cache.hasher, key)
    }
}

impl<K, V, S> Drop for Worker<K, V, S> {
    fn drop(&mut self) {
        self.cache.store.workers.fetch_sub(1, Relaxed);
    }
}

impl<K, V, S> fmt::Debug for Worker<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Worker").field(&self.cache).finish()
    }
}

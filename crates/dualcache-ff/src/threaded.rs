//! The handle's operations on keys, which find the calling thread's state for themselves.

use core::borrow::Borrow;
use core::convert::Infallible;
use core::hash::{BuildHasher, Hash};
use core::time::Duration;

use crate::reclaim::Caller::Thread;
use crate::store::{Access, hash_key};
use crate::{Builder, Compute, DefaultHashBuilder, DualCacheFF, context};

impl<K, V> DualCacheFF<K, V> {
    /// A cache of at most `capacity` entries, with its daemon running.
    ///
    /// # Panics
    /// If the system will not start a thread. [`Builder::build`] returns that as an error.
    pub fn new(capacity: usize) -> Self
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        Self::builder().capacity(capacity).build().unwrap_or_else(|error| panic!("{error}"))
    }

    /// Options for a cache, starting from a randomly seeded hasher.
    pub fn builder() -> Builder<K, V> {
        Builder::new(DefaultHashBuilder::default())
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> DualCacheFF<K, V, S> {
    /// A clone of the key's value. After a thread's first call, this is wait-free.
    #[inline(always)]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        self.store.read(Thread, hash_key(&*self.hasher, key), key, Access::Use, V::clone)
    }

    /// Like [`get`](Self::get), but lends the value to `f` and returns what `f` does.
    ///
    /// `f` may use the cache. Nothing that leaves the cache is freed while it runs, and once too
    /// much has gathered, other threads' inserts wait for it; so keep it short.
    #[inline]
    pub fn read<Q: Hash + Eq + ?Sized, R>(&self, key: &Q, f: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
    {
        let f = |value: &V| context::nested(|| f(value));
        self.store.read(Thread, hash_key(&*self.hasher, key), key, Access::Use, f)
    }

    /// Whether the key has a live value. It is not a hit or a miss, and restarts no idle time.
    #[inline]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.store.read(Thread, hash_key(&*self.hasher, key), key, Access::Peek, |_| ()).is_some()
    }

    /// Sets the key's value. Once this returns, no thread can see an older one.
    ///
    /// An entry that is heavier than the whole capacity is not kept, but still removes the older
    /// value. If the daemon has fallen behind, the caller does some of its work.
    #[inline]
    pub fn insert(&self, key: K, value: V) {
        self.store.insert(Thread, hash_key(&*self.hasher, &key), key, value, None);
    }

    /// Like [`insert`](Self::insert), with `ttl` in place of the cache's time to live.
    ///
    /// Zero only removes the older value, and [`Duration::MAX`] never runs out. The cache's time to
    /// idle still applies.
    pub fn insert_with_ttl(&self, key: K, value: V, ttl: Duration) {
        self.store.insert(Thread, hash_key(&*self.hasher, &key), key, value, Some(ttl));
    }

    /// A write that may decline a new key rather than wait for maintenance. Returns false if it did.
    ///
    /// It declines when the daemon has fallen behind, when a stalled reader holds back too much, or,
    /// once the cache is full, when this thread has not offered the key lately. For a key that is
    /// present it is [`insert`](Self::insert), so it never leaves an older value in place.
    pub fn offer(&self, key: K, value: V) -> bool {
        self.store.offer(Thread, hash_key(&*self.hasher, &key), key, value)
    }

    /// Removes the key, and returns a clone of its value. A load of the key that has begun will not
    /// store its result.
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        self.store.remove(Thread, hash_key(&*self.hasher, key), key, V::clone)
    }

    /// Like [`remove`](Self::remove), without the clone. Returns whether the key had a live value.
    pub fn invalidate<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.store.remove(Thread, hash_key(&*self.hasher, key), key, |_| ()).is_some()
    }

    /// Atomically replaces the key's value with what `f` makes of it, and returns the result.
    ///
    /// `f` runs under no lock, and runs again if the key changes meanwhile. So it may use the cache,
    /// but must not write this key each time that it runs.
    ///
    /// ```
    /// use dualcache_ff::{Compute, DualCacheFF};
    ///
    /// let visits = DualCacheFF::new(100);
    /// let count = |n: Option<&u32>| Compute::Insert(n.map_or(1, |n| n + 1));
    /// assert_eq!(visits.compute("/home", count), Some(1));
    /// assert_eq!(visits.compute("/home", count), Some(2));
    /// ```
    pub fn compute(&self, key: K, f: impl FnMut(Option<&V>) -> Compute<V>) -> Option<V>
    where
        V: Clone,
    {
        self.store.compute(Thread, hash_key(&*self.hasher, &key), key, f)
    }
}

impl<K: Hash + Eq, V: Clone, S: BuildHasher> DualCacheFF<K, V, S> {
    /// The key's value, which `load` makes if there is none. Callers that race share one load.
    ///
    /// A write to the key during the load wins: the callers that were already waiting get the loaded
    /// value, but it is not stored. If `load` panics, one of them loads instead.
    ///
    /// `load` may load other keys. Where loaders need each other in a cycle, the call that would
    /// close it runs its own `load` and stores nothing.
    #[inline]
    pub fn get_or_insert_with(&self, key: K, load: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<_, Infallible>(load()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a load that can fail.
    ///
    /// # Errors
    /// What this caller's own `load` returns. Errors are neither stored nor shared: after one, the
    /// next caller that was waiting loads.
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let hash = hash_key(&*self.hasher, &key);
        match self.store.read(Thread, hash, &key, Access::Use, V::clone) {
            Some(value) => Ok(value),
            None => self.store.load(Thread, hash, key, load),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a future, on any runtime.
    ///
    /// `load` is polled only if this caller is the one to load. If that caller is cancelled, another
    /// takes over. Blocking and async callers share loads with each other.
    pub async fn get_or_insert_with_async(&self, key: K, load: impl Future<Output = V>) -> V {
        let load = async { Ok::<_, Infallible>(load.await) };
        let Ok(value) = self.try_get_or_insert_with_async(key, load).await;
        value
    }

    /// Like [`get_or_insert_with_async`](Self::get_or_insert_with_async), for a load that can fail.
    ///
    /// # Errors
    /// As for [`try_get_or_insert_with`](Self::try_get_or_insert_with).
    pub async fn try_get_or_insert_with_async<E>(
        &self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        let hash = hash_key(&*self.hasher, &key);
        match self.store.read(Thread, hash, &key, Access::Use, V::clone) {
            Some(value) => Ok(value),
            None => self.store.load_async(hash, key, load).await,
        }
    }
}

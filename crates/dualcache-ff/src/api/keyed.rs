//! The blocking operations on keys, which the cache and a worker both have.
//!
//! The type that takes them gives `parts`: the cache, and on whose behalf the call runs.

pub(crate) use alloc::borrow::ToOwned;
pub(crate) use alloc::sync::Arc;
pub(crate) use alloc::vec::Vec;
pub(crate) use core::borrow::Borrow;
pub(crate) use core::convert::Infallible;
pub(crate) use core::future::ready;
pub(crate) use core::hash::{BuildHasher, Hash};
pub(crate) use core::time::Duration;

pub(crate) use equivalent::Equivalent;

pub(crate) use super::pinned::PinGuard;
pub(crate) use crate::entry::expiry::Ttl;
pub(crate) use crate::entry::hash::KeyHash;
pub(crate) use crate::load::{self, Compute, Computed, Style};
pub(crate) use crate::ops::Session;
pub(crate) use crate::ops::many::Prefetched;
pub(crate) use crate::store::Access;
pub(crate) use crate::sync::block_on::block_on;

macro_rules! keyed_methods {
    () => {
        #[inline]
        pub(crate) fn session(&self) -> Session<'_, K, V> {
            let (cache, caller) = self.parts();
            Session { inner: &cache.inner, caller }
        }

        #[inline]
        pub(crate) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> KeyHash {
            KeyHash::of(&*self.parts().0.hasher, key)
        }

        /// A clone of the key's value. After a thread's first call, this is wait-free.
        #[inline(always)]
        pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
        where
            K: Borrow<Q>,
            V: Clone,
        {
            self.get_equivalent(key)
        }

        /// Like [`get`](Self::get), by anything that hashes as the key does and is [`Equivalent`] to
        /// it. A key such as `(String, u32)` can then be looked up with no allocation.
        #[inline(always)]
        pub fn get_equivalent<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V>
        where
            V: Clone,
        {
            let is_key = |it: &K| key.equivalent(it);
            self.session().read(self.hash(key), is_key, Access::Use, |node| node.value().clone())
        }

        /// Like [`get`](Self::get) for each key, in their order. In a large cache it is several times
        /// as fast, because it has the processor fetch the memory for many keys at once.
        ///
        /// It takes up to 32 keys ahead from `keys`, but reads each value only when that is asked for.
        ///
        /// ```
        /// let cache = dualcache_ff::DualCacheFF::new(100);
        /// cache.insert("ada".to_owned(), 36);
        /// assert!(cache.get_many(["ada", "alan"]).eq([Some(36), None]));
        /// ```
        pub fn get_many<'k, Q: Hash + Eq + ?Sized + 'k>(
            &self,
            keys: impl IntoIterator<Item = &'k Q>,
        ) -> impl Iterator<Item = Option<V>>
        where
            K: Borrow<Q>,
            V: Clone,
        {
            let keys =
                Prefetched::new(self.session(), keys.into_iter(), |key: &&Q| self.hash(*key));
            keys.map(|(key, hash)| {
                let is_key = |it: &K| key.equivalent(it);
                self.session().read(hash, is_key, Access::Use, |node| node.value().clone())
            })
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
            self.session().read(
                self.hash(key),
                |it| key.equivalent(it),
                Access::Use,
                |node| $crate::sync::context::nested(|| f(node.value())),
            )
        }

        /// Like [`get`](Self::get), but it is not a hit or a miss, tells the policy nothing and
        /// restarts no idle time.
        #[inline]
        pub fn peek<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V>
        where
            V: Clone,
        {
            let is_key = |it: &K| key.equivalent(it);
            self.session().read(self.hash(key), is_key, Access::Peek, |node| node.value().clone())
        }

        /// Whether the key has a live value. It counts for no more than a [`peek`](Self::peek).
        #[inline]
        pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
        where
            K: Borrow<Q>,
        {
            let is_key = |it: &K| key.equivalent(it);
            self.session().read(self.hash(key), is_key, Access::Peek, |_| ()).is_some()
        }

        /// Sets the key's value. Once this returns, no thread can see an older one.
        ///
        /// An entry that is heavier than the capacity, less what is pinned, is not kept, but still
        /// removes the older value.
        #[inline]
        pub fn insert(&self, key: K, value: V) {
            self.session().insert(self.hash(&key), key, value);
        }

        /// Like [`insert`](Self::insert), and returns a clone of the live value that it replaces.
        pub fn swap(&self, key: K, value: V) -> Option<V>
        where
            V: Clone,
        {
            self.session().swap(self.hash(&key), key, value)
        }

        /// Like [`insert`](Self::insert), with `ttl` in place of the cache's time to live.
        ///
        /// Zero only removes the older value, as any finite time does in a cache that has no clock.
        /// [`Duration::MAX`] never runs out. The cache's time to idle still applies.
        pub fn insert_with_ttl(&self, key: K, value: V, ttl: Duration) {
            self.session().insert_with_ttl(self.hash(&key), key, value, Ttl::Own(ttl.into()));
        }

        /// A write that may decline a new key, and leaves eviction to the daemon. Returns false if it
        /// declined.
        ///
        /// It declines when the daemon has fallen behind, when a stalled reader holds back too much,
        /// or, once the cache is full, when this thread has not offered the key lately or the value
        /// would evict many entries that are worth more. For a key that is present it is
        /// [`insert`](Self::insert), so it never leaves an older value in place.
        pub fn offer(&self, key: K, value: V) -> bool {
            $crate::ops::offer::offer(self.session(), self.hash(&key), key, value)
        }

        /// Removes the key, and returns a clone of its value. A load of the key that has begun will
        /// not store its result.
        pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
        where
            K: Borrow<Q>,
            V: Clone,
        {
            self.session().remove(self.hash(key), |it| key.equivalent(it), V::clone)
        }

        /// Like [`remove`](Self::remove), without the clone. Returns whether the key had a live value.
        pub fn invalidate<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
        where
            K: Borrow<Q>,
        {
            self.invalidate_equivalent(key)
        }

        /// Like [`invalidate`](Self::invalidate), with the key given as to
        /// [`get_equivalent`](Self::get_equivalent).
        pub fn invalidate_equivalent<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
            self.session().remove(self.hash(key), |it| key.equivalent(it), |_| ()).is_some()
        }

        /// How long the key's value will live if nothing touches it: [`Duration::MAX`] if it has no
        /// deadline, and `None` if there is no live value.
        pub fn time_left<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Duration> {
            self.session().time_left(self.hash(key), |it| key.equivalent(it))
        }

        /// Gives the key's value a new time to live, as [`insert_with_ttl`](Self::insert_with_ttl)
        /// would have. Returns false if there is no live value.
        ///
        /// It clones the entry, but the listener hears of no replacement. A reload in progress still
        /// stores its value, unless `ttl` is zero.
        pub fn set_time_left<Q: Hash + Equivalent<K> + ?Sized>(
            &self,
            key: &Q,
            ttl: Duration,
        ) -> bool
        where
            K: Clone,
            V: Clone,
        {
            self.session().set_time_left(self.hash(key), |it| key.equivalent(it), ttl)
        }

        /// Keeps the key's entry from eviction while the guard lives. `None` if it has no live value.
        ///
        /// Removal and expiry still apply. Pinned entries count towards the capacity, and a write for
        /// which they leave no room is not kept. If the capacity is lowered below their weight they
        /// all stay, and the cache shrinks as the guards are dropped.
        pub fn pin<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<PinGuard<K, V>> {
            let hash = self.hash(key);
            let id = self.session().pin(hash, |it| key.equivalent(it))?;
            Some(PinGuard::new(&self.parts().0.inner, hash, id))
        }

        /// Atomically replaces the key's value with what `f` makes of it, and returns the result.
        ///
        /// `f` runs under no lock, and runs again if the key changes meanwhile. So it may use the
        /// cache, but must not write this key each time that it runs.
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
            load::compute(self.session(), self.hash(&key), key, f)
        }

        /// Like [`compute`](Self::compute), but `f` runs once, under a lock for its key alone.
        ///
        /// Other locked computes of the key wait for it. Reads and plain writes do not, and such a
        /// write wins: see [`Computed::Superseded`].
        ///
        /// # Errors
        /// What `f` returns, which leaves the key as it is.
        pub fn compute_locked<E>(
            &self,
            key: K,
            f: impl FnOnce(Option<&V>) -> Result<Compute<V>, E>,
        ) -> Result<Computed<V>, E>
        where
            V: Clone,
        {
            block_on(load::compute_locked(self.session(), self.hash(&key), key, |old| {
                ready(f(old))
            }))
        }

        /// The key's value, which `load` makes if there is none. Callers that race share one load.
        ///
        /// A write to the key during the load wins: the callers that were already waiting get the
        /// loaded value, but it is not stored. Nor is one that would evict many entries that are worth
        /// more. If `load` panics, one of the waiting callers loads instead.
        ///
        /// `load` may load other keys. Where loaders need each other in a cycle, the call that would
        /// close it runs its own `load` and stores nothing.
        #[inline]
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
        /// What this caller's own `load` returns. Errors are neither stored nor shared: after one, the
        /// next caller that was waiting loads.
        #[inline]
        pub fn try_get_or_insert_with<E>(
            &self,
            key: K,
            load: impl FnOnce() -> Result<V, E>,
        ) -> Result<V, E>
        where
            V: Clone,
        {
            let session = self.session();
            let hash = self.hash(&key);
            match load::fresh_value(session, hash, |it| *it == key) {
                Some(value) => Ok(value),
                None => load::load_now(session, hash, key, load),
            }
        }

        /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a source that may lack the key
        /// or fail. The key is borrowed, and copied only on a miss.
        ///
        /// Callers that wait get the leader's outcome, whatever it is. Only a value is stored.
        ///
        /// # Errors
        /// What the leader's `load` returns. A caller with another error type loads for itself.
        #[inline(always)]
        pub fn get_or_load<Q, E>(
            &self,
            key: &Q,
            load: impl FnOnce() -> Result<Option<V>, E>,
        ) -> Result<Option<V>, Arc<E>>
        where
            Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
            K: Borrow<Q>,
            V: Clone,
            E: Send + Sync + 'static,
        {
            self.get_or_load_by_ref(key, load)
        }

        /// Like [`get_or_load`](Self::get_or_load), for a key type that is not the borrowed one's
        /// owned form, such as `Arc<str>` or `Box<[u8]>`.
        ///
        /// # Errors
        /// As for [`get_or_load`](Self::get_or_load).
        #[inline(always)]
        pub fn get_or_load_by_ref<Q, E>(
            &self,
            key: &Q,
            load: impl FnOnce() -> Result<Option<V>, E>,
        ) -> Result<Option<V>, Arc<E>>
        where
            Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
            K: Borrow<Q>,
            V: Clone,
            E: Send + Sync + 'static,
        {
            let session = self.session();
            let hash = self.hash(key);
            match load::fresh_value(session, hash, |it| key.equivalent(it)) {
                Some(value) => Ok(Some(value)),
                None => {
                    let key = key.to_owned().into();
                    load::load_now(session, hash, key, || load().map_err(Arc::new))
                }
            }
        }

        /// Like [`get_or_load`](Self::get_or_load), for many keys. The answers are in their order.
        ///
        /// `load` is asked once, for the distinct keys that are missing or due for a reload and that
        /// nobody else is loading, in their first order. A key that it leaves out is `None`, and one
        /// that it adds is ignored. It is asked again only for keys whose own loaders gave up.
        ///
        /// # Errors
        /// What `load` returns, or the load of another caller that this one waited for.
        pub fn get_or_load_all<E>(
            &self,
            keys: impl IntoIterator<Item: Borrow<K>>,
            mut load: impl FnMut(&[K]) -> Result<Vec<(K, V)>, E>,
        ) -> Result<Vec<Option<V>>, Arc<E>>
        where
            K: Clone,
            V: Clone,
            E: Send + Sync + 'static,
        {
            let hasher = &*self.parts().0.hasher;
            let keys = keys.into_iter().collect();
            let load = |keys: Vec<K>| ready(load(&keys));
            block_on(load::load_all(self.session(), Style::Blocking, hasher, keys, load))
        }
    };
}
pub(crate) use keyed_methods;

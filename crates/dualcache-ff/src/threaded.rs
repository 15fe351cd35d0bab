//! The handle's operations on keys, which find the calling thread's state for themselves.

use core::pin::pin;
use core::task::Context;

use crate::DualCacheFF;
use crate::keyed::*;
use crate::reclaim::Caller;

impl<K: Hash + Eq, V, S: BuildHasher> DualCacheFF<K, V, S> {
    #[inline(always)]
    fn parts(&self) -> (&Self, Caller<'_>) {
        (self, Caller::Thread)
    }

    keyed_methods!();
}

impl<K: Hash + Eq, V: Clone, S: BuildHasher> DualCacheFF<K, V, S> {
    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a future, on any runtime.
    ///
    /// `load` is polled only if this caller is the one to load. If that caller is cancelled, another
    /// takes over. Blocking and async callers share loads with each other.
    pub async fn get_or_insert_with_async(&self, key: K, load: impl Future<Output = V>) -> V {
        let (session, hash) = (self.session(), self.hash(&key));
        if let Some(value) = load::fresh_value(session, hash, |it| *it == key) {
            return value;
        }
        let mut load = pin!(load);
        let load = |cx: &mut Context<'_>| load.as_mut().poll(cx).map(Ok::<_, Infallible>);
        let Ok(value) = load::load(session, hash, key, load).await;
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
        let (session, hash) = (self.session(), self.hash(&key));
        if let Some(value) = load::fresh_value(session, hash, |it| *it == key) {
            return Ok(value);
        }
        let mut load = pin!(load);
        load::load(session, hash, key, |cx: &mut Context<'_>| load.as_mut().poll(cx)).await
    }

    /// Like [`get_or_load`](Self::get_or_load), for a future, on any runtime.
    ///
    /// # Errors
    /// As for [`get_or_load`](Self::get_or_load).
    pub async fn get_or_load_async<Q, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<Option<V>, E>>,
    ) -> Result<Option<V>, Arc<E>>
    where
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
        E: Send + Sync + 'static,
    {
        let (session, hash) = (self.session(), self.hash(key));
        if let Some(value) = load::fresh_value(session, hash, |it| key.equivalent(it)) {
            return Ok(Some(value));
        }
        let mut load = pin!(load);
        let load = |cx: &mut Context<'_>| load.as_mut().poll(cx).map_err(Arc::new);
        load::load(session, hash, key.to_owned(), load).await
    }

    /// Like [`get_or_load_all`](Self::get_or_load_all), for a future, on any runtime.
    ///
    /// # Errors
    /// As for [`get_or_load_all`](Self::get_or_load_all).
    pub fn get_or_load_all_async<E, F>(
        &self,
        keys: impl IntoIterator<Item: Borrow<K>>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Result<Vec<Option<V>>, Arc<E>>>
    where
        K: Clone,
        E: Send + Sync + 'static,
        F: Future<Output = Result<Vec<(K, V)>, E>>,
    {
        load::load_all(self.session(), &*self.hasher, keys.into_iter().collect(), load)
    }

    /// Like [`compute_locked`](Self::compute_locked), for a future, on any runtime. `f` gets a clone
    /// of the value. Cancelling the call unlocks the key and leaves it as it is.
    ///
    /// # Errors
    /// What the future returns, which leaves the key as it is.
    pub fn compute_locked_async<E, F>(
        &self,
        key: K,
        f: impl FnOnce(Option<V>) -> F,
    ) -> impl Future<Output = Result<Computed<V>, E>>
    where
        F: Future<Output = Result<Compute<V>, E>>,
    {
        load::compute_locked(self.session(), self.hash(&key), key, |old| f(old.cloned()))
    }
}

//! The handle's operations on keys, which find the calling thread's state for themselves.

use core::pin::{Pin, pin};
use core::task::Context;

use super::keyed::*;
use crate::DualCacheFF;
use crate::shard::Caller;

impl<K: Hash + Eq, V, S: BuildHasher> DualCacheFF<K, V, S> {
    #[inline]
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
        let session = self.session();
        let hash = self.hash(&key);
        if let Some(value) = load::fresh_value(session, hash, |it| *it == key) {
            return value;
        }
        let mut load = pin!(load);
        let load = |cx: &mut Context<'_>| load.as_mut().poll(cx).map(Ok::<_, Infallible>);
        let Ok(value) = load::load(session, Style::Async, hash, key, load).await;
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
        let session = self.session();
        let hash = self.hash(&key);
        if let Some(value) = load::fresh_value(session, hash, |it| *it == key) {
            return Ok(value);
        }
        let mut load = pin!(load);
        load::load(session, Style::Async, hash, key, |cx: &mut Context<'_>| load.as_mut().poll(cx))
            .await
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
        self.load_borrowed(key, Q::to_owned, pin!(load)).await
    }

    /// Like [`get_or_load_by_ref`](Self::get_or_load_by_ref), for a future, on any runtime.
    ///
    /// # Errors
    /// As for [`get_or_load`](Self::get_or_load).
    pub async fn get_or_load_by_ref_async<Q, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<Option<V>, E>>,
    ) -> Result<Option<V>, Arc<E>>
    where
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
        K: Borrow<Q>,
        E: Send + Sync + 'static,
    {
        self.load_borrowed(key, |key| key.to_owned().into(), pin!(load)).await
    }

    async fn load_borrowed<Q: Hash + Eq + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        to_owned: fn(&Q) -> K,
        mut load: Pin<&mut impl Future<Output = Result<Option<V>, E>>>,
    ) -> Result<Option<V>, Arc<E>>
    where
        K: Borrow<Q>,
    {
        let session = self.session();
        let hash = self.hash(key);
        if let Some(value) = load::fresh_value(session, hash, |it| key.equivalent(it)) {
            return Ok(Some(value));
        }
        let load = |cx: &mut Context<'_>| load.as_mut().poll(cx).map_err(Arc::new);
        load::load(session, Style::Async, hash, to_owned(key), load).await
    }

    /// Like [`get_or_load_all`](Self::get_or_load_all), for a future, on any runtime.
    ///
    /// # Errors
    /// As for [`get_or_load_all`](Self::get_or_load_all).
    pub fn get_or_load_all_async<E, F>(
        &self,
        // The item has a type of its own so that the future is `Send` whatever closures `keys` holds.
        keys: impl IntoIterator<Item = impl Borrow<K>>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Result<Vec<Option<V>>, Arc<E>>>
    where
        K: Clone,
        E: Send + Sync + 'static,
        F: Future<Output = Result<Vec<(K, V)>, E>>,
    {
        load::load_all(
            self.session(),
            Style::Async,
            &*self.hasher,
            keys.into_iter().collect(),
            load,
        )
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

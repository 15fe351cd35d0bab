//! Single-flight loading: callers that race for a key share one load.
//!
//! A load is registered in its key's shard, under the lock that writes take. A write to the key
//! marks it superseded, after which nobody joins it and its result is not stored. The result is
//! published in the same critical section that ends the registration, so there is no moment at
//! which a caller finds neither the load nor the entry.

#[cfg(feature = "std")]
mod cycles;
mod flight;
mod registry;

use alloc::sync::Arc;
use core::sync::atomic::Ordering::Relaxed;

use self::flight::Flight;
pub(crate) use self::registry::Loads;
use crate::context;
use crate::hash::KeyHash;
use crate::index::Backlog;
use crate::reclaim::{Caller, Reader};
use crate::store::{Access, Store};

enum Role<'a, K, V> {
    /// The value arrived in the meantime.
    Hit(V),
    Lead(Leader<'a, K, V>),
    /// The key comes back, in case the load fails and the caller has to try again.
    Follow(Arc<Flight<V>>, K),
}

/// The duty to finish a load. Dropping it unfinished lets the next caller load.
struct Leader<'a, K, V> {
    store: &'a Store<K, V>,
    hash: KeyHash,
    /// Shared with the registration, and `None` once that has ended.
    key: Option<Arc<K>>,
    flight: Arc<Flight<V>>,
}

impl<K: Eq, V: Clone> Leader<'_, K, V> {
    /// Stores and shares the value. `dependency` is what ties this load to the one that needs it.
    fn finish<D>(self, caller: Caller<'_>, value: V, dependency: D) -> V {
        let store = self.store;
        // Making room can run the listener or a destructor, which may ask for this very key.
        let backlog = as_loader(caller, self.flight.address(), || self.publish(caller, &value));
        drop(dependency);
        if let Some(backlog) = backlog {
            store.settle(caller, backlog);
        }
        value
    }

    fn publish(mut self, caller: Caller<'_>, value: &V) -> Option<Backlog> {
        let (store, hash, address) = (self.store, self.hash, self.flight.address());
        let key = self.key.as_ref()?;
        let (terms, copy) = (store.terms(hash, key, value, None), value.clone());
        let reservation =
            store.reserve(caller, terms, key, |shard, _| shard.loads().is_current(hash, address));
        let backlog = reservation.map(|mut reservation| {
            reservation.shard.loads().end(hash, address);
            let key = self.key.take().and_then(Arc::into_inner);
            let key = key.expect("only the registration shared the key");
            store.commit(reservation, terms, key, copy)
        });
        // Nobody can join a load that has ended or been superseded, so the count cannot rise.
        if Arc::strong_count(&self.flight) > 1 {
            self.flight.land(Some(value.clone()));
        }
        backlog
    }
}

impl<K, V> Drop for Leader<'_, K, V> {
    fn drop(&mut self) {
        if self.key.is_some() {
            self.store.index.lock(self.hash).loads().end(self.hash, self.flight.address());
        }
        self.flight.land(None);
    }
}

/// Runs user code that `load` cannot land without.
fn as_loader<R>(caller: Caller<'_>, load: usize, f: impl FnOnce() -> R) -> R {
    let _loading = Loading::begin(caller);
    context::loading(load, f)
}

/// Marks a worker as inside a loader.
struct Loading<'a>(Option<&'a Reader>, bool);

impl<'a> Loading<'a> {
    fn begin(caller: Caller<'a>) -> Self {
        match caller {
            Caller::Worker(reader) => Self(Some(reader), reader.loading.swap(true, Relaxed)),
            Caller::Thread => Self(None, false),
        }
    }
}

impl Drop for Loading<'_> {
    fn drop(&mut self) {
        self.0.inspect(|reader| reader.loading.store(self.1, Relaxed));
    }
}

impl<K: Eq, V: Clone> Store<K, V> {
    /// What to do after a miss.
    pub(crate) fn load<E>(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        mut key: K,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        loop {
            match self.join(caller, hash, key) {
                Role::Hit(value) => return Ok(value),
                Role::Lead(leader) => {
                    let address = leader.flight.address();
                    let dependency = depend(caller, address);
                    let value = as_loader(caller, address, loader)?;
                    return Ok(leader.finish(caller, value, dependency));
                }
                Role::Follow(flight, unused) => {
                    let Some(_dependency) = depend(caller, flight.address()) else {
                        return loader();
                    };
                    match flight.block() {
                        Some(value) => return Ok(V::clone(&value)),
                        None => key = unused,
                    }
                }
            }
        }
    }

    #[cfg(feature = "std")]
    pub(crate) async fn load_async<E>(
        &self,
        hash: KeyHash,
        mut key: K,
        loader: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        let mut loader = core::pin::pin!(loader);
        loop {
            match self.join(Caller::Thread, hash, key) {
                Role::Hit(value) => return Ok(value),
                Role::Lead(leader) => {
                    let address = leader.flight.address();
                    let dependency = cycles::depend(address);
                    let poll = |cx: &mut core::task::Context<'_>| {
                        context::loading(address, || loader.as_mut().poll(cx))
                    };
                    let value = core::future::poll_fn(poll).await?;
                    return Ok(leader.finish(Caller::Thread, value, dependency));
                }
                Role::Follow(flight, unused) => {
                    let Some(_dependency) = cycles::depend(flight.address()) else {
                        return loader.await;
                    };
                    match flight.wait().await {
                        Some(value) => return Ok(V::clone(&value)),
                        None => key = unused,
                    }
                }
            }
        }
    }

    fn join(&self, caller: Caller<'_>, hash: KeyHash, key: K) -> Role<'_, K, V> {
        loop {
            let now = self.expiry.now();
            let mut shard = self.index.lock(hash);
            if shard.find(hash, |node| *node.key() == key && node.deadline() > now).is_some() {
                drop(shard);
                match self.read(caller, hash, &key, Access::Peek, V::clone) {
                    Some(value) => return Role::Hit(value),
                    None => continue,
                }
            }
            if let Some(flight) = shard.loads().find(hash, &key) {
                return Role::Follow(flight, key);
            }
            let (key, flight) = (Arc::new(key), Arc::new(Flight::new()));
            shard.loads().begin(hash, Arc::clone(&key), Arc::clone(&flight));
            return Role::Lead(Leader { store: self, hash, key: Some(key), flight });
        }
    }
}

/// Notes that the caller needs `load`. `None` if waiting for it could be waiting for itself.
#[cfg(feature = "std")]
fn depend(_caller: Caller<'_>, load: usize) -> Option<cycles::Dependency> {
    cycles::depend(load)
}

/// With no way to trace who waits for whom, a worker that is inside a loader waits for nobody.
#[cfg(not(feature = "std"))]
fn depend(caller: Caller<'_>, _load: usize) -> Option<()> {
    matches!(caller, Caller::Worker(reader) if !reader.loading.load(Relaxed)).then_some(())
}

//! One shard's loads in progress.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::borrow::Borrow;

use super::Flight;
use crate::hash::KeyHash;

struct Load<K, V> {
    /// The leader has it too, so it is never dropped under the shard's lock.
    key: Arc<K>,
    flight: Arc<Flight<V>>,
    superseded: bool,
}

/// By hash, and then by the flight's address.
pub(crate) struct Loads<K, V>(BTreeMap<(KeyHash, usize), Load<K, V>>);

impl<K, V> Loads<K, V> {
    pub(crate) fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// Keeps the key's load, if there is one, from storing its result or gaining followers.
    #[inline]
    pub(crate) fn supersede<Q: Eq + ?Sized>(&mut self, hash: KeyHash, key: &Q)
    where
        K: Borrow<Q>,
    {
        if !self.0.is_empty()
            && let Some(load) = self.current(hash, key)
        {
            load.superseded = true;
        }
    }

    pub(crate) fn supersede_all(&mut self) {
        self.0.values_mut().for_each(|load| load.superseded = true);
    }

    pub(super) fn find(&mut self, hash: KeyHash, key: &K) -> Option<Arc<Flight<V>>>
    where
        K: Eq,
    {
        self.current(hash, key).map(|load| Arc::clone(&load.flight))
    }

    pub(super) fn begin(&mut self, hash: KeyHash, key: Arc<K>, flight: Arc<Flight<V>>) {
        self.0.insert((hash, flight.address()), Load { key, flight, superseded: false });
    }

    pub(super) fn is_current(&self, hash: KeyHash, flight: usize) -> bool {
        self.0.get(&(hash, flight)).is_some_and(|load| !load.superseded)
    }

    pub(super) fn end(&mut self, hash: KeyHash, flight: usize) {
        self.0.remove(&(hash, flight));
    }

    #[inline(never)]
    fn current<Q: Eq + ?Sized>(&mut self, hash: KeyHash, key: &Q) -> Option<&mut Load<K, V>>
    where
        K: Borrow<Q>,
    {
        let mut loads = self.0.range_mut((hash, 0)..=(hash, usize::MAX)).map(|(_, load)| load);
        loads.find(|load| !load.superseded && K::borrow(&load.key) == key)
    }
}

//! Iteration that holds no lock and is in no read between steps.

use core::fmt;
use core::iter::FusedIterator;

use crate::ops::Cursor;
use crate::store::Store;

/// Clones of a cache's entries, from [`DualCacheFF::iter`](crate::DualCacheFF::iter).
///
/// A key that is present throughout comes exactly once, with the value that it has when it comes.
/// One that is added or removed meanwhile may or may not come. The iterator holds up no other thread.
pub struct Iter<'a, K, V> {
    store: &'a Store<K, V>,
    cursor: Cursor,
}

impl<'a, K, V> Iter<'a, K, V> {
    pub(crate) fn new(store: &'a Store<K, V>) -> Self {
        Self { store, cursor: Cursor::default() }
    }
}

impl<K: Clone, V: Clone> Iterator for Iter<'_, K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        loop {
            let held = self.cursor.next(&self.store.shards)?;
            let node = held.node();
            if self.store.expiry.is_live(node) {
                return Some((node.key().clone(), node.value().clone()));
            }
        }
    }
}

impl<K: Clone, V: Clone> FusedIterator for Iter<'_, K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

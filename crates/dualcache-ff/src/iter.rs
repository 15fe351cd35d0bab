//! Iteration that holds no lock and no pin between steps.

use alloc::vec::Vec;
use core::fmt;
use core::iter::FusedIterator;

use crate::hash::KeyHash;
use crate::id::Id;
use crate::store::Store;

/// Clones of a cache's entries, from [`DualCacheFF::iter`](crate::DualCacheFF::iter).
///
/// A key that is present throughout comes exactly once, with the value that it has when it comes.
/// One that is added or removed meanwhile may or may not come. The iterator holds up no other thread.
pub struct Iter<'a, K, V> {
    store: &'a Store<K, V>,
    next_shard: usize,
    /// Names and not clones, so that nothing is served after it has been removed.
    pending: Vec<(KeyHash, Id)>,
}

impl<'a, K, V> Iter<'a, K, V> {
    pub(crate) fn new(store: &'a Store<K, V>) -> Self {
        Self { store, next_shard: 0, pending: Vec::new() }
    }
}

impl<K: Clone, V: Clone> Iterator for Iter<'_, K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        loop {
            while let Some((hash, id)) = self.pending.pop() {
                let entry = self.store.visit(hash, id, |node| {
                    let is_live = self.store.expiry.is_live(node, false);
                    is_live.then(|| (node.key().clone(), node.value().clone()))
                });
                let entry = entry.flatten();
                if entry.is_some() {
                    return entry;
                }
            }
            if self.next_shard == self.store.index.shards() {
                return None;
            }
            self.pending = self.store.index.lock_shard(self.next_shard).list();
            self.next_shard += 1;
        }
    }
}

impl<K: Clone, V: Clone> FusedIterator for Iter<'_, K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

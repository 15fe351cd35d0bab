//! The guard that keeps an entry from eviction.

use alloc::sync::{Arc, Weak};
use core::fmt;

use crate::entry::hash::KeyHash;
use crate::maintenance::{Inner, daemon};
use crate::shard::PinId;

/// Keeps one entry from eviction while it lives. From [`pin`](crate::Worker::pin).
///
/// It follows the entry through overwrites, and ends with it if it is removed or expires. It does
/// not keep the cache alive.
#[must_use = "the entry is pinned only while the guard lives"]
pub struct PinGuard<K, V> {
    inner: Weak<Inner<K, V>>,
    hash: KeyHash,
    id: PinId,
}

impl<K, V> PinGuard<K, V> {
    pub(crate) fn new(inner: &Arc<Inner<K, V>>, hash: KeyHash, id: PinId) -> Self {
        Self { inner: Arc::downgrade(inner), hash, id }
    }
}

impl<K, V> Drop for PinGuard<K, V> {
    fn drop(&mut self) {
        let Some(inner) = self.inner.upgrade() else { return };
        let weight = inner.shards().lock(self.hash).unpin(self.id);
        // The capacity may have been lowered below what was pinned.
        daemon::trim(&inner, weight);
    }
}

impl<K, V> fmt::Debug for PinGuard<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PinGuard").finish_non_exhaustive()
    }
}

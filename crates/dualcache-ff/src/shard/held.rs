//! Lends one node to user code that may take long, and holds nothing else back meanwhile.

use cache_metrics::Cause;

use super::guard::ShardGuard;
use super::shared::{Delivery, Shared};
use super::state::Shard;
use crate::entry::hash::ShortHash;
use crate::entry::node::{Hold, NodeRef};
use crate::sync::context::LoadId;
use crate::table::Slot;

/// A node that stays allocated, whether or not it stays in the cache. Dropping this takes its
/// shard's lock.
pub(crate) struct Held<'a, K, V> {
    /// `None` only during the drop.
    hold: Option<Hold<K, V>>,
    /// Whether the hold is an eviction event's.
    is_event: bool,
    shard: &'a Shard<K, V>,
    shared: &'a Shared<K, V>,
}

impl<'a, K, V> Held<'a, K, V> {
    pub(crate) fn entry(shard: &mut ShardGuard<'a, K, V>, slot: Slot) -> Self {
        // SAFETY: this is the lock, and the node is in the table.
        let hold = Some(unsafe { shard.table().node(slot).hold() });
        Self { hold, is_event: false, shard: shard.shard, shared: shard.shared }
    }

    pub(crate) fn node(&self) -> NodeRef<'_, K, V> {
        // SAFETY: the shard is borrowed for `'a`.
        unsafe { self.hold.as_ref().expect("it is not being dropped").node() }
    }

    /// The node's slot, if it is still in the shard.
    pub(crate) fn slot(&self, shard: &ShardGuard<'_, K, V>) -> Option<Slot> {
        shard.find_node(self.node().hash(), self.node().id())
    }
}

impl<K, V> Drop for Held<'_, K, V> {
    fn drop(&mut self) {
        let hash = self.node().hash();
        let weight = self.node().weight();
        let Some(hold) = self.hold.take() else { return };
        let mut shard = ShardGuard::lock(self.shared, self.shard);
        // SAFETY: the hold came from this shard, and this is its lock.
        if let Some(node) = unsafe { hold.release() } {
            shard.retire(node, weight);
            shard.note_change();
        }
        let waiters = self.is_event.then(|| shard.events().finish(hash, weight));
        drop(shard);
        for flight in waiters.into_iter().flatten().flatten() {
            flight.land(None);
        }
    }
}

/// An eviction event that the holder is giving to the listener. The key's next waits until it is
/// dropped.
pub(crate) struct Event<'a, K, V> {
    pub(crate) held: Held<'a, K, V>,
    pub(crate) cause: Cause,
    pub(crate) id: LoadId,
}

impl<'a, K, V> Event<'a, K, V> {
    /// The first event with the given hash, or with any, unless another thread is delivering it.
    pub(crate) fn next(shard: &mut ShardGuard<'a, K, V>, hash: Option<ShortHash>) -> Option<Self> {
        let (hold, cause) = shard.events().begin(hash)?;
        let held =
            Held { hold: Some(hold), is_event: true, shard: shard.shard, shared: shard.shared };
        Some(Self { id: Self::id(shard, held.node().hash()), held, cause })
    }

    /// Names the delivery of the events with this hash in the graph of who waits for whom.
    pub(crate) fn id(shard: &ShardGuard<'_, K, V>, hash: ShortHash) -> LoadId {
        match shard.shared.delivery {
            // One task delivers them all in turn, so to wait for one is to wait for every other.
            #[cfg(feature = "std")]
            Delivery::Task => {
                LoadId { place: core::ptr::from_ref(shard.shared).addr(), serial: u64::MAX }
            }
            Delivery::None => unreachable!("there are no events"),
            _ => LoadId { place: core::ptr::from_ref(shard.shard).addr(), serial: hash.0.into() },
        }
    }
}

//! Lends one node to user code that may take long, and holds nothing else back meanwhile.

use cache_metrics::Cause;

use super::cell::Cell;
use super::common::Common;
use super::locked::Shard;
use crate::context::LoadId;
use crate::hash::ShortHash;
use crate::node::{Hold, NodeRef};
use crate::table::Slot;

/// A node that stays allocated, whether or not it stays in the cache. Dropping this takes its
/// shard's lock.
pub(crate) struct Held<'a, K, V> {
    /// `None` only during the drop.
    hold: Option<Hold<K, V>>,
    /// Whether the hold is a notice's.
    is_notice: bool,
    cell: &'a Cell<K, V>,
    common: &'a Common<K, V>,
}

impl<'a, K, V> Held<'a, K, V> {
    pub(crate) fn entry(shard: &mut Shard<'a, K, V>, slot: Slot) -> Self {
        let hold = Some(shard.hold_node(slot));
        Self { hold, is_notice: false, cell: shard.cell, common: shard.common }
    }

    pub(crate) fn node(&self) -> NodeRef<'_, K, V> {
        // SAFETY: the shard is borrowed for `'a`.
        unsafe { self.hold.as_ref().expect("it is not being dropped").node() }
    }

    /// The node's slot, if it is still in the shard.
    pub(crate) fn slot(&self, shard: &Shard<'_, K, V>) -> Option<Slot> {
        shard.table().find(self.node().hash(), |node| node.as_ptr() == self.node().as_ptr())
    }
}

impl<K, V> Drop for Held<'_, K, V> {
    fn drop(&mut self) {
        let lane = self.is_notice.then(|| self.node().hash());
        let Some(hold) = self.hold.take() else { return };
        let mut shard = Shard::lock(self.common, self.cell);
        // SAFETY: the hold came from this shard.
        let (is_garbage, waiters) = unsafe { shard.release(hold, lane) };
        if is_garbage {
            shard.leave()
        } else {
            drop(shard)
        }
        drop(waiters);
    }
}

/// A departure that the holder is telling the listener of. The key's next waits until it is dropped.
pub(crate) struct Announcement<'a, K, V> {
    pub(crate) held: Held<'a, K, V>,
    pub(crate) cause: Cause,
    pub(crate) id: LoadId,
}

impl<'a, K, V> Announcement<'a, K, V> {
    /// The first notice of the given lane, or of any, that nobody is telling.
    pub(crate) fn next(shard: &mut Shard<'a, K, V>, lane: Option<ShortHash>) -> Option<Self> {
        let (hold, cause) = shard.notices().begin(lane)?;
        let held =
            Held { hold: Some(hold), is_notice: true, cell: shard.cell, common: shard.common };
        Some(Self { id: shard.lane_id(held.node().hash()), held, cause })
    }
}

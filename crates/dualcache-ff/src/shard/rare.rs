//! What only some changes to a shard have to do.
//!
//! These take the locked state and not its guard, so that a write can keep the guard in registers.

use cache_metrics::Cause;

use super::shared::{Delivery, Shared};
use super::state::{Shard, State};
use crate::entry::node::NodeRef;
use crate::reclaim::Remains;
use crate::table::Slot;

impl<K, V> State<K, V> {
    /// For any change that may give the daemon work.
    #[inline]
    pub(super) fn note_change(&mut self, shared: &Shared<K, V>) {
        if self.is_watched {
            self.is_watched = false;
            shared.signal.raise();
        }
    }

    /// Makes an eviction event of a node that has just left the table, or was never let in.
    #[inline(never)]
    pub(super) fn post(
        &mut self,
        node: NodeRef<'_, K, V>,
        cause: Cause,
        shard: &Shard<K, V>,
        shared: &Shared<K, V>,
    ) {
        // SAFETY: the shard is locked, and the node is not in limbo yet.
        let hold = unsafe { node.hold() };
        self.events.push(node.hash(), hold, node.weight(), cause);
        let is_for_a_writer = match shared.delivery {
            #[cfg(feature = "std")]
            Delivery::Task => true,
            Delivery::Headless if cause == Cause::Size => true,
            _ => self.events.is_backed_up(&shared.budget),
        };
        if is_for_a_writer {
            shared.pending.add(shard.number);
        }
    }

    /// Makes the pinned entry in `slot` evictable. Any guards that it still has no longer count.
    #[cold]
    pub(super) fn end_pins(&mut self, slot: Slot, shard: &Shard<K, V>, shared: &Shared<K, V>) {
        let node = self.table.node(slot);
        debug_assert!(node.is_pinned());
        self.bookmarks.forget(node.hash(), slot);
        node.set_pinned(false);
        self.queues.unpark(slot, node);
        shared.budget.repin(node.weight(), 0);
        shard.gauges.pinned.subtract(1);
    }

    /// Stamps the latest garbage.
    #[cold]
    pub(super) fn report(&mut self, shard: &Shard<K, V>, shared: &Shared<K, V>) {
        if self.limbo.report(&shared.epochs, &shared.limits(), None) {
            shared.pending.add(shard.number);
        }
    }

    /// Clears up after removals.
    #[inline(never)]
    pub(super) fn tidy(&mut self, shard: &Shard<K, V>, shared: &Shared<K, V>) {
        self.has_shrunk = false;
        self.note_change(shared);
        if self.table.is_sparse() {
            self.rebuild(shard, shared);
        } else if self.table.tombstones() > self.table.len() / 8 {
            self.queues.sweep(&self.table);
        }
    }

    #[cold]
    pub(super) fn rebuild(&mut self, shard: &Shard<K, V>, shared: &Shared<K, V>) {
        let budget = &shared.budget;
        let expected = usize::try_from(budget.share()).ok().filter(|_| !budget.is_weighted());
        let (old, moves) = self.table.rebuild(expected);
        self.queues.follow(&moves, self.table.len());
        self.bookmarks.follow(&moves);
        self.replace_table(Remains::Rebuilt(old), shard, shared);
    }

    /// Shows readers the new table, and then makes garbage of the old one.
    pub(super) fn replace_table(
        &mut self,
        remains: Remains<K, V>,
        shard: &Shard<K, V>,
        shared: &Shared<K, V>,
    ) {
        shared.index.directory.publish(shard.number, shared.shards, self.table.buckets());
        if self.limbo.report(&shared.epochs, &shared.limits(), Some(remains)) {
            shared.pending.add(shard.number);
        }
        self.note_change(shared);
    }
}

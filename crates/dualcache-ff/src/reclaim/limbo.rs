//! One shard's garbage, on its way from the table to the next write or to the daemon.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use core::mem::needs_drop;

use super::epochs::{Amount, Epochs, Limits};
use crate::entry::node::{NodeMeta, OwnedNode};
use crate::entry::pool::Pool;
use crate::policy::Queues;
use crate::sync::context::contain_panic;
use crate::table::simd::prefetch;
use crate::table::{Buckets, Drain};

/// Old buckets of this many lines are worth a heavy fence of their own.
const LARGE_TABLE: usize = 256;
/// Writes are left this many batches of unreachable nodes to use up one for one.
const SPARE_BATCHES: u64 = 8;
/// The nodes that are taken from a cleared table at once.
const DRAIN_STEP: usize = 32;

/// What is left of a table that has been replaced.
pub(crate) enum Remains<K, V> {
    /// Its nodes have moved to the new table.
    Rebuilt(Buckets<K, V>),
    /// Its nodes are garbage too. The queues only wait to be freed with it.
    Cleared(Box<(Drain<K, V>, Queues)>),
}

/// Garbage with one stamp.
struct Batch<K, V> {
    stamp: u64,
    /// Its part of the limbo's nodes.
    nodes: Amount,
    remains: Option<Remains<K, V>>,
}

/// It is always used with its own cache's [`Epochs`], and given only its own shard's nodes.
#[repr(C)]
pub(crate) struct Limbo<K, V> {
    /// Oldest first: the unreachable ones, those of the batches, and the unreported ones.
    nodes: VecDeque<OwnedNode<K, V>>,
    unreachable: Amount,
    unreported: Amount,
    /// How much may gather before it is reported.
    batch: Amount,
    /// That of the first batch, so that a write can tell cheaply whether it has become unreachable.
    next_stamp: u64,
    pool: Pool<K, V>,
    batches: VecDeque<Batch<K, V>>,
}

impl<K, V> Limbo<K, V> {
    pub(crate) fn new() -> Self {
        Self {
            nodes: VecDeque::new(),
            unreachable: Amount::default(),
            unreported: Amount::default(),
            batch: Amount::default(),
            next_stamp: u64::MAX,
            pool: Pool::new(),
            batches: VecDeque::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.nodes.is_empty() && self.batches.is_empty()
    }

    pub(crate) fn has_remains(&self) -> bool {
        self.batches.iter().any(|batch| batch.remains.is_some())
    }

    /// Makes a node, in the memory of the one that was taken last if it fits.
    #[inline]
    pub(crate) fn make(&mut self, meta: &NodeMeta, key: K, value: V) -> OwnedNode<K, V> {
        self.pool.make(meta, key, value)
    }

    /// Takes a node that has no hold. Returns whether it is time to [`report`](Self::report).
    #[inline]
    pub(crate) fn push(&mut self, node: OwnedNode<K, V>, weight: u64) -> bool {
        debug_assert_eq!(node.node().weight(), weight);
        self.nodes.push_back(node);
        self.unreported += Amount { len: 1, weight };
        self.unreported.reaches(self.batch)
    }

    /// Stamps the latest nodes, and the table's `remains` if it has just been replaced. Returns
    /// whether there is work for a writer: an epoch to end, or a surplus to drop.
    pub(crate) fn report<T: Default + Send + Sync>(
        &mut self,
        epochs: &Epochs<T>,
        limits: &Limits,
        remains: Option<Remains<K, V>>,
    ) -> bool {
        let nodes = core::mem::take(&mut self.unreported);
        let amount = Amount { len: nodes.len + u64::from(remains.is_some()), ..nodes };
        if amount.len == 0 {
            return false;
        }
        let is_urgent = match &remains {
            Some(Remains::Rebuilt(buckets)) => buckets.len() >= LARGE_TABLE,
            Some(Remains::Cleared(_)) => true,
            // A few heavy values in each shard would add up.
            None => nodes.weight >= limits.epoch.weight && nodes.weight > nodes.len,
        };
        let (stamp, is_due) = epochs.report(amount, is_urgent, limits);
        match self.batches.back_mut() {
            Some(last) if last.stamp == stamp && remains.is_none() => last.nodes += nodes,
            _ => self.batches.push_back(Batch { stamp, nodes, remains }),
        }
        self.next_stamp = self.next_stamp.min(stamp);
        self.batch = limits.batch;
        is_due || self.has_surplus(epochs.safe())
    }

    /// Whether [`take`](Self::take) may find something. No reader can see stamps below `safe`.
    #[inline]
    pub(crate) fn has_unreachable(&self, safe: u64) -> bool {
        self.unreachable.len > 0 || self.next_stamp < safe
    }

    /// Whether it has more unreachable nodes than writes should be left to use up.
    pub(crate) fn has_surplus(&mut self, safe: u64) -> bool {
        self.promote(safe);
        self.unreachable.len > 0 && self.unreachable.reaches(self.batch.times(SPARE_BATCHES))
    }

    /// The key and the value of an unreachable node, for the caller to drop outside the lock.
    #[inline]
    pub(crate) fn take<T: Default + Send + Sync>(&mut self, epochs: &Epochs<T>) -> Option<(K, V)> {
        if self.unreachable.len == 0 && !self.refill(epochs.safe()) {
            return None;
        }
        let node = self.nodes.pop_front().expect("the unreachable nodes are the first");
        self.unreachable -= Amount { len: 1, weight: node.node().weight() };
        if let Some(next) = self.nodes.front() {
            prefetch(next.node().as_ptr());
        }
        // SAFETY: the node is this pool's and has no hold, and every read that saw it has ended.
        Some(unsafe { self.pool.recycle(node) })
    }

    /// Gives back the memory that a burst of garbage has left.
    pub(crate) fn shrink(&mut self) {
        if self.is_empty() {
            self.nodes.shrink_to(64);
            self.batches.shrink_to(8);
            self.pool.free_spare();
        }
    }

    /// Returns whether there are unreachable nodes now.
    #[cold]
    fn refill(&mut self, safe: u64) -> bool {
        self.promote(safe);
        while self.unreachable.len == 0 && self.next_stamp < safe {
            self.drain_cleared_table();
            self.promote(safe);
        }
        self.unreachable.len > 0
    }

    /// Counts the batches below `safe` as unreachable, up to the first with a cleared table.
    fn promote(&mut self, safe: u64) {
        while let Some(batch) = self.batches.front_mut().filter(|batch| batch.stamp < safe) {
            self.unreachable += core::mem::take(&mut batch.nodes);
            if matches!(batch.remains, Some(Remains::Cleared(_))) {
                break;
            }
            self.batches.pop_front();
        }
        self.next_stamp = self.batches.front().map_or(u64::MAX, |batch| batch.stamp);
        debug_assert!(self.unreachable.len + self.unreported.len <= self.nodes.len() as u64);
    }

    /// Takes some nodes from the first batch's table, which no reader can see.
    fn drain_cleared_table(&mut self) {
        let remains = &mut self.batches[0].remains;
        let Some(Remains::Cleared(cleared)) = remains else { return };
        for _ in 0..DRAIN_STEP {
            let Some(node) = cleared.0.next() else {
                *remains = None;
                return;
            };
            if let Some(node) = node.unless_held() {
                self.unreachable += Amount { len: 1, weight: node.node().weight() };
                self.nodes.push_front(node);
            }
        }
    }
}

impl<K, V> Drop for Limbo<K, V> {
    fn drop(&mut self) {
        // Cleared tables drop their keys and values, whose memory is the pool's.
        self.batches.clear();
        if needs_drop::<(K, V)>() {
            for node in self.nodes.drain(..) {
                // SAFETY: a limbo is dropped with its cache, when no read is left.
                contain_panic(|| unsafe { node.drop_contents() });
            }
        }
    }
}

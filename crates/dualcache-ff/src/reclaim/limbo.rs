//! One shard's garbage, on its way from the table to the next write or to the daemon.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::mem::{needs_drop, replace, take};

use super::epochs::{Amount, Epochs, Limits};
use crate::entry::node::{NodeMeta, OwnedNode};
use crate::entry::pool::Pool;
use crate::entry::simd::prefetch;
use crate::policy::Queues;
use crate::sync::context::contain_panic;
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
    nodes: Vec<OwnedNode<K, V>>,
    weight: u64,
    remains: Option<Remains<K, V>>,
}

/// It is always used with its own cache's [`Epochs`], and given only its own shard's nodes.
#[repr(C)]
pub(crate) struct Limbo<K, V> {
    unreported: Vec<OwnedNode<K, V>>,
    unreported_weight: u64,
    /// How much may gather before it is reported.
    batch: Amount,
    /// The batch that is being used up. No reader can see these nodes.
    unreachable: Vec<OwnedNode<K, V>>,
    /// That of the first batch, so that a write can tell cheaply whether it has become unreachable.
    next_stamp: u64,
    pool: Pool<K, V>,
    /// What `unreachable` weighed at first.
    unreachable_weight: u64,
    /// Oldest first.
    batches: VecDeque<Batch<K, V>>,
    /// The memory of a batch that has been used up.
    empty: Vec<OwnedNode<K, V>>,
}

impl<K, V> Limbo<K, V> {
    pub(crate) fn new() -> Self {
        Self {
            unreported: Vec::new(),
            unreported_weight: 0,
            batch: Amount::default(),
            unreachable: Vec::new(),
            next_stamp: u64::MAX,
            pool: Pool::new(),
            unreachable_weight: 0,
            batches: VecDeque::new(),
            empty: Vec::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        let reported: usize = self.batches.iter().map(|batch| batch.nodes.len()).sum();
        self.unreported.len() + reported + self.unreachable.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.unreported.is_empty() && self.batches.is_empty() && self.unreachable.is_empty()
    }

    pub(crate) fn has_remains(&self) -> bool {
        self.batches.iter().any(|batch| batch.remains.is_some())
    }

    /// Makes a node, in the memory of the one that was taken last if it fits.
    #[inline(always)]
    pub(crate) fn make(&mut self, meta: &NodeMeta, key: K, value: V) -> OwnedNode<K, V> {
        self.pool.make(meta, key, value)
    }

    /// Takes a node that has no hold. Returns whether it is time to [`report`](Self::report).
    #[inline]
    pub(crate) fn push(&mut self, node: OwnedNode<K, V>, weight: u64) -> bool {
        debug_assert_eq!(node.node().weight(), weight);
        self.unreported.push(node);
        self.unreported_weight += weight;
        let len = self.unreported.len() as u64;
        Amount { len, weight: self.unreported_weight }.reaches(self.batch)
    }

    /// Stamps the latest nodes, and the table's `remains` if it has just been replaced. Returns
    /// whether there is work for a writer: an epoch to end, or a surplus to drop.
    pub(crate) fn report<T: Default + Send + Sync>(
        &mut self,
        epochs: &Epochs<T>,
        limits: &Limits,
        remains: Option<Remains<K, V>>,
    ) -> bool {
        let len = self.unreported.len() as u64;
        if len == 0 && remains.is_none() {
            return false;
        }
        let weight = take(&mut self.unreported_weight);
        let is_urgent = match &remains {
            Some(Remains::Rebuilt(buckets)) => buckets.len() >= LARGE_TABLE,
            Some(Remains::Cleared(_)) => true,
            // A few heavy values in each shard would add up.
            None => weight >= limits.epoch.weight && weight > len,
        };
        let (stamp, is_due) = epochs.report(Amount { len: len.max(1), weight }, is_urgent, limits);
        let nodes = replace(&mut self.unreported, take(&mut self.empty));
        self.unreported.reserve(nodes.len());
        self.batches.push_back(Batch { stamp, nodes, weight, remains });
        self.next_stamp = self.next_stamp.min(stamp);
        self.batch = limits.batch;
        is_due || self.has_surplus(epochs.safe())
    }

    /// Whether [`take`](Self::take) may find something.
    #[inline]
    pub(crate) fn has_unreachable<T: Default + Send + Sync>(&self, epochs: &Epochs<T>) -> bool {
        !self.unreachable.is_empty() || self.next_stamp < epochs.safe()
    }

    /// Whether it has more unreachable garbage than writes should be left to use up. No reader can
    /// see stamps below `safe`.
    pub(crate) fn has_surplus(&self, safe: u64) -> bool {
        let mut spare = Amount::default();
        if !self.unreachable.is_empty() {
            spare += Amount { len: self.unreachable.len() as u64, weight: self.unreachable_weight };
        }
        let limit = self.batch.times(SPARE_BATCHES);
        for batch in self.batches.iter().take_while(|batch| batch.stamp < safe) {
            spare += Amount { len: batch.nodes.len() as u64, weight: batch.weight };
            if spare.reaches(limit) || matches!(batch.remains, Some(Remains::Rebuilt(_))) {
                return true;
            }
        }
        spare.len > 0 && spare.reaches(limit)
    }

    /// The key and the value of an unreachable node, for the caller to drop outside the lock.
    #[inline(always)]
    pub(crate) fn take<T: Default + Send + Sync>(&mut self, epochs: &Epochs<T>) -> Option<(K, V)> {
        if self.unreachable.is_empty() {
            self.refill(epochs.safe());
        }
        let node = self.unreachable.pop()?;
        if let [.., after_next, next] = &self.unreachable[..] {
            next.node().prefetch_contents();
            prefetch(after_next.node().as_ptr());
        }
        // SAFETY: the node is this pool's and has no hold, and every read that saw it has ended.
        Some(unsafe { self.pool.recycle(node) })
    }

    /// Gives back the memory that a burst of garbage has left.
    pub(crate) fn shrink(&mut self) {
        if self.is_empty() {
            self.batches.shrink_to(8);
            self.pool.free_spare();
        }
    }

    /// Finds more unreachable nodes, if the batches below `safe` have any.
    #[cold]
    fn refill(&mut self, safe: u64) {
        while self.unreachable.is_empty()
            && let Some(batch) = self.batches.front_mut().filter(|batch| batch.stamp < safe)
        {
            self.unreachable_weight = take(&mut batch.weight);
            if !batch.nodes.is_empty() {
                self.empty = replace(&mut self.unreachable, take(&mut batch.nodes));
            }
            if let Some(Remains::Cleared(cleared)) = &mut batch.remains {
                let (drain, _) = &mut **cleared;
                self.unreachable.extend(drain.take(DRAIN_STEP).filter_map(OwnedNode::unless_held));
                if !drain.is_empty() {
                    continue;
                }
            }
            self.batches.pop_front();
        }
        self.next_stamp = self.batches.front().map_or(u64::MAX, |batch| batch.stamp);
    }
}

impl<K, V> Drop for Limbo<K, V> {
    fn drop(&mut self) {
        if !needs_drop::<(K, V)>() {
            return;
        }
        // Cleared tables drop their keys and values here too, while the pool still has the memory.
        let reported = self.batches.drain(..).flat_map(|batch| batch.nodes);
        for node in reported.chain(self.unreported.drain(..)).chain(self.unreachable.drain(..)) {
            // SAFETY: a limbo is dropped with its cache, when no read is left.
            contain_panic(|| unsafe { node.drop_contents() });
        }
    }
}

//! One shard's garbage, on its way from the table to the next insert or to the allocator.

use alloc::collections::VecDeque;

use super::epochs::{Amount, Epochs, Limits};
use crate::context::contain_panic;
use crate::node::{Retired, Traits};
use crate::sync::prefetch;
use crate::table::Buckets;

/// Old buckets of this many lines are worth a seal of their own.
const LARGE_TABLE: usize = 256;

/// Garbage with one stamp.
struct Run<K, V> {
    stamp: u64,
    nodes: usize,
    _buckets: Option<Buckets<K, V>>,
}

/// A node that no reader can see. Dropping this drops its key and value.
pub(crate) struct Unreachable<K, V>(Option<Retired<K, V>>);

impl<K, V> Drop for Unreachable<K, V> {
    fn drop(&mut self) {
        // SAFETY: `Limbo` makes this only once every read that could see the node has ended.
        self.0.take().into_iter().for_each(|node| unsafe { node.free() });
    }
}

/// It is always used with its own cache's [`Epochs`], and given only nodes that have no hold.
#[repr(C)]
pub(crate) struct Limbo<K, V> {
    /// Oldest first: those that are unreachable, those of each run, and those not yet reported.
    nodes: VecDeque<Retired<K, V>>,
    unreachable: usize,
    /// That of the first run.
    next_stamp: u64,
    unreported: Amount,
    step: Amount,
    runs: VecDeque<Run<K, V>>,
}

impl<K, V> Limbo<K, V> {
    pub(crate) fn new() -> Self {
        let (nodes, runs, nothing) = (VecDeque::new(), VecDeque::new(), Amount::default());
        Self {
            nodes,
            unreachable: 0,
            next_stamp: u64::MAX,
            unreported: nothing,
            step: nothing,
            runs,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.nodes.is_empty() && self.runs.is_empty()
    }

    /// Returns whether it is time to [`report`](Self::report).
    #[inline(always)]
    pub(crate) fn push(&mut self, node: Retired<K, V>) -> bool {
        self.unreported.add(Amount { len: 1, weight: node.node().weight() });
        self.nodes.push_back(node);
        self.unreported.reaches(self.step)
    }

    /// Stamps the latest nodes, and `buckets` if the table has just been rebuilt.
    pub(crate) fn report(
        &mut self,
        epochs: &Epochs,
        limits: &Limits,
        buckets: Option<Buckets<K, V>>,
    ) {
        let mut amount = core::mem::take(&mut self.unreported);
        let nodes = amount.len as usize;
        amount.len += u64::from(buckets.is_some());
        if amount.len == 0 {
            return;
        }
        let is_large = buckets.as_ref().is_some_and(|buckets| buckets.len() >= LARGE_TABLE);
        let stamp = epochs.report(amount, is_large, limits);
        match self.runs.back_mut() {
            Some(run) if run.stamp == stamp && buckets.is_none() => run.nodes += nodes,
            _ => self.runs.push_back(Run { stamp, nodes, _buckets: buckets }),
        }
        (self.step, self.next_stamp) = (limits.step, self.next_stamp.min(stamp));
    }

    /// Returns how many nodes are unreachable.
    #[inline(always)]
    pub(crate) fn ripen(&mut self, epochs: &Epochs) -> usize {
        let safe = epochs.safe();
        if self.next_stamp < safe {
            self.end_runs(safe);
        }
        self.unreachable
    }

    #[cold]
    fn end_runs(&mut self, safe: u64) {
        while let Some(run) = self.runs.pop_front_if(|run| run.stamp < safe) {
            self.unreachable += run.nodes;
        }
        self.next_stamp = self.runs.front().map_or(u64::MAX, |run| run.stamp);
    }

    /// Whether it has more unreachable nodes than inserts will use.
    #[inline(always)]
    pub(crate) fn has_surplus(&self) -> bool {
        self.unreachable > Limits::spares(Retired::<K, V>::IS_PLAIN)
    }

    /// Makes a node, in an unreachable one's memory if that takes no user code.
    #[inline(always)]
    pub(crate) fn make(&mut self, traits: &Traits, key: K, value: V) -> Retired<K, V> {
        let spare = if Retired::<K, V>::IS_PLAIN { self.pop() } else { None };
        // SAFETY: the spare is unreachable, and plain.
        unsafe { Retired::new(traits, key, value, spare) }
    }

    pub(crate) fn take(&mut self) -> Option<Unreachable<K, V>> {
        let node = self.pop()?;
        // `clear` can leave room for the whole shard.
        if self.nodes.capacity() > 4 * self.nodes.len() + 1024 {
            self.nodes.shrink_to(2 * self.nodes.len());
        }
        Some(Unreachable(Some(node)))
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Retired<K, V>> {
        self.unreachable = self.unreachable.checked_sub(1)?;
        let node = self.nodes.pop_front();
        self.nodes.front().inspect(|next| prefetch(next.node().as_ptr()));
        node
    }
}

impl<K, V> Drop for Limbo<K, V> {
    fn drop(&mut self) {
        // A limbo is dropped with its cache, when no read is left.
        for node in self.nodes.drain(..) {
            contain_panic(|| drop(Unreachable(Some(node))));
        }
    }
}

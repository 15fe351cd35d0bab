//! One shard's garbage, on its way from the table to the next insert or to the allocator.

use alloc::alloc::{Layout, alloc, handle_alloc_error};
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::ptr::NonNull;

use super::epochs::{Amount, Epochs, Limits};
use super::pool::Pool;
use crate::context::contain_panic;
use crate::node::{Retired, Traits};
use crate::simd::prefetch;
use crate::table::Buckets;

/// Old buckets of this many lines are worth a seal of their own.
const LARGE_TABLE: usize = 256;
/// A shard keeps about this many nodes that own nothing for its next inserts.
const MOST_SPARES: usize = 8192;

/// Garbage with one stamp.
struct Run<K, V> {
    stamp: u64,
    nodes: Vec<Retired<K, V>>,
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
    unreported: Vec<Retired<K, V>>,
    unreported_weight: u64,
    /// How much may gather before it is reported.
    step: Amount,
    /// Unreachable, and being used up.
    spares: Vec<Retired<K, V>>,
    /// That of the first run, so that a write can tell cheaply whether any has become unreachable.
    next_stamp: u64,
    /// The nodes of all the runs.
    waiting: usize,
    /// Oldest first.
    runs: VecDeque<Run<K, V>>,
    pool: Pool,
}

impl<K, V> Limbo<K, V> {
    pub(crate) fn new() -> Self {
        let (unreported, unreported_weight, step, spares, runs, pool) = Default::default();
        Self {
            unreported,
            unreported_weight,
            step,
            spares,
            next_stamp: u64::MAX,
            waiting: 0,
            runs,
            pool,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.unreported.is_empty() && self.spares.is_empty() && self.runs.is_empty()
    }

    /// Returns whether it is time to [`report`](Self::report).
    #[inline(always)]
    pub(crate) fn push(&mut self, node: Retired<K, V>, weight: u64) -> bool {
        self.unreported.push(node);
        self.unreported_weight += weight;
        Amount { len: self.unreported.len() as u64, weight: self.unreported_weight }
            .reaches(self.step)
    }

    /// Stamps the latest nodes, and `buckets` if the table has just been rebuilt.
    pub(crate) fn report(
        &mut self,
        epochs: &Epochs,
        limits: &Limits,
        buckets: Option<Buckets<K, V>>,
    ) {
        let len = self.unreported.len() as u64 + u64::from(buckets.is_some());
        if len == 0 {
            return;
        }
        let amount = Amount { len, weight: core::mem::take(&mut self.unreported_weight) };
        let is_large = buckets.as_ref().is_some_and(|buckets| buckets.len() >= LARGE_TABLE);
        let stamp = epochs.report(amount, is_large, limits);
        let next = Vec::with_capacity(self.unreported.len());
        let nodes = core::mem::replace(&mut self.unreported, next);
        self.waiting += nodes.len();
        self.runs.push_back(Run { stamp, nodes, _buckets: buckets });
        (self.step, self.next_stamp) = (limits.step, self.next_stamp.min(stamp));
    }

    /// Whether it has unreachable nodes that inserts will not use, or any at all if `even_spares`.
    #[inline(always)]
    pub(crate) fn has_surplus(&self, epochs: &Epochs, even_spares: bool) -> bool {
        let is_kept = Retired::<K, V>::IS_PLAIN && !even_spares && self.waiting <= MOST_SPARES;
        !is_kept && (!self.spares.is_empty() || self.next_stamp < epochs.safe())
    }

    /// Makes a node, in an unreachable one's memory if that takes no user code.
    #[inline(always)]
    pub(crate) fn make(
        &mut self,
        epochs: &Epochs,
        traits: &Traits,
        key: K,
        value: V,
    ) -> Retired<K, V> {
        let spare = if Retired::<K, V>::IS_PLAIN { self.pop(epochs) } else { None };
        // SAFETY: the spare is unreachable, and plain.
        unsafe {
            Retired::new(traits, key, value, spare, |layout, spare| self.allocate(layout, spare))
        }
    }

    /// `misfit` is unreachable.
    #[inline(never)]
    fn allocate(&mut self, layout: Layout, misfit: Option<Retired<K, V>>) -> NonNull<u8> {
        if Retired::<K, V>::IS_PLAIN {
            misfit.into_iter().for_each(|node| self.recycle(node));
            return self.pool.take(layout);
        }
        // SAFETY: a node's header gives its layout a size.
        NonNull::new(unsafe { alloc(layout) }).unwrap_or_else(|| handle_alloc_error(layout))
    }

    /// `node` is plain and unreachable.
    fn recycle(&mut self, node: Retired<K, V>) {
        let (start, layout) = node.memory();
        // SAFETY: this shard's plain nodes come from this pool, and nobody can see this one.
        unsafe { self.pool.give(start, layout) };
    }

    /// Takes an unreachable node, for the caller to drop outside the lock.
    pub(crate) fn take(&mut self, epochs: &Epochs) -> Option<Unreachable<K, V>> {
        let node = self.pop(epochs)?;
        if !Retired::<K, V>::IS_PLAIN {
            return Some(Unreachable(Some(node)));
        }
        self.recycle(node);
        self.pool.trim();
        Some(Unreachable(None))
    }

    #[inline(always)]
    fn pop(&mut self, epochs: &Epochs) -> Option<Retired<K, V>> {
        if self.spares.is_empty() && self.next_stamp < epochs.safe() {
            self.refill(epochs.safe());
        }
        let node = self.spares.pop();
        if let Some(next) = self.spares.last() {
            prefetch(next.node().as_ptr());
        }
        node
    }

    #[cold]
    fn refill(&mut self, safe: u64) {
        while self.spares.is_empty()
            && let Some(run) = self.runs.pop_front_if(|run| run.stamp < safe)
        {
            self.waiting -= run.nodes.len();
            self.spares = run.nodes;
        }
        self.next_stamp = self.runs.front().map_or(u64::MAX, |run| run.stamp);
    }
}

impl<K, V> Drop for Limbo<K, V> {
    fn drop(&mut self) {
        // A limbo is dropped with its cache, when no read is left.
        let runs = self.runs.iter_mut().map(|run| &mut run.nodes);
        for nodes in runs.chain([&mut self.unreported, &mut self.spares]) {
            nodes.drain(..).for_each(|node| _ = contain_panic(|| drop(Unreachable(Some(node)))));
        }
    }
}

//! One shard under its lock: every change to its table, policy and garbage.
//!
//! The only user code that runs here is a key's `Eq`, and that runs before anything changes.

use alloc::boxed::Box;

use cache_metrics::Cause;

use super::bookmarks::{PinId, Walk};
use super::claims::Claims;
use super::events::Events;
use super::shared::{Delivery, Shared};
use super::state::{Gauges, OfferRun, Quota, Shard, State};
use crate::entry::hash::ShortHash;
use crate::entry::node::{NodeId, NodeMeta, NodeRef, OwnedNode, Place};
use crate::entry::time::Time;
use crate::policy::Queues;
use crate::reclaim::{EpochGuard, Limbo, Remains};
use crate::sync::MutexGuard;
use crate::table::{Slot, Table};

/// The buckets that expiry looks at before it lets other writers in.
const EXPIRY_STEP: usize = 64;

/// A locked shard. Its slots stay true until it is dropped, or takes in a new key.
pub(crate) struct ShardGuard<'a, K, V> {
    state: MutexGuard<'a, State<K, V>>,
    pub(super) shard: &'a Shard<K, V>,
    pub(super) shared: &'a Shared<K, V>,
}

impl<K, V> Drop for ShardGuard<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.state.has_shrunk {
            self.state.tidy(self.shard, self.shared);
        }
    }
}

impl<'a, K, V> ShardGuard<'a, K, V> {
    #[inline]
    pub(super) fn lock(shared: &'a Shared<K, V>, shard: &'a Shard<K, V>) -> Self {
        Self { state: shard.state.lock(), shard, shared }
    }

    pub(crate) fn gauges(&self) -> &'a Gauges {
        &self.shard.gauges
    }

    pub(crate) fn table(&self) -> &Table<K, V> {
        &self.state.table
    }

    pub(crate) fn queues(&self) -> &Queues {
        &self.state.queues
    }

    pub(crate) fn claims(&self) -> &Claims<K, V> {
        &self.state.claims
    }

    pub(crate) fn claims_mut(&mut self) -> &mut Claims<K, V> {
        &mut self.state.claims
    }

    pub(crate) fn events(&mut self) -> &mut Events<K, V> {
        &mut self.state.events
    }

    pub(crate) fn limbo(&mut self) -> &mut Limbo<K, V> {
        &mut self.state.limbo
    }

    pub(crate) fn offers(&mut self) -> &mut OfferRun {
        &mut self.state.offers
    }

    #[inline(always)]
    pub(crate) fn find(&self, hash: ShortHash, is_key: impl Fn(&K) -> bool) -> Option<Slot> {
        self.table().find(hash, |node| is_key(node.key()))
    }

    pub(crate) fn find_node(&self, hash: ShortHash, id: NodeId) -> Option<Slot> {
        self.table().find(hash, |node| node.id() == id)
    }

    /// The entry in `slot`, for as long as a read that the caller has begun in this cache.
    pub(crate) fn node_for<'g>(&self, slot: Slot, _: &'g EpochGuard<'_>) -> NodeRef<'g, K, V>
    where
        'a: 'g,
    {
        // SAFETY: the node is in the table during the read, so the guard keeps it.
        unsafe { NodeRef::new(self.table().node(slot).as_ptr()) }.expect("a node is not null")
    }

    /// Gets the credit for a write to the key in `slot`, or to a new key: from the budget, or by
    /// evicting within the shard's quota. Returns false if it takes more than that.
    #[inline(always)]
    pub(crate) fn make_room(&mut self, slot: Option<Slot>, meta: &NodeMeta) -> bool {
        let old = slot.map(|slot| self.table().node(slot));
        let need = meta.weight().saturating_sub(old.map_or(0, NodeRef::weight));
        let keep = old.map(NodeRef::id);
        let budget = &self.shared.budget;
        if self.state.credit.draw(need, budget) {
            return slot.is_some() || !self.table().is_at_limit();
        }

        let quota = &mut self.state.quota;
        if quota.turns == 0 || need > quota.most_weight.into() {
            return false;
        }
        quota.turns -= 1;
        if budget.has_loans() || self.shared.may_have_expired(meta.now) {
            return false;
        }
        while self.gauges().evictable() > self.state.quota.least_len.into() {
            let State { table, queues, .. } = &mut *self.state;
            let Some(victim) = queues.victim(table, keep) else { break };
            let (slot, weight) = (victim.slot, victim.weight);
            self.unlink(slot, weight, false, meta.now, Cause::Size);
            self.state.credit.deposit(weight);
            if self.state.credit.covers(need) {
                return true;
            }
        }
        self.state.has_shrunk = true;
        false
    }

    /// Gets the credit for a new key, if that takes no eviction.
    pub(crate) fn draw(&mut self, weight: u64) -> bool {
        self.state.credit.draw(weight, &self.shared.budget)
    }

    /// Like [`draw`](Self::draw), a little beyond the capacity if need be.
    pub(crate) fn overdraw(&mut self, weight: u64) -> bool {
        self.state.credit.overdraw(weight, &self.shared.budget)
    }

    /// Takes weight that the caller has reserved.
    pub(crate) fn deposit_credit(&mut self, weight: u64) {
        self.state.credit.deposit(weight);
    }

    /// The caller is left with that much weight reserved.
    pub(crate) fn withdraw_credit(&mut self) -> u64 {
        self.state.credit.withdraw()
    }

    pub(crate) fn set_quota(&mut self, quota: Quota, most_credit: u64) {
        let State { table, queues, credit, .. } = &mut *self.state;
        if quota.turns > 0 {
            queues.size_history(table.len());
        }
        credit.set_most(most_credit);
        self.state.quota = quota;
    }

    /// Gives a key its value, out of the shard's credit. `slot` is the key's, if it has one.
    #[inline(always)]
    pub(crate) fn put(&mut self, slot: Option<Slot>, meta: &NodeMeta, key: K, value: V) {
        let node = self.make(meta, key, value);
        match slot {
            None => self.admit(node, meta),
            Some(slot) => {
                let old = self.table().node(slot);
                let cause = cause_at(meta.now, old, Cause::Replaced);
                if cause == Cause::Expired && old.is_pinned() {
                    self.state.end_pins(slot, self.shard, self.shared);
                }
                let (old, old_weight) = self.replace(slot, node, meta, 1);
                self.depart(old, old_weight, cause);
            }
        }
    }

    /// Gives the entry in `slot` a new node for the same value and weight, and tells nobody.
    pub(crate) fn put_copy(&mut self, slot: Slot, meta: &NodeMeta, key: K, value: V) {
        let node = self.make(meta, key, value);
        let (old, old_weight) = self.replace(slot, node, meta, 0);
        self.retire(old, old_weight);
    }

    /// Removes the key's entry, and sees off a value that is not to be kept as if it had been.
    /// Then it unlocks.
    #[cold]
    pub(crate) fn reject(
        mut self,
        slot: Option<Slot>,
        meta: NodeMeta,
        key: K,
        value: V,
        cause: Cause,
    ) {
        if let Some(slot) = slot {
            self.remove(slot, meta.now, Cause::Replaced);
        }
        let node = self.make(&meta, key, value);
        self.depart(node, meta.weight(), cause);
    }

    /// Removes the entry in `slot`, and gives its room back to the budget.
    pub(crate) fn remove(&mut self, slot: Slot, now: Time, cause: Cause) {
        let State { table, queues, bookmarks, .. } = &mut *self.state;
        let node = table.node(slot);
        let weight = node.weight();
        let is_queued = node.place() != Place::Parked;
        queues.reweigh(node.place(), weight, 0);
        if node.is_pinned() {
            bookmarks.forget(node.hash(), slot);
            self.shared.budget.repin(weight, 0);
            self.gauges().pinned.subtract(1);
        }
        self.unlink(slot, weight, is_queued, now, cause);
        self.shared.budget.release(weight);
        self.state.has_shrunk = true;
    }

    /// Evicts an entry other than `keep`, and leaves the caller with its weight reserved. If
    /// `gently`, only one that has had no hit.
    pub(crate) fn evict(&mut self, keep: Option<NodeId>, gently: bool, now: Time) -> Option<u64> {
        let State { table, queues, .. } = &mut *self.state;
        queues.size_history(table.len());
        let victim =
            if gently { queues.cold_victim(table, keep) } else { queues.victim(table, keep) }?;
        let (slot, weight) = (victim.slot, victim.weight);
        self.unlink(slot, weight, false, now, Cause::Size);
        self.state.has_shrunk = true;
        Some(weight)
    }

    /// Removes some expired entries, and stops early once `is_enough`. Returns whether there may
    /// be more.
    pub(crate) fn expire(&mut self, now: Time, is_enough: impl Fn() -> bool) -> bool {
        for _ in 0..EXPIRY_STEP {
            if self.table().earliest() > now || is_enough() {
                break;
            }
            let bucket = self.table().earliest_bucket();
            while let Some(slot) = self.table().expired_in(bucket, now) {
                self.remove(slot, now, Cause::Expired);
            }
            self.state.table.reset_timer(bucket);
        }
        self.table().earliest() <= now
    }

    /// The first deadline, or an earlier time if making sure of it would take long.
    pub(crate) fn first_deadline(&mut self) -> Time {
        self.state.table.refine_earliest(16 * EXPIRY_STEP)
    }

    /// Removes every entry at once, with no eviction event. The old table becomes garbage whole.
    pub(crate) fn clear(&mut self) {
        debug_assert!(self.shared.delivery == Delivery::None);
        let gauges = self.gauges();
        if gauges.len.get() == 0 {
            return;
        }
        let State { table, queues, bookmarks, .. } = &mut *self.state;
        let pinned = bookmarks.clear().map(|slot| table.node(slot).weight());
        self.shared.budget.repin(pinned.sum(), 0);
        self.shared.index.forget_all();
        let remains = Remains::Cleared(Box::new((table.drain(), queues.take())));
        self.state.replace_table(remains, self.shard, self.shared);

        gauges.departures[Cause::Explicit as usize].add(gauges.len.get());
        self.shared.budget.release(gauges.weight.get());
        for gauge in [&gauges.len, &gauges.weight, &gauges.pinned] {
            gauge.set(0);
        }
        self.state.quota = Quota::default();
    }

    pub(crate) fn sample(&mut self, count: usize, f: impl FnMut(NodeRef<'_, K, V>)) {
        let State { table, queues, .. } = &mut *self.state;
        queues.sample(table, count, f);
    }

    pub(crate) fn pin(&mut self, slot: Slot) -> PinId {
        let State { table, bookmarks, .. } = &mut *self.state;
        let node = table.node(slot);
        if !node.is_pinned() {
            node.set_pinned(true);
            self.shared.budget.repin(0, node.weight());
            self.shard.gauges.pinned.add(1);
        }
        bookmarks.pin(node.hash(), slot)
    }

    /// Returns the weight that has become evictable.
    pub(crate) fn unpin(&mut self, id: PinId) -> u64 {
        let Some(slot) = self.state.bookmarks.unpin(id) else { return 0 };
        self.state.end_pins(slot, self.shard, self.shared);
        self.table().node(slot).weight()
    }

    pub(crate) fn walk(&mut self) -> Walk {
        let entries = self.table().entries().map(|(slot, node)| (node.hash(), slot)).collect();
        self.state.bookmarks.walk(entries)
    }

    /// Stamps the garbage that is too little to have been reported.
    #[inline]
    pub(crate) fn report_garbage(&mut self) {
        self.state.report(self.shard, self.shared);
    }

    /// Whether writers have turned all of its garbage over since the daemon last asked.
    pub(crate) fn is_busy(&mut self) -> bool {
        let departures = self.gauges().departures.iter().map(|gauge| gauge.get()).sum();
        let recent = departures - core::mem::replace(&mut self.state.departures_seen, departures);
        recent > 2 * self.state.limbo.len() as u64 + 16 && !self.state.limbo.has_remains()
    }

    /// The daemon's last look in a tick. The next change raises its signal.
    pub(crate) fn watch(&mut self) {
        self.state.is_watched = true;
        self.state.claims.shrink();
        self.state.limbo.shrink();
    }

    #[inline(always)]
    fn make(&mut self, meta: &NodeMeta, key: K, value: V) -> OwnedNode<K, V> {
        self.note_change();
        if meta.deadline() != Time::NEVER {
            self.shared.note_deadline(meta.deadline());
        }
        self.state.limbo.make(meta, key, value)
    }

    #[inline(always)]
    fn admit(&mut self, node: OwnedNode<K, V>, meta: &NodeMeta) {
        if self.table().is_crowded() {
            self.state.rebuild(self.shard, self.shared);
        }
        let budget = &self.shared.budget;
        let gauges = self.gauges();
        let State { table, queues, credit, .. } = &mut *self.state;
        credit.spend(meta.weight(), budget);
        let slot = table.link(node, meta.hash.short(), meta.deadline());
        queues.admit(table, slot, meta.weight(), || budget.share());
        gauges.len.set(table.len() as u64);
        gauges.weight.add(meta.weight());
        gauges.admitted.add(1);
    }

    /// Puts `node` in the place of the entry in `slot`. Returns that entry's node, and its weight.
    #[inline(always)]
    fn replace(
        &mut self,
        slot: Slot,
        node: OwnedNode<K, V>,
        meta: &NodeMeta,
        hits: u8,
    ) -> (OwnedNode<K, V>, u64) {
        let budget = &self.shared.budget;
        let gauges = self.gauges();
        let State { table, queues, credit, .. } = &mut *self.state;
        let old = table.node(slot);
        let old_weight = old.weight();
        node.node().inherit(old, hits);
        if old_weight != meta.weight() {
            queues.reweigh(old.place(), old_weight, meta.weight());
            gauges.weight.set(gauges.weight.get() - old_weight + meta.weight());
            if old.is_pinned() {
                budget.repin(old_weight, meta.weight());
            }
            credit.deposit(old_weight);
            credit.spend(meta.weight(), budget);
        }
        self.shared.index.forget(old);
        (table.swap(slot, node, meta.deadline()), old_weight)
    }

    #[inline(always)]
    fn unlink(&mut self, slot: Slot, weight: u64, is_queued: bool, now: Time, cause: Cause) {
        let index = &self.shared.index;
        let node = self.state.table.unlink(slot, is_queued, |node| index.forget(node));
        self.gauges().len.set(self.table().len() as u64);
        self.gauges().weight.subtract(weight);
        let cause = cause_at(now, node.node(), cause);
        self.depart(node, weight, cause);
    }

    #[inline(always)]
    fn depart(&mut self, node: OwnedNode<K, V>, weight: u64, cause: Cause) {
        self.gauges().departures[cause as usize].add(1);
        if self.shared.delivery != Delivery::None {
            self.state.post(node.node(), cause, self.shard, self.shared);
        }
        self.retire(node, weight);
    }

    /// Whether the listener has fallen behind in this shard.
    pub(crate) fn is_backed_up(&self) -> bool {
        self.state.events.is_backed_up(&self.shared.budget)
    }

    /// Leaves a node that is in no table to the last of its holds, or else to the limbo.
    #[inline(always)]
    pub(super) fn retire(&mut self, node: OwnedNode<K, V>, weight: u64) {
        if let Some(node) = node.unless_held()
            && self.state.limbo.push(node, weight)
        {
            self.report_garbage();
        }
    }

    /// For any change that may give the daemon work.
    #[inline]
    pub(super) fn note_change(&mut self) {
        self.state.note_change(self.shared);
    }
}

/// An entry that had already expired left for that reason, whatever removes it.
#[inline]
fn cause_at<K, V>(now: Time, node: NodeRef<'_, K, V>, otherwise: Cause) -> Cause {
    if now != Time::START && node.deadline() <= now { Cause::Expired } else { otherwise }
}

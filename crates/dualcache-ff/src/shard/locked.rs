//! One shard under its lock: every change to its table, policy and garbage.
//!
//! The only user code that runs here is a key's `Eq`, and that runs before anything changes.

use cache_metrics::Cause;

use super::bookmarks::{PinId, Walk};
use super::budget::Bulk;
use super::cell::{Cell, Gauges, State};
use super::claims::Claims;
use super::common::{Audience, Chores, Common};
use super::notices::Notices;
use crate::context::LoadId;
use crate::flight::Landing;
use crate::hash::ShortHash;
use crate::node::{Hold, NodeRef, Place, Retired, Traits};
use crate::reclaim::Unreachable;
use crate::simd::prefetch;
use crate::sync::MutexGuard;
use crate::table::{Buckets, Slot, Table};
use crate::time::Time;

/// A writer tells the listener itself once a shard has this many notices.
const MOST_NOTICES: usize = 128;
/// `offer` takes this many new keys, over all shards, before the daemon or another write must come.
const MOST_OFFERS: usize = 8192;
/// The buckets that expiry looks at before it lets other writers in.
const EXPIRY_STEP: usize = 64;

type Garbage<K, V, const N: usize> = [Option<Unreachable<K, V>>; N];

/// A locked shard. Whoever has changed an entry leaves by [`unlock`](Self::unlock).
pub(crate) struct Shard<'a, K, V> {
    state: MutexGuard<'a, State<K, V>>,
    pub(super) cell: &'a Cell<K, V>,
    pub(super) common: &'a Common<K, V>,
}

impl<'a, K, V> Shard<'a, K, V> {
    #[inline(always)]
    pub(super) fn lock(common: &'a Common<K, V>, cell: &'a Cell<K, V>) -> Self {
        Self { state: cell.state.lock(), cell, common }
    }

    #[inline(always)]
    pub(crate) fn unlock(mut self) -> Chores {
        let has_chores = core::mem::take(&mut self.state.has_chores);
        let chores = Chores(u64::from(has_chores) << self.cell.number);
        self.leave();
        chores
    }

    /// Unlocks, and leaves the chores to the next writer.
    #[inline(always)]
    pub(crate) fn leave(mut self) {
        let (is_watched, common) = (core::mem::take(&mut self.state.is_watched), self.common);
        drop(self);
        if is_watched {
            common.signal.raise();
        }
    }

    #[inline(always)]
    pub(crate) fn table(&self) -> &Table<K, V> {
        &self.state.table
    }

    #[inline(always)]
    pub(crate) fn gauges(&self) -> &'a Gauges {
        &self.cell.gauges
    }

    #[inline(always)]
    pub(crate) fn claims(&self) -> &Claims<K, V> {
        &self.state.claims
    }

    #[inline(always)]
    pub(crate) fn claims_mut(&mut self) -> &mut Claims<K, V> {
        &mut self.state.claims
    }

    /// Names the telling of a lane's notices in the graph of who waits for whom.
    pub(crate) fn lane_id(&self, hash: ShortHash) -> LoadId {
        match self.common.audience {
            // One task tells them all in turn, so to wait for one lane is to wait for every other.
            #[cfg(feature = "std")]
            Audience::Task => {
                LoadId { place: core::ptr::from_ref(self.common).addr(), serial: u64::MAX }
            }
            _ => LoadId { place: core::ptr::from_ref(self.cell).addr(), serial: hash.0.into() },
        }
    }

    /// Notes that `node` has been changed or removed, for the computes that have seen it.
    pub(crate) fn supersede_computes_of(&mut self, node: NodeRef<'_, K, V>) {
        self.state.claims.supersede_computes(|_, seen| seen == node.as_ptr().addr());
    }

    /// Supersedes the computes that have seen a value that has since left.
    pub(crate) fn supersede_computes_of_departed(&mut self) {
        let State { table, claims, .. } = &mut *self.state;
        claims.supersede_computes(|hash, seen| {
            table.find(hash, |it| it.as_ptr().addr() == seen).is_none()
        });
    }

    pub(crate) fn notices(&mut self) -> &mut Notices<K, V> {
        &mut self.state.notices
    }

    #[inline(always)]
    pub(crate) fn find(&self, hash: ShortHash, is_key: impl Fn(&K) -> bool) -> Option<Slot> {
        self.table().find(hash, |node| is_key(node.key()))
    }

    /// Asks for the lines that an eviction will write, which another core may have had last.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        let start = core::ptr::from_ref(&self.state.policy).cast::<u8>();
        (0..5).for_each(|line| prefetch(start.wrapping_add(64 * line)));
    }

    /// Gives a key its value, whose weight the caller has taken from the budget. `found` is its slot.
    #[inline(always)]
    pub(crate) fn put(
        &mut self,
        found: Option<Slot>,
        traits: &Traits,
        key: K,
        value: V,
        now: Time,
    ) {
        match found {
            None => self.admit(traits, key, value),
            Some(slot) => {
                let cause = cause_at(now, self.table().node(slot), Cause::Replaced);
                if cause == Cause::Expired && self.table().node(slot).is_pinned() {
                    self.end_pins(slot);
                }
                self.replace(slot, traits, key, value, Some(cause));
            }
        }
    }

    #[inline(always)]
    fn admit(&mut self, traits: &Traits, key: K, value: V) {
        if self.table().is_crowded() {
            self.rebuild();
        }
        let (weight, common) = (traits.weight.into(), self.common);
        let node = self.make(traits, key, value);
        let State { table, policy, offers, .. } = &mut *self.state;
        let slot = table.link(node, traits.hash, traits.deadline());
        policy.admit(table, slot, weight, || common.share());
        *offers = 0;
        self.gauges().evictable.increment();
        self.gauges().admitted.increment();
    }

    /// Whether the daemon has kept up with `offer`.
    pub(crate) fn takes_offers(&self) -> bool {
        (self.state.offers as usize) < MOST_OFFERS / self.common.shards
    }

    /// Adds a new key for `offer`. Returns whether the daemon should hurry.
    pub(crate) fn admit_offer(&mut self, traits: &Traits, key: K, value: V) -> bool {
        let offers = self.state.offers + 1;
        self.admit(traits, key, value);
        self.state.offers = offers;
        offers as usize > MOST_OFFERS / self.common.shards / 4
    }

    /// Gives the entry in `slot` a new node. With no `cause` it is the same value, and nobody is told.
    #[inline(always)]
    pub(crate) fn replace(
        &mut self,
        slot: Slot,
        traits: &Traits,
        key: K,
        value: V,
        cause: Option<Cause>,
    ) {
        let node = self.make(traits, key, value);
        let State { table, policy, .. } = &mut *self.state;
        let (old, weight) = (table.node(slot), u64::from(traits.weight));
        node.node().inherit(old, cause.is_some().into());
        let old_weight = old.weight();
        if old_weight != weight {
            policy.reweigh(old.place(), old_weight, weight);
            if old.is_pinned() {
                self.common.budget.repin(old_weight, weight);
            }
        }
        if let Some(tiers) = &self.common.tiers {
            tiers.demote(old);
        }
        let old = table.swap(slot, node, traits.deadline());
        match cause {
            Some(cause) => self.depart(old, old_weight, cause),
            None => self.retire(old, old_weight),
        }
    }

    /// Sees off a value that is not to be kept, as if it had been.
    #[cold]
    pub(crate) fn reject(&mut self, traits: &Traits, key: K, value: V, cause: Cause) {
        let node = self.make(traits, key, value);
        self.depart(node, traits.weight.into(), cause);
    }

    /// Removes the entry in `slot`, for a caller that then [`tidy`](Self::tidy)s.
    pub(crate) fn remove(&mut self, slot: Slot, now: Time, cause: Cause) {
        let State { table, policy, bookmarks, .. } = &mut *self.state;
        let node = table.node(slot);
        let (weight, is_queued) = (node.weight(), node.place() != Place::Parked);
        policy.reweigh(node.place(), weight, 0);
        if node.is_pinned() {
            bookmarks.forget(node.hash(), slot);
            self.common.budget.repin(weight, 0);
            self.gauges().evictable.increment();
        }
        self.unlink(slot, weight, is_queued, now, cause);
        self.note_surplus();
        self.common.budget.release(Bulk::one(weight));
    }

    /// Evicts an entry, and leaves its room to the caller. It may find none where [`evict`](Self::evict)
    /// would.
    #[inline(always)]
    pub(crate) fn evict_one(&mut self, now: Time) -> Option<Bulk> {
        let State { table, policy, .. } = &mut *self.state;
        let (victim, weight) = policy.victim(table)?;
        self.unlink(victim, weight, false, now, Cause::Size);
        Some(Bulk::one(weight))
    }

    /// Evicts an entry other than `spare`, and leaves its room to the caller. If `gently`, only one
    /// that has had no hit.
    pub(crate) fn evict(&mut self, spare: Option<Slot>, gently: bool, now: Time) -> Option<Bulk> {
        let State { table, policy, .. } = &mut *self.state;
        policy.size_history(table.len());
        let spare = spare.filter(|&slot| !table.node(slot).is_pinned());
        spare.inspect(|&slot| table.node(slot).set_pinned(true));
        let victim = if gently { policy.cold_victim(table) } else { policy.victim(table) };
        if let Some(slot) = spare {
            table.node(slot).set_pinned(false);
            policy.unpark(slot, table.node(slot));
        }
        let (victim, weight) = victim?;
        self.unlink(victim, weight, false, now, Cause::Size);
        Some(Bulk::one(weight))
    }

    /// Removes some expired entries. Returns whether there may be more.
    pub(crate) fn expire(&mut self, now: Time) -> bool {
        for _ in 0..EXPIRY_STEP {
            if self.table().earliest() > now {
                break;
            }
            let bucket = self.table().earliest_bucket();
            let is_due =
                |(slot, node): (_, NodeRef<'_, K, V>)| (node.deadline() <= now).then_some(slot);
            while let Some(slot) = { self.table().entries_of(bucket).find_map(is_due) } {
                self.remove(slot, now, Cause::Expired);
            }
            self.state.table.reset_timer(bucket);
        }
        self.tidy();
        self.table().earliest() <= now
    }

    /// The first deadline, or an earlier time if making sure of it would take long.
    pub(crate) fn first_deadline(&mut self) -> Time {
        let table = &mut self.state.table;
        for _ in 0..16 * EXPIRY_STEP {
            let bound = table.earliest();
            if bound == Time::NEVER {
                break;
            }
            table.reset_timer(table.earliest_bucket());
            if table.earliest() == bound {
                break;
            }
        }
        table.earliest()
    }

    /// Clears up after removals. Slots may change.
    pub(crate) fn tidy(&mut self) {
        let State { table, policy, .. } = &mut *self.state;
        if table.is_sparse() {
            self.rebuild();
        } else if table.tombstones() > table.len() / 8 {
            policy.sweep(table);
        }
    }

    pub(crate) fn sample(&mut self, count: usize, f: impl FnMut(NodeRef<'_, K, V>)) {
        let State { table, policy, .. } = &mut *self.state;
        policy.sample(table, count, f);
    }

    pub(crate) fn promote(&self, tier: usize, hash: ShortHash) {
        let slot = self.table().find(hash, |node| node.hash() == hash);
        if let (Some(slot), Some(tiers)) = (slot, &self.common.tiers) {
            tiers.promote(tier, self.table().node(slot));
        }
    }

    pub(crate) fn pin(&mut self, slot: Slot) -> PinId {
        let State { table, bookmarks, .. } = &mut *self.state;
        let node = table.node(slot);
        if !node.is_pinned() {
            node.set_pinned(true);
            self.common.budget.repin(0, node.weight());
            self.cell.gauges.evictable.add(u64::MAX);
        }
        bookmarks.pin(node.hash(), slot)
    }

    pub(crate) fn unpin(&mut self, id: PinId) {
        if let Some(slot) = self.state.bookmarks.unpin(id) {
            self.end_pins(slot);
        }
    }

    /// Makes the pinned entry in `slot` evictable. Any guards that it still has no longer count.
    #[cold]
    fn end_pins(&mut self, slot: Slot) {
        let State { table, policy, bookmarks, .. } = &mut *self.state;
        let node = table.node(slot);
        bookmarks.forget(node.hash(), slot);
        node.set_pinned(false);
        policy.unpark(slot, node);
        self.common.budget.repin(node.weight(), 0);
        self.gauges().evictable.increment();
    }

    pub(crate) fn walk(&mut self) -> Walk {
        let entries = self.table().entries().map(|(slot, node)| (node.hash(), slot)).collect();
        self.state.bookmarks.walk(entries)
    }

    pub(super) fn hold_node(&mut self, slot: Slot) -> Hold<K, V> {
        // SAFETY: this is the lock, and the node is in the table.
        unsafe { self.table().node(slot).hold() }
    }

    /// Ends a hold, and the telling of its notice if `lane` is given. Returns whether that made
    /// garbage, and what to drop outside the lock.
    ///
    /// # Safety
    /// The hold is on one of this shard's nodes.
    pub(super) unsafe fn release(
        &mut self,
        hold: Hold<K, V>,
        lane: Option<ShortHash>,
    ) -> (bool, Option<Landing<()>>) {
        // SAFETY: this is the node's lock.
        let is_garbage = unsafe { hold.release() }
            .map(|node| {
                let weight = node.node().weight();
                self.retire(node, weight)
            })
            .is_some();
        (is_garbage, lane.and_then(|lane| self.state.notices.finish(lane)))
    }

    /// Stamps the garbage that is too little to have been reported.
    pub(crate) fn report_garbage(&mut self) {
        self.report(None);
    }

    /// Takes up to `N` unreachable nodes, and a number to give to [`end_drop`](Self::end_drop).
    /// Unless `all`, it leaves what inserts can use.
    pub(crate) fn begin_drop<const N: usize>(
        &mut self,
        all: bool,
    ) -> Option<(u64, Garbage<K, V, N>)> {
        let State { limbo, drops, next_drop, .. } = &mut *self.state;
        if !limbo.has_surplus(&self.common.epochs, all) {
            return None;
        }
        *next_drop += 1;
        drops.push(*next_drop);
        Some((*next_drop, core::array::from_fn(|_| limbo.take(&self.common.epochs))))
    }

    pub(crate) fn end_drop(&mut self, number: u64) {
        self.state.drops.retain(|&other| other != number);
    }

    /// The numbers of the first drop that has not ended, and of the last that has begun.
    pub(crate) fn drops(&self) -> (Option<u64>, u64) {
        (self.state.drops.first().copied(), self.state.next_drop)
    }

    /// The daemon's last look in a tick. Returns whether any garbage is left.
    pub(crate) fn watch(&mut self) -> bool {
        (self.state.is_watched, self.state.offers) = (true, 0);
        self.state.claims.shrink();
        !self.state.limbo.is_empty()
    }

    #[inline(always)]
    fn make(&mut self, traits: &Traits, key: K, value: V) -> Retired<K, V> {
        self.common.note_deadline(traits.deadline());
        self.note_surplus();
        self.state.limbo.make(&self.common.epochs, traits, key, value)
    }

    #[inline(always)]
    fn note_surplus(&mut self) {
        if self.state.limbo.has_surplus(&self.common.epochs, false) {
            self.state.has_chores = true;
        }
    }

    #[inline(always)]
    fn unlink(&mut self, slot: Slot, weight: u64, is_queued: bool, now: Time, cause: Cause) {
        if let Some(tiers) = &self.common.tiers {
            tiers.demote(self.table().node(slot));
        }
        let node = self.state.table.unlink(slot, is_queued);
        let cause = cause_at(now, node.node(), cause);
        self.gauges().evictable.add(u64::MAX);
        self.depart(node, weight, cause);
    }

    #[inline(always)]
    fn depart(&mut self, node: Retired<K, V>, weight: u64, cause: Cause) {
        self.gauges().departures[cause as usize].increment();
        if self.common.audience != Audience::Nobody {
            self.post(&node, cause);
        }
        self.retire(node, weight);
    }

    #[inline(never)]
    fn post(&mut self, node: &Retired<K, V>, cause: Cause) {
        let (node, notices) = (node.node(), &mut self.state.notices);
        // SAFETY: this is the lock, and the node is not in limbo yet.
        notices.push(node.hash(), unsafe { node.hold() }, cause);
        let backlog = notices.backlog() as u64;
        // Heavy values must not pile up as high as light ones.
        let is_heavy = self.common.budget.is_weighted()
            && backlog * node.weight() > (self.common.share() / 8).max(MOST_NOTICES as u64);
        self.state.has_chores |= match self.common.audience {
            #[cfg(feature = "std")]
            Audience::Task => true,
            Audience::Headless if cause == Cause::Size => true,
            _ => backlog >= MOST_NOTICES as u64 || (is_heavy && backlog > 8),
        };
    }

    #[inline(always)]
    fn retire(&mut self, node: Retired<K, V>, weight: u64) {
        if let Some(node) = node.unless_held()
            && self.state.limbo.push(node, weight)
        {
            self.report(None);
        }
    }

    #[cold]
    fn report(&mut self, buckets: Option<Buckets<K, V>>) {
        let epochs = &self.common.epochs;
        self.state.limbo.report(epochs, &self.common.limits(), buckets);
        self.state.has_chores |= epochs.is_due();
    }

    #[cold]
    fn rebuild(&mut self) {
        let (common, State { table, policy, bookmarks, .. }) = (self.common, &mut *self.state);
        let share = if common.budget.is_weighted() { u64::MAX } else { common.share() };
        let (old, moves) = table.rebuild(share.try_into().unwrap_or(usize::MAX));
        policy.follow(&moves);
        bookmarks.follow(&moves);
        common.directory.publish(self.cell.number, common.shards, table.buckets());
        self.report(Some(old));
    }
}

/// An entry that had already expired left for that reason, whatever removes it.
#[inline(always)]
fn cause_at<K, V>(now: Time, node: NodeRef<'_, K, V>, otherwise: Cause) -> Cause {
    if now != Time::START && node.deadline() <= now { Cause::Expired } else { otherwise }
}

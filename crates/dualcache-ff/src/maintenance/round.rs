//! One round: hits, journals, expiry and eviction, in that order.
//!
//! The policy hears of writes late, so an entry that it names may have gone. Ids make that safe: the
//! policy gives an id back only once it has heard of the entry's end.

use alloc::vec::Vec;

use cache_metrics::Cause;

use super::election::Election;
use crate::expiry::{Time, Timers};
use crate::hash::KeyHash;
use crate::id::Id;
use crate::index::{Change, Retired};
use crate::policy::Policy;
use crate::reclaim::{Bag, Reader};
use crate::store::{Store, cause_at};

/// The most entries that an ordinary round expires or evicts in one go, which bounds how long it
/// keeps a lock.
const STEP: usize = 2048;

#[derive(Clone, Copy)]
pub(super) struct Plan<'a> {
    pub(super) now: Time,
    /// Weight to leave free.
    pub(super) room: u64,
    /// A thread whose part-filled batch to take.
    pub(super) helper: Option<&'a Reader>,
    /// Whether the helper has just published a write, which must outlast this round.
    pub(super) after_write: bool,
    /// Whether to take every thread's batch.
    pub(super) flush: bool,
    pub(super) expire_at_most: usize,
}

impl Plan<'_> {
    pub(super) fn at(now: Time) -> Self {
        Self { now, room: 0, helper: None, after_write: false, flush: false, expire_at_most: STEP }
    }
}

/// What is waiting for the next time that a shard is locked.
#[derive(Clone, Default)]
struct Errands {
    victims: Vec<(Id, KeyHash)>,
    free_ids: Vec<Id>,
}

pub(super) struct Maintainer {
    policy: Policy,
    timers: Timers,
    election: Election,
    errands: Vec<Errands>,
    /// The entry that the policy last heard was written.
    newest: Id,
    changes: Vec<Change>,
    /// This round's departures, if there is a listener to tell. Otherwise they go into `garbage`.
    departed: Vec<(Retired, Cause)>,
    garbage: Bag,
}

impl Maintainer {
    pub(super) fn new(shards: usize, tier_slots: [usize; 2]) -> Self {
        Self {
            policy: Policy::default(),
            timers: Timers::default(),
            election: Election::new(tier_slots),
            errands: alloc::vec![Errands::default(); shards],
            newest: Id::default(),
            changes: Vec::new(),
            departed: Vec::new(),
            garbage: Bag::default(),
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        self.timers.first().map(|(deadline, _)| deadline)
    }

    /// Returns whether it left anything for disposal to do.
    pub(super) fn round<K, V>(&mut self, store: &Store<K, V>, plan: Plan<'_>) -> bool {
        self.policy.set_capacity(store.budget.capacity());
        self.apply_journals(store);
        self.apply_hits(store, plan);
        self.expire(store, plan);
        self.evict(store, plan);
        for (id, saturated) in self.policy.saturated.drain(..) {
            store.saturation.set(id, saturated);
        }
        for id in self.policy.freed.drain(..) {
            self.errands[store.index.shard_of(id)].free_ids.push(id);
        }
        self.policy.freed.shrink_to(STEP);
        self.policy.saturated.shrink_to(STEP);
        self.hand_over(store)
    }

    /// The last round, which only gathers the garbage.
    pub(super) fn close<K, V>(&mut self, store: &Store<K, V>) {
        self.apply_journals(store);
        self.hand_over(store);
    }

    fn hand_over<K, V>(&mut self, store: &Store<K, V>) -> bool {
        if self.departed.is_empty() && self.garbage.is_empty() {
            return false;
        }
        store.maintenance.disposal.lock().add(&mut self.departed, &mut self.garbage, &store.budget)
    }

    fn apply_hits<K, V>(&mut self, store: &Store<K, V>, plan: Plan<'_>) {
        store.hits.drain(|hit| {
            if !hit.is_vote() {
                self.policy.hit(hit.id());
            } else if let Some(hash) = self.policy.hash_of(hit.id()) {
                self.election.vote(&store.index, hit.id(), hash);
            }
        });
        let mut flush = |reader: &Reader| reader.batch.take().for_each(|id| self.policy.hit(id));
        if plan.flush {
            store.readers.for_each(flush);
        } else if let Some(helper) = plan.helper {
            flush(helper);
        }
    }

    fn apply_journals<K, V>(&mut self, store: &Store<K, V>) {
        let mut changes = core::mem::take(&mut self.changes);
        for number in store.index.take_dirty() {
            let mut shard = store.index.lock_shard(number);
            shard.take_journal(&mut changes);
            shard.recycle(&mut self.errands[number].free_ids);
            drop(shard);
            for change in &changes {
                match *change {
                    Change::Admitted { id, hash, .. } => self.policy.prefetch(id, Some(hash)),
                    Change::Replaced { id, .. } => self.policy.prefetch(id, None),
                    _ => {}
                }
            }
            changes.drain(..).for_each(|change| self.apply(store, change));
        }
        self.changes = changes;
    }

    #[inline]
    fn apply<K, V>(&mut self, store: &Store<K, V>, change: Change) {
        match change {
            Change::Admitted { id, hash, weight, deadline } => {
                self.newest = id;
                store.saturation.admit(id);
                self.policy.admit(id, hash, weight);
                self.timers.set(id, deadline);
            }
            Change::Replaced { id, weight, deadline, old, cause } => {
                // The entry may have been evicted or have expired since.
                if self.policy.hash_of(id).is_some() {
                    self.newest = id;
                    self.policy.update(id, weight);
                    self.timers.set(id, deadline);
                }
                self.depart(store, old, cause);
            }
            Change::Removed { id, old, cause } => {
                self.policy.remove(id);
                self.timers.set(id, Time::NEVER);
                self.depart(store, old, cause);
            }
            Change::Rejected { node, cause } => self.depart(store, node, cause),
            Change::Resized(table) => self.garbage.push_table(table),
        }
    }

    fn expire<K, V>(&mut self, store: &Store<K, V>, plan: Plan<'_>) {
        for _ in 0..plan.expire_at_most {
            let Some((_, id)) = self.timers.first().filter(|&(due, _)| due <= plan.now) else {
                return;
            };
            let mut shard = store.index.lock_shard(store.index.shard_of(id));
            let found = self.policy.hash_of(id).and_then(|hash| shard.find_id(hash, id));
            // A read or an overwrite may have moved the deadline.
            let mut deadline = found.as_ref().map_or(Time::NEVER, |f| shard.node(f).deadline());
            if let Some(found) = found.filter(|_| deadline <= plan.now) {
                let node = shard.unlink(found);
                store.budget.release(1, store.index.retired(&node).weight().into());
                drop(shard);
                self.policy.remove(id);
                self.depart(store, node, Cause::Expired);
                deadline = Time::NEVER;
            }
            self.timers.set(id, deadline);
        }
    }

    /// A shard's latest write goes last, so that a writer can read what it has just written. That
    /// does not apply when the round is making room for a later write.
    fn evict<K, V>(&mut self, store: &Store<K, V>, plan: Plan<'_>) {
        let mut spared = Vec::new();
        let mut reserved = plan.room;
        loop {
            let victims = core::iter::from_fn(|| self.policy.next_victim(reserved)).take(STEP);
            let mut shards = 0_u64;
            for (id, hash) in victims {
                let number = store.index.shard_of(id);
                self.errands[number].victims.push((id, hash));
                shards |= 1 << number;
            }
            if shards == 0 {
                break;
            }
            while shards != 0 {
                let spared = (plan.room == 0).then_some(&mut spared);
                self.evict_from(store, shards.trailing_zeros() as usize, plan.now, spared);
                shards &= shards - 1;
            }
            reserved =
                plan.room + spared.iter().map(|&(id, _)| self.policy.weight_of(id)).sum::<u64>();
        }
        spared.sort_by_key(|&(id, _)| id == self.newest);
        for (id, hash) in spared {
            if reserved > self.policy.capacity() && !plan.after_write {
                reserved -= self.policy.weight_of(id);
                let number = store.index.shard_of(id);
                self.errands[number].victims.push((id, hash));
                self.evict_from(store, number, plan.now, None);
            } else {
                self.policy.spare(id);
            }
        }
    }

    fn evict_from<K, V>(
        &mut self,
        store: &Store<K, V>,
        number: usize,
        now: Time,
        mut spared: Option<&mut Vec<(Id, KeyHash)>>,
    ) {
        let mut victims = core::mem::take(&mut self.errands[number].victims);
        let mut shard = store.index.lock_shard(number);
        shard.prefetch(victims.iter().map(|&(_, hash)| hash));
        let mut weight = 0;
        victims.retain(|&(id, hash)| {
            // If it has been removed, the journal will say so.
            let Some(found) = shard.find_id(hash, id) else { return false };
            if let Some(spared) = spared.as_mut().filter(|_| shard.is_latest(id)) {
                spared.push((id, hash));
                return false;
            }
            weight += u64::from(shard.node(&found).weight());
            let cause = cause_at(now, shard.node(&found).deadline(), Cause::Size);
            self.depart(store, shard.unlink(found), cause);
            true
        });
        store.budget.release(victims.len(), weight);
        drop(shard);
        for (id, _) in victims.drain(..) {
            self.policy.evict(id);
            self.timers.set(id, Time::NEVER);
        }
        self.errands[number].victims = victims;
    }

    #[inline]
    fn depart<K, V>(&mut self, store: &Store<K, V>, node: Retired, cause: Cause) {
        store.maintenance.counts.departures[cause as usize].increment();
        if store.maintenance.listener.is_some() {
            self.departed.push((node, cause));
        } else {
            // Without a weigher there is no need to touch the node.
            let weight =
                if store.budget.is_weighted() { store.index.retired(&node).weight() } else { 1 };
            self.garbage.push(node, weight);
        }
    }
}

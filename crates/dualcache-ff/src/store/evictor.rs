//! Finds room among all the shards, and tells a shard when it may evict on its own.
//!
//! Expired entries go first, wherever they are. A hash spreads entries evenly whatever they weigh,
//! so a shard with far fewer than its part takes room from the one with the most. Now and then a
//! shard also takes room from one that admits far fewer new keys for its size, which is how the
//! capacity follows keys that a poor hash sends to a few shards.

use alloc::vec::Vec;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use super::admission::MANY;
use crate::entry::node::{NodeId, NodeMeta};
use crate::entry::time::Time;
use crate::shard::{Gauges, Quota, ShardGuard, Shards};
use crate::sync::{Backoff, Mutex};
use crate::table::Slot;

/// A shard compares itself with the others after evicting for this many writes.
const REVIEW_PERIOD: u32 = 64;
/// With fewer entries than this for each shard, one hand goes round them all.
const SPARSE: u64 = 8;
/// The most entries that are evicted for one visit to a shard.
const LONGEST_VISIT: u64 = 256;
/// A weighted shard may keep this part of its share as credit.
const CREDIT_DIVISOR: u64 = 32;

/// What a shard's last review saw.
#[derive(Clone, Copy, Default)]
struct Review {
    rival: usize,
    own_admitted: u64,
    rival_admitted: u64,
}

#[derive(Default)]
pub(super) struct Balance {
    /// By shard, from the first review on.
    reviews: Mutex<Vec<Review>>,
    hand: AtomicUsize,
    /// Two threads that trimmed at once would each evict for the same excess.
    trimming: Mutex<()>,
}

/// One search for room. What it has evicted stays reserved until the write uses it, so that other
/// writers cannot starve a heavy entry.
pub(super) struct Evictor<'a, K, V> {
    shards: &'a Shards<K, V>,
    balance: &'a Balance,
    now: Time,
    credit: u64,
    /// What the writer's own shard is to be given.
    quota: Option<Quota>,
    gentle_turns: u64,
    backoff: Backoff,
}

impl<'a, K, V> Evictor<'a, K, V> {
    pub(super) fn new(shards: &'a Shards<K, V>, balance: &'a Balance, now: Time) -> Self {
        let backoff = Backoff::default();
        Self { shards, balance, now, credit: 0, quota: None, gentle_turns: 0, backoff }
    }

    /// Like the shard's own `make_room`, with what has been found so far.
    pub(super) fn make_room(
        &mut self,
        shard: &mut ShardGuard<'_, K, V>,
        slot: Option<Slot>,
        meta: &NodeMeta,
    ) -> bool {
        if let Some(quota) = self.quota.take() {
            let budget = &self.shards.shared.budget;
            let keeps_credit = budget.is_weighted() && quota.turns > 0;
            shard.set_quota(quota, if keeps_credit { budget.share() / CREDIT_DIVISOR } else { 0 });
        }
        shard.deposit_credit(core::mem::take(&mut self.credit));
        let has_room = shard.make_room(slot, meta);
        if !has_room {
            self.credit = shard.withdraw_credit();
        }
        has_room
    }

    /// Takes a step towards `need` weight for a write to shard `own`, without evicting `keep`.
    pub(super) fn find_room(&mut self, own: usize, need: u64, keep: Option<NodeId>) {
        let shared = &self.shards.shared;
        if shared.budget.has_loans() {
            return self.shards.collect_credit();
        }
        if shared.may_have_expired(self.now) {
            return self.expire(own, need);
        }

        let shards = self.shards.count();
        let entries = self.shards.sum(Gauges::evictable);
        let is_sparse = shards > 1 && entries < SPARSE * shards as u64;
        let quota = if is_sparse { Quota::default() } else { self.quota(entries) };
        self.quota = Some(quota);
        if !is_sparse {
            self.review(own);
        }

        // Readers can raise frequencies as fast as the hand lowers them, so it gives up in the end.
        self.gentle_turns += 1;
        let gently = is_sparse && self.gentle_turns <= 5 * entries;
        let is_fair =
            self.evictable(own) > quota.least_len.into() && need <= quota.most_weight.into();
        let from = if gently {
            self.next_in_turn()
        } else if is_fair {
            Some(own)
        } else {
            self.richest(own)
        };
        let has_evicted = from.is_some_and(|from| self.evict(from, keep, gently, need));
        if !has_evicted && !gently && self.lacks(need) {
            // The room may be other shards' credit, or in the hands of writers that wait for ours.
            shared.budget.release(core::mem::take(&mut self.credit));
            self.shards.collect_credit();
            self.backoff.snooze();
        }
    }

    /// What lets a shard evict until it has three quarters of its part of the `entries`.
    fn quota(&self, entries: u64) -> Quota {
        let shards = self.shards.count() as u64;
        let budget = &self.shards.shared.budget;
        let mean_weight = match budget.is_weighted() {
            true => budget.reserved() / self.shards.sum(|gauges| gauges.len.get()).max(1),
            false => 1,
        };
        let most_weight = mean_weight.saturating_mul(MANY).min(budget.unpinned(0));
        let least_len =
            if shards == 1 { 0 } else { (entries * 3).saturating_sub(1) / (shards * 4) };
        Quota {
            turns: REVIEW_PERIOD,
            most_weight: most_weight.try_into().unwrap_or(u32::MAX),
            least_len: least_len.try_into().unwrap_or(u32::MAX),
        }
    }

    /// As the store's `trim`.
    pub(super) fn trim(&mut self, more: u64, most: u64, mut between: impl FnMut()) {
        let shared = &self.shards.shared;
        self.shards.collect_credit();
        let mut evicted = 0;
        while evicted < most && self.lacks(more) {
            let alone = self.balance.trimming.lock();
            if shared.may_have_expired(self.now) {
                self.expire(0, more);
            } else if let Some(from) = self.richest(0) {
                self.evict(from, None, false, more);
                evicted += self.credit;
                shared.budget.release(core::mem::take(&mut self.credit));
            } else {
                return;
            }
            drop(alone);
            between();
        }
    }

    /// Removes expired entries, from shard `first` on, until `need` weight fits or none is left.
    pub(super) fn expire(&mut self, first: usize, need: u64) {
        let mut first_deadline = Time::NEVER;
        for number in (first..self.shards.count()).chain(0..first) {
            loop {
                let mut shard = self.shards.lock_number(number);
                let has_more = shard.expire(self.now, || !self.lacks(need));
                if !self.lacks(need) {
                    return;
                }
                if !has_more {
                    first_deadline = first_deadline.min(shard.table().earliest());
                    break;
                }
            }
        }
        self.shards.shared.set_first_deadline(first_deadline);
    }

    /// Evicts from a shard until `need` weight fits, but at most an eighth of its entries. Returns
    /// whether it has evicted any.
    fn evict(&mut self, from: usize, keep: Option<NodeId>, gently: bool, need: u64) -> bool {
        let mut shard = self.shards.lock_number(from);
        let before = self.credit;
        for _ in 0..(shard.gauges().evictable() / 8).clamp(1, LONGEST_VISIT) {
            if !self.lacks(need) {
                break;
            }
            let Some(weight) = shard.evict(keep, gently, self.now) else { break };
            self.credit += weight;
        }
        self.credit > before
    }

    /// Takes room from one other shard if that has admitted far fewer new keys for its size.
    fn review(&mut self, own: usize) {
        let admitted = |number| self.shards.gauges(number).admitted.get();
        let mut reviews = self.balance.reviews.lock();
        reviews.resize(self.shards.count(), Review::default());
        let Review { rival, own_admitted, rival_admitted } = reviews[own];
        let own_new = admitted(own).saturating_sub(own_admitted);
        if own_new < REVIEW_PERIOD.into() {
            return;
        }
        let rival_new = admitted(rival).saturating_sub(rival_admitted);
        let next = (rival + 1) % self.shards.count();
        reviews[own] =
            Review { rival: next, own_admitted: admitted(own), rival_admitted: admitted(next) };
        drop(reviews);

        let pressure = |new: u64, others: usize| new.saturating_mul(self.evictable(others));
        if rival != own && pressure(rival_new, own) < pressure(own_new, rival) / 2 {
            self.evict(rival, None, false, u64::MAX);
        }
    }

    /// Whether `need` weight is more than it has and the budget has free. An excess over the
    /// capacity is not a writer's to evict, so only a need of 0 counts it.
    fn lacks(&self, need: u64) -> bool {
        let budget = &self.shards.shared.budget;
        match need {
            0 => budget.excess(0) > self.credit,
            need => budget.free().saturating_add(self.credit) < need,
        }
    }

    fn evictable(&self, number: usize) -> u64 {
        self.shards.gauges(number).evictable()
    }

    /// A tie goes against `own`, whose one entry may be the one that is being written.
    fn richest(&self, own: usize) -> Option<usize> {
        let numbers = (0..self.shards.count()).filter(|&number| self.evictable(number) > 0);
        numbers.max_by_key(|&number| (self.evictable(number), number != own))
    }

    fn next_in_turn(&self) -> Option<usize> {
        let last = self.balance.hand.load(Relaxed);
        let shards = self.shards.count();
        let mut numbers = (1..=shards).map(|step| (last + step) % shards);
        let next = numbers.find(|&number| self.evictable(number) > 0)?;
        self.balance.hand.store(next, Relaxed);
        Some(next)
    }
}

impl<K, V> Drop for Evictor<'_, K, V> {
    fn drop(&mut self) {
        self.shards.shared.budget.release(self.credit);
    }
}

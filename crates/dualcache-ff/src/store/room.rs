//! Finds room for a write: in its own shard if that is fair, and otherwise in the others.
//!
//! Expired entries go first, wherever they are. A hash spreads entries evenly whatever they weigh,
//! so a shard with far fewer than its part borrows from the one with the most. Now and then a shard
//! also borrows from one that takes in far fewer new keys for its size, which is how the capacity
//! follows keys that a poor hash sends to a few shards.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;

use crate::shard::{Bulk, Chores, Shard, Shards};
use crate::sync::{Backoff, Mutex};
use crate::table::Slot;
use crate::time::Time;

/// A shard compares itself with another after this many new keys.
const REVIEW_PERIOD: u64 = 64;
/// With fewer entries than this for each shard, one hand goes round them all.
const SPARSE: u64 = 8;

/// What a shard's last review saw. It only steers eviction, so races on it are left alone.
#[derive(Default)]
struct Review {
    rival: AtomicUsize,
    own_admitted: AtomicU64,
    rival_admitted: AtomicU64,
}

pub(super) struct Balance {
    reviews: Box<[CachePadded<Review>]>,
    hand: AtomicUsize,
    /// Two threads that trimmed at once would each evict for the same excess.
    pub(super) trimming: Mutex<()>,
}

impl Balance {
    pub(super) fn new(shards: usize) -> Self {
        Self {
            reviews: (0..shards).map(|_| CachePadded::default()).collect(),
            hand: AtomicUsize::new(0),
            trimming: Mutex::new(()),
        }
    }
}

/// Why the writer's own shard has not made room.
#[derive(Clone, Copy)]
pub(super) enum Shortage {
    Expired,
    Review,
    Elsewhere,
}

/// What the writer's own shard is to do next.
#[derive(Clone, Copy, PartialEq)]
enum Turn {
    First,
    Fair,
    Forced,
    Gentle,
}

#[inline(always)]
fn is_poor<K, V>(shard: &Shard<'_, K, V>, shards: usize, entries: u64) -> bool {
    let shards = shards as u64;
    shard.gauges().evictable.get() * shards * 4 < entries * 3 || entries < SPARSE * shards
}

#[inline(always)]
fn is_due_for_review<K, V>(shard: &Shard<'_, K, V>) -> bool {
    shard.gauges().admitted.get().is_multiple_of(REVIEW_PERIOD)
}

/// The usual cases of a new key in a cache with no weigher: it takes free room, or else the room of
/// one entry of its own shard, and the budget does not change. Returns false if the case is another.
#[inline(always)]
pub(super) fn take_turn<K, V>(
    shards: &Shards<K, V>,
    shard: &mut Shard<'_, K, V>,
    now: Time,
) -> bool {
    let (common, entries) = (&shards.common, shards.common.budget.weight());
    let capacity = common.budget.capacity();
    if entries < capacity {
        return !shard.table().is_at_limit()
            && common.budget.exchange(Bulk::default(), Bulk::one(1));
    }
    entries == capacity
        && !common.may_have_expired(now)
        && !is_poor(shard, shards.len(), entries)
        && !is_due_for_review(shard)
        && shard.evict_one(now).is_some()
}

/// One search for room. What it has evicted stays taken from the budget until the write uses it,
/// so that other writers cannot starve a heavy entry.
pub(super) struct Room<'a, K, V> {
    shards: &'a Shards<K, V>,
    credit: Bulk,
    turn: Turn,
    gentle_turns: u64,
    backoff: Backoff,
    pub(super) chores: Chores,
}

impl<'a, K, V> Room<'a, K, V> {
    #[inline(always)]
    pub(super) fn new(shards: &'a Shards<K, V>) -> Self {
        let (credit, backoff, chores) = Default::default();
        Self { shards, credit, turn: Turn::First, gentle_turns: 0, backoff, chores }
    }

    /// Takes `weight` from the budget, in exchange for that of the entry in `found` and of as many
    /// of the shard's others as it has to evict.
    #[inline]
    pub(super) fn take(
        &mut self,
        shard: &mut Shard<'_, K, V>,
        found: Option<Slot>,
        weight: u64,
        now: Time,
    ) -> Result<(), Shortage> {
        let common = &self.shards.common;
        let old =
            found.map_or(Bulk::default(), |slot| Bulk::one(shard.table().node(slot).weight()));
        if weight <= old.weight {
            common.budget.release(Bulk { len: 0, weight: old.weight - weight });
            return Ok(());
        }
        while !common.budget.exchange(self.credit.plus(old), Bulk::one(weight)) {
            if common.may_have_expired(now) {
                return Err(Shortage::Expired);
            }
            let turn = core::mem::replace(&mut self.turn, Turn::Fair);
            if self.shards.len() > 1 && matches!(turn, Turn::First | Turn::Fair) {
                if is_poor(shard, self.shards.len(), self.entries()) {
                    return Err(Shortage::Elsewhere);
                }
                if turn == Turn::First && is_due_for_review(shard) {
                    return Err(Shortage::Review);
                }
            }
            let freed = shard.evict(found, turn == Turn::Gentle, now).ok_or(Shortage::Elsewhere)?;
            self.credit = self.credit.plus(freed);
        }
        self.credit = Bulk::default();
        Ok(())
    }

    /// Does what can be done for shard `own` without its lock, before [`take`](Self::take) is tried
    /// again. `more` is the weight that the write adds.
    #[cold]
    pub(super) fn borrow(
        &mut self,
        balance: &Balance,
        own: usize,
        shortage: Shortage,
        more: u64,
        now: Time,
    ) {
        match shortage {
            Shortage::Expired => self.expire(own, more, now),
            Shortage::Review => self.review(&balance.reviews[own], own, now),
            Shortage::Elsewhere => {
                let shards = self.shards.len();
                self.gentle_turns += 1;
                // Readers can raise ranks as fast as the hand lowers them, so it gives up in the end.
                let is_sparse = shards > 1
                    && self.entries() < SPARSE * shards as u64
                    && self.gentle_turns <= 5 * self.entries();
                let from =
                    if is_sparse { self.next_in_turn(&balance.hand) } else { self.richest(own) };
                let is_stuck = from.is_none_or(|from| from == own && self.evictable(own) <= 1);
                match from {
                    Some(from) if from != own => self.evict(from, is_sparse, more, now),
                    _ => self.turn = if is_sparse { Turn::Gentle } else { Turn::Forced },
                }
                if is_stuck && (0..shards).all(|other| other == own || self.evictable(other) == 0) {
                    // The room may be in other writers' hands, and they may be waiting for ours.
                    self.shards.common.budget.release(core::mem::take(&mut self.credit));
                    self.backoff.snooze();
                }
            }
        }
    }

    /// Evicts until `more` weight would fit, or only pinned entries are left.
    pub(super) fn trim(&mut self, more: u64, now: Time) {
        while self.lacks(more) {
            if self.shards.common.may_have_expired(now) {
                self.expire(0, more, now);
            } else if let Some(from) = self.richest(0) {
                self.evict(from, false, more, now);
                self.shards.common.budget.release(core::mem::take(&mut self.credit));
            } else {
                return;
            }
        }
    }

    /// Removes expired entries, from shard `first` on, until `more` weight fits or none is left.
    #[cold]
    pub(super) fn expire(&mut self, first: usize, more: u64, now: Time) {
        let mut first_deadline = Time::NEVER;
        for number in (first..self.shards.len()).chain(0..first) {
            let mut is_due = true;
            while is_due {
                let mut shard = self.shards.lock_number(number);
                is_due = shard.table().earliest() <= now && shard.expire(now);
                if !is_due {
                    first_deadline = first_deadline.min(shard.table().earliest());
                }
                self.chores |= shard.unlock();
                if !self.lacks(more) {
                    return;
                }
            }
        }
        self.shards.common.set_first_deadline(first_deadline);
    }

    /// Evicts from a shard until `more` weight fits, but at most an eighth of its entries.
    fn evict(&mut self, from: usize, gently: bool, more: u64, now: Time) {
        let mut shard = self.shards.lock_number(from);
        for _ in 0..(shard.gauges().evictable.get() / 8).clamp(1, 256) {
            let Some(freed) = shard.evict(None, gently, now) else { break };
            self.credit = self.credit.plus(freed);
            if !self.lacks(more) {
                break;
            }
        }
        shard.tidy();
        self.chores |= shard.unlock();
    }

    fn review(&mut self, review: &Review, own: usize, now: Time) {
        let admitted = |number| self.shards.gauges(number).admitted.get();
        let rival = review.rival.load(Relaxed);
        let own_new = admitted(own).wrapping_sub(review.own_admitted.load(Relaxed));
        if own_new < REVIEW_PERIOD {
            return;
        }
        let rival_new = admitted(rival).wrapping_sub(review.rival_admitted.load(Relaxed));
        let next = (rival + 1) % self.shards.len();
        review.rival.store(next, Relaxed);
        review.own_admitted.store(admitted(own), Relaxed);
        review.rival_admitted.store(admitted(next), Relaxed);

        let pressure = |new: u64, others: usize| new.saturating_mul(self.evictable(others));
        if rival != own && pressure(rival_new, own) < pressure(own_new, rival) / 2 {
            self.evict(rival, false, u64::MAX, now);
        }
    }

    fn lacks(&self, more: u64) -> bool {
        self.shards.common.budget.excess(more) > self.credit.weight
    }

    #[inline(always)]
    fn entries(&self) -> u64 {
        self.shards.common.budget.len().saturating_sub(self.credit.len)
    }

    fn evictable(&self, number: usize) -> u64 {
        self.shards.gauges(number).evictable.get()
    }

    /// A tie goes against `own`, whose one entry may be the one that is being written.
    fn richest(&self, own: usize) -> Option<usize> {
        let numbers = (0..self.shards.len()).filter(|&number| self.evictable(number) > 0);
        numbers.max_by_key(|&number| (self.evictable(number), number != own))
    }

    fn next_in_turn(&self, hand: &AtomicUsize) -> Option<usize> {
        let (last, shards) = (hand.load(Relaxed), self.shards.len());
        let next =
            (1..=shards).map(|step| (last + step) % shards).find(|&n| self.evictable(n) > 0)?;
        hand.store(next, Relaxed);
        Some(next)
    }
}

impl<K, V> Drop for Room<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        self.shards.common.budget.release(self.credit);
    }
}

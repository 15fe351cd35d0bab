//! One thread's slots of one size class and epoch.
//!
//! Together they form a LIFO stack. Slots that the thread freed lie on top, in `stack`, and what is
//! left of the last refill lies under them, in `fresh`. Keeping the two apart is what tells a hit
//! from a miss.
//!
//! While the stack stands aside, nothing is reused, but slots still move a few slabs at a time:
//! allocations draw on `fresh`, and frees gather in `freed`.

use cache_metrics::Tally;

use super::bypass::{Gate, Reading, Verdict};
use super::counts::{BinCounts, ClassCounts};
use super::policy::Policy;
use super::stack::Stack;
use super::transit::{Inbox, Outbox};
use crate::class::Class;
use crate::epoch::NO_EPOCH;
use crate::epochs::{Arena, ArenaRef};
use crate::error::Refusal;
use crate::pages::{Batch, Owner, ShardId, Slot};

/// How many operations of other epochs a bin turns away before it changes hands. Changing at once
/// would cost a flush and a refill for each operation when epochs take turns in one way.
const PATIENCE: u8 = 32;

/// What a bin's slow paths work with.
pub(super) struct Context<'a> {
    pub(super) arena: &'a Arena,
    pub(super) class: Class,
    pub(super) shard: ShardId,
    pub(super) policy: &'a Policy,
    pub(super) counts: &'a BinCounts,
    pub(super) class_counts: &'a ClassCounts,
}

impl Context<'_> {
    /// Appends from one to `wanted` slots, in at most `slabs` batches, and returns their number.
    #[inline]
    fn take(
        &self,
        epoch: u64,
        wanted: usize,
        mut slabs: usize,
        out: &mut Vec<Batch>,
    ) -> Result<usize, Refusal> {
        let mut taken = 0;
        self.arena.take(epoch, self.class, wanted, self.shard, |batch| {
            (taken, slabs) = (taken + batch.len(), slabs - 1);
            out.push(batch);
            if slabs == 0 { 0 } else { wanted - taken }
        })?;
        Ok(taken)
    }
}

// In this order so that the fast paths touch as few cache lines as they can.
#[derive(Default)]
#[repr(C, align(128))]
pub(super) struct Bin {
    /// The id of the epoch that every slot here belongs to, unless the bin is unbound or parked.
    epoch: u64,
    owner: Owner,
    draining: bool,
    turned_away: u8,
    stack: Stack,
    allocs: Gate,
    frees: Gate,
    fresh: Inbox,
    freed: Outbox,
    /// The count of bypassed frees from which a free in another slab first flushes `freed`.
    flush_at: u64,
    arena: Option<ArenaRef>,
}

impl Bin {
    #[inline]
    pub(super) fn epoch(&self) -> u64 {
        self.epoch
    }

    #[inline]
    pub(super) fn owner(&self) -> Owner {
        self.owner
    }

    /// Follows its arena to another id.
    #[inline]
    pub(super) fn rename(&mut self, epoch: u64) {
        self.epoch = epoch;
    }

    /// Whether it is bound to an epoch that began with another's slabs.
    pub(super) fn is_heir(&self) -> bool {
        self.arena.is_some_and(|arena| arena.get().inherited() > 0)
    }

    /// Serves the allocation if that needs no decision and no shared state.
    #[inline(always)]
    pub(super) fn try_alloc(
        &mut self,
        epoch: u64,
        class: Class,
        counts: &BinCounts,
    ) -> Option<Slot> {
        if self.epoch != epoch {
            return None;
        }
        if let Some(slot) = self.stack.pop() {
            counts.hits.increment();
            return Some(slot);
        }
        if !self.allocs.diverts(counts.allocs_bypassed.get()) {
            return None;
        }
        let slot = self.fresh.pop_current(class)?;
        counts.allocs_bypassed.increment();
        Some(slot)
    }

    /// The same after `try_alloc` has failed, for the cases that are too rare to inline.
    #[inline(always)]
    pub(super) fn try_alloc_fresh(
        &mut self,
        epoch: u64,
        class: Class,
        counts: &BinCounts,
        misses: &Tally,
    ) -> Option<Slot> {
        let is_miss = self.allocs.admits(counts.hits.get()) && self.stack.len() == 0;
        if self.epoch != epoch || !(is_miss || self.allocs.diverts(counts.allocs_bypassed.get())) {
            return None;
        }
        let slot = self.fresh.pop(class)?;
        if is_miss {
            self.allocs.note_miss();
            misses.increment();
        } else {
            counts.allocs_bypassed.increment();
        }
        Some(slot)
    }

    /// Takes a slot of the bin's epoch if that needs no decision and no shared state, and says
    /// whether it did.
    #[inline(always)]
    pub(super) fn try_free(&mut self, slot: Slot, class: Class, counts: &BinCounts) -> bool {
        if self.stack.push(slot) {
            counts.frees_cached.increment();
            return true;
        }
        let bypassed = counts.frees_bypassed.get();
        let taken = self.frees.diverts(bypassed)
            && (self.freed.try_extend(slot, class)
                || (bypassed < self.flush_at && self.freed.try_start(slot, class)));
        if taken {
            counts.frees_bypassed.increment();
        }
        taken
    }

    /// Says whether the bin serves `epoch`, binding it if it is free or has been asked often enough.
    #[inline]
    pub(super) fn engage(&mut self, epoch: u64, cx: &Context<'_>) -> bool {
        if self.epoch == epoch {
            return true;
        }
        if !cx.arena.is_open(epoch) {
            return false;
        }
        if self.arena.is_some() && self.turned_away < PATIENCE {
            self.turned_away += 1;
            return false;
        }
        self.release(cx.class);
        self.arena = cx.arena.bind(epoch);
        if self.arena.is_some() {
            (self.epoch, self.owner) = (epoch, cx.arena.owner());
            self.stack.allow_pushes(0);
        }
        self.arena.is_some()
    }

    /// Allocates from an engaged bin.
    pub(super) fn alloc(&mut self, cx: &Context<'_>) -> Result<Slot, Refusal> {
        let verdict = self.allocs.decide(alloc_reading(cx.counts), cx.policy);
        self.stack.allow_pops(verdict != Verdict::Bypass);
        if verdict == Verdict::Bypass {
            let slot = self.pop_fresh(cx, Self::fetch_slabs)?;
            cx.counts.allocs_bypassed.increment();
            return Ok(slot);
        }
        if verdict == Verdict::Retry {
            self.frees.wake(free_reading(cx.counts), cx.policy);
            self.freed.flush(cx.arena, cx.class);
        }
        if let Some(slot) = self.stack.pop() {
            cx.counts.hits.increment();
            return Ok(slot);
        }
        let slot = self.pop_fresh(cx, Self::refill)?;
        self.allocs.note_miss();
        cx.class_counts.misses.increment();
        Ok(slot)
    }

    /// Frees into an engaged bin.
    pub(super) fn free(&mut self, slot: Slot, cx: &Context<'_>) {
        let verdict = self.frees.decide(free_reading(cx.counts), cx.policy);
        if verdict == Verdict::Retry {
            self.allocs.wake(alloc_reading(cx.counts), cx.policy);
            self.stack.allow_pops(true);
            self.freed.flush(cx.arena, cx.class);
        }
        if verdict != Verdict::Bypass && self.stack.ensure_memory(cx.policy.capacity) {
            self.make_room(cx);
            if self.stack.push(slot) {
                cx.counts.frees_cached.increment();
                return;
            }
        }
        self.stack.allow_pushes(0);
        self.divert(slot, cx);
    }

    /// Returns the frees in transit, and starts the next lot with `slot`.
    fn divert(&mut self, slot: Slot, cx: &Context<'_>) {
        self.freed.flush(cx.arena, cx.class);
        self.freed.reserve(cx.policy.scatter);
        self.freed.add(slot, cx.arena, cx.class);
        cx.counts.frees_bypassed.increment();
        let room = (cx.policy.transit - 1) * cx.class.slots();
        self.flush_at = cx.counts.frees_bypassed.get() + room as u64;
    }

    /// Returns every slot, and unbinds the bin.
    pub(super) fn release(&mut self, class: Class) {
        let Some(arena) = self.arena.take().map(ArenaRef::get) else {
            return;
        };
        while let Some(slot) = self.stack.pop_oldest() {
            self.freed.add(slot, arena, class);
        }
        self.freed.flush(arena, class);
        self.fresh.flush(arena, class);
        (self.epoch, self.owner) = (NO_EPOCH, Owner::default());
        (self.draining, self.turned_away) = (false, 0);
        arena.unbind();
    }

    /// How many slots a bound bin holds.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.stack.len() + self.fresh.len() + self.freed.len()
    }

    /// Pops a slot that was never freed here, after `fetch` if there is none.
    #[inline]
    fn pop_fresh(
        &mut self,
        cx: &Context<'_>,
        fetch: impl FnOnce(&mut Self, &Context<'_>) -> Result<(), Refusal>,
    ) -> Result<Slot, Refusal> {
        if let Some(slot) = self.fresh.pop(cx.class) {
            return Ok(slot);
        }
        fetch(self, cx)?;
        // The new slots count toward the capacity, so the next free has to look at the room again.
        self.stack.allow_pushes(0);
        Ok(self.fresh.pop(cx.class).expect("a fetch gets a slot"))
    }

    /// Fetches a few slabs' worth of slots, or fewer if they are scattered.
    fn fetch_slabs(&mut self, cx: &Context<'_>) -> Result<(), Refusal> {
        let (wanted, slabs) = (cx.policy.transit * cx.class.slots(), cx.policy.refill);
        let fetch = |out: &mut _| cx.take(self.epoch, wanted, slabs, out).map(drop);
        self.fresh.fill(slabs, fetch).unwrap_or(Err(Refusal::OutOfMemory))
    }

    /// Fetches a full refill, or as much of one as the heap will give.
    fn refill(&mut self, cx: &Context<'_>) -> Result<(), Refusal> {
        let refill = cx.policy.refill;
        let fetch = |out: &mut _| {
            let mut wanted = refill - cx.take(self.epoch, refill, refill, out)?;
            while wanted > 0
                && let Ok(taken) = cx.take(self.epoch, wanted, wanted, out)
            {
                wanted -= taken;
            }
            Ok(())
        };
        self.fresh.fill(refill, fetch).unwrap_or(Err(Refusal::OutOfMemory))?;
        self.draining = false;
        cx.class_counts.refills.increment();
        Ok(())
    }

    /// Makes room for one push. From a full stack down to the drain target, each free comes here
    /// and returns a few of the oldest slots.
    fn make_room(&mut self, cx: &Context<'_>) {
        let policy = cx.policy;
        let mut fresh = self.fresh.len();
        let held = self.stack.len() + fresh;
        let excess = held.saturating_sub(policy.drain_target);
        self.draining = (self.draining || held >= policy.capacity) && excess > 0;
        if self.draining {
            self.freed.reserve(policy.scatter);
            for _ in 0..excess.min(policy.dribble) {
                if let Some(slot) = self.fresh.pop(cx.class).or_else(|| self.stack.pop_oldest()) {
                    self.freed.add(slot, cx.arena, cx.class);
                }
            }
            self.freed.flush(cx.arena, cx.class);
            fresh = fresh.saturating_sub(excess.min(policy.dribble));
            cx.class_counts.dribbles.increment();
            self.draining = excess > policy.dribble;
        }
        let room = policy.capacity.saturating_sub(fresh);
        // Each hit lets one more push through, and so makes the window that much longer.
        let pushes = if self.draining { 1 } else { self.frees.left(cx.counts.frees_cached.get()) };
        self.stack.allow_pushes(room.min(self.stack.len().saturating_add(pushes)));
    }
}

fn alloc_reading(counts: &BinCounts) -> Reading {
    Reading {
        served: counts.hits.get(),
        bypassed: counts.allocs_bypassed.get(),
        hits: counts.hits.get(),
    }
}

fn free_reading(counts: &BinCounts) -> Reading {
    Reading {
        served: counts.frees_cached.get(),
        bypassed: counts.frees_bypassed.get(),
        hits: counts.hits.get(),
    }
}

//! One thread's ready slots of one size class and epoch, all from its own heap.
//!
//! Together they form a LIFO stack. Slots that the thread freed lie on top, in `stack`, and what is
//! left of the last refill lies under them, in `fresh`. Keeping the two apart is what tells a hit
//! from a miss.
//!
//! While the stack stands aside, a free sets its bit in the slab's bitmap, and allocations take a
//! whole bitmap at a time.

use super::bypass::{Gate, Reading, Verdict};
use super::counts::{BinCounts, ClassCounts};
use super::fresh::Fresh;
use super::policy::Policy;
use super::stack::Stack;
use crate::arena::{Arena, Held};
use crate::class::Class;
use crate::error::Refusal;
use crate::pages::{Batch, Slot};

/// Fewer slabs than this are likely to be in the processor's cache already.
const PREFETCH_FROM_SLABS: usize = 256;

/// What a bin's slow paths work with.
pub(super) struct Context<'a> {
    pub(super) arena: &'a Arena,
    pub(super) held: Held,
    pub(super) class: Class,
    pub(super) policy: &'a Policy,
    pub(super) counts: &'a BinCounts,
    pub(super) class_counts: &'a ClassCounts,
}

impl Context<'_> {
    /// Takes from one to `wanted` slots of one slab.
    #[inline]
    pub(super) fn take(&self, wanted: usize) -> Result<Batch, Refusal> {
        loop {
            match self.held.take(self.class, wanted) {
                Some(batch) => return Ok(batch),
                None => self.arena.replenish(self.held, self.class)?,
            }
        }
    }
}

// In this order so that the fast paths touch as few cache lines as they can. One way's bin is as
// far from the next way's as their counters are, so that one register indexes both.
#[derive(Default)]
#[repr(C, align(256))]
pub(super) struct Bin {
    /// A copy of its way's.
    pub(super) epoch: u64,
    stack: Stack,
    allocs: Gate,
    frees: Gate,
    /// From the slab of the last bypassed free to the next, if frees go through the slabs in order.
    /// Whatever drops an object has usually read it first.
    free_stride: usize,
    fresh: Fresh,
    draining: bool,
}

impl Bin {
    /// Serves the allocation if that needs no decision and no other slab.
    #[inline(always)]
    pub(super) fn try_alloc(
        &mut self,
        class: Class,
        counts: &BinCounts,
        class_counts: &ClassCounts,
    ) -> Option<Slot> {
        if let Some(slot) = self.stack.pop() {
            counts.hits.increment();
            return Some(slot);
        }
        if self.allocs.diverts(counts.allocs_bypassed.get()) {
            return self.fresh.pop(class, || counts.allocs_bypassed.increment());
        }
        if !self.allocs.admits(counts.hits.get()) {
            return None;
        }
        self.fresh.pop(class, || {
            class_counts.misses.increment();
            self.allocs.note_miss();
        })
    }

    /// Moves on to the next slab if the last is used up, and that needs no decision.
    #[inline(always)]
    pub(super) fn advance(&mut self, held: Held, class: Class, counts: &BinCounts) {
        if !self.fresh.advance(held, class)
            && self.allocs.diverts(counts.allocs_bypassed.get())
            && let Some(batch) = held.take(class, class.slots())
        {
            self.fresh.start(batch, held, class);
        }
    }

    /// Takes a slot of the bin's heap if that needs no decision and no list, and says whether it did.
    #[inline(always)]
    pub(super) fn try_free(&mut self, slot: Slot, class: Class, counts: &BinCounts) -> bool {
        if self.stack.push(slot) {
            counts.frees_cached.increment();
            return true;
        }
        if !self.frees.diverts(counts.frees_bypassed.get()) || !Held::put_in_listed(slot, class) {
            return false;
        }
        counts.frees_bypassed.increment();
        if self.free_stride != 0 {
            slot.prefetch(self.free_stride, class);
        }
        true
    }

    /// The same where the slot's slab has to join the list.
    #[inline(always)]
    pub(super) fn try_free_in_full_slab(
        &mut self,
        slot: Slot,
        held: Held,
        class: Class,
        counts: &BinCounts,
    ) -> bool {
        if !self.frees.diverts(counts.frees_bypassed.get()) {
            return false;
        }
        let is_large = held.listed_slabs(class) >= PREFETCH_FROM_SLABS;
        self.free_stride = if is_large { slot.page().step_from(held.next_slab(class)) } else { 0 };
        held.put(slot, class);
        counts.frees_bypassed.increment();
        true
    }

    #[inline]
    pub(super) fn alloc(&mut self, cx: &Context<'_>) -> Result<Slot, Refusal> {
        let verdict = self.allocs.decide(alloc_reading(cx.counts), cx.policy);
        self.stack.allow_pops(verdict != Verdict::Bypass);
        if verdict == Verdict::Retry {
            self.frees.wake(free_reading(cx.counts), cx.policy);
        }
        let is_aside = verdict == Verdict::Bypass;
        if (is_aside || self.stack.len() == 0) && !self.fresh.advance(cx.held, cx.class) {
            let batch = if is_aside { cx.take(cx.class.slots())? } else { self.refill(cx)? };
            self.fresh.start(batch, cx.held, cx.class);
        }
        let slot = self.try_alloc(cx.class, cx.counts, cx.class_counts);
        Ok(slot.expect("the gate has decided, and there is a slot"))
    }

    #[inline]
    pub(super) fn free(&mut self, slot: Slot, cx: &Context<'_>) {
        let verdict = self.frees.decide(free_reading(cx.counts), cx.policy);
        if verdict == Verdict::Retry {
            self.allocs.wake(alloc_reading(cx.counts), cx.policy);
            self.stack.allow_pops(true);
        }
        if verdict != Verdict::Bypass && self.stack.ensure_memory(cx.policy.capacity) {
            self.make_room(cx);
            if self.stack.push(slot) {
                cx.counts.frees_cached.increment();
                return;
            }
        }
        self.stack.forbid_pushes();
        cx.held.put(slot, cx.class);
        cx.counts.frees_bypassed.increment();
    }

    /// Returns every slot to the heap.
    pub(super) fn flush(&mut self, held: Held, class: Class) {
        while let Some(slot) = self.stack.pop_oldest() {
            held.put(slot, class);
        }
        self.stack.forbid_pushes();
        self.fresh.flush(held, class);
        self.draining = false;
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.stack.len() + self.fresh.len()
    }

    /// Fetches a full refill, or as much of one as there is memory for, and returns its first batch.
    #[inline]
    fn refill(&mut self, cx: &Context<'_>) -> Result<Batch, Refusal> {
        let first = cx.take(cx.policy.refill)?;
        self.fresh.complete_refill(&first, cx.policy.refill, |wanted| cx.take(wanted).ok());
        // The new slots count toward the capacity, so the next free has to look at the room again.
        self.stack.forbid_pushes();
        self.draining = false;
        cx.class_counts.refills.increment();
        Ok(first)
    }

    /// Makes room for one push. From a full stack down to the drain target, each free comes here
    /// and returns a few of the oldest slots.
    #[inline]
    fn make_room(&mut self, cx: &Context<'_>) {
        let policy = cx.policy;
        let mut fresh = self.fresh.len();
        let held = self.stack.len() + fresh;
        let excess = held.saturating_sub(policy.drain_target);
        self.draining = (self.draining || held >= policy.capacity) && excess > 0;
        if self.draining {
            for _ in 0..excess.min(policy.dribble) {
                let oldest = if fresh > 0 {
                    fresh -= 1;
                    self.fresh.advance(cx.held, cx.class);
                    self.fresh.pop(cx.class, || ())
                } else {
                    self.stack.pop_oldest()
                };
                cx.held.put(oldest.expect("the excess is of slots that it holds"), cx.class);
            }
            cx.class_counts.dribbles.increment();
            self.draining = excess > policy.dribble;
        }
        let room = policy.capacity.saturating_sub(fresh);
        // Each hit lets one more push through, and so makes the window that much longer.
        let pushes = if self.draining { 1 } else { self.frees.left(cx.counts.frees_cached.get()) };
        let slots = room.min(self.stack.len().saturating_add(pushes));
        self.stack.allow_pushes(slots);
    }
}

#[inline]
fn alloc_reading(counts: &BinCounts) -> Reading {
    Reading {
        served: counts.hits.get(),
        bypassed: counts.allocs_bypassed.get(),
        hits: counts.hits.get(),
    }
}

#[inline]
fn free_reading(counts: &BinCounts) -> Reading {
    Reading {
        served: counts.frees_cached.get(),
        bypassed: counts.frees_bypassed.get(),
        hits: counts.hits.get(),
    }
}

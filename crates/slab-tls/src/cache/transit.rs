//! Slots on their way between a bin and its arena.
//!
//! They move as batches, several under one lock. A locked instruction waits for all earlier stores,
//! so with one for each object, or even each slab, cache misses would no longer overlap.
//!
//! Each slot that passes also prefetches its counterpart in the slab that is likely to come next,
//! because the processor's own prefetcher loses the trail at every page.

use crate::class::Class;
use crate::epochs::Arena;
use crate::pages::{Batch, Slot};

/// Slots taken from the arena and not yet handed out.
#[derive(Default)]
#[repr(C)]
pub(super) struct Inbox {
    current: Batch,
    /// From the current slab to the one that is likely to follow.
    stride: usize,
    /// The next batch is last.
    waiting: Vec<Batch>,
}

impl Inbox {
    #[inline]
    pub(super) fn len(&self) -> usize {
        slots_in(&self.current, &self.waiting)
    }

    #[inline]
    pub(super) fn pop_current(&mut self, class: Class) -> Option<Slot> {
        self.current.pop(class).inspect(|slot| slot.prefetch(self.stride, class))
    }

    #[inline]
    pub(super) fn pop(&mut self, class: Class) -> Option<Slot> {
        if self.current.is_empty() {
            let next = self.waiting.pop()?;
            self.stride = match self.waiting.last() {
                Some(after) => after.distance_from(&next),
                None => next.distance_from(&self.current),
            };
            self.current = next;
        }
        self.pop_current(class)
    }

    /// Fills an empty inbox from `fetch`, which pushes batches in the order of their use and may
    /// count on room for `batches`. Returns `None` if there is no memory for that.
    #[inline]
    pub(super) fn fill<R>(
        &mut self,
        batches: usize,
        fetch: impl FnOnce(&mut Vec<Batch>) -> R,
    ) -> Option<R> {
        self.waiting.try_reserve(batches).ok()?;
        let result = fetch(&mut self.waiting);
        self.waiting.reverse();
        Some(result)
    }

    pub(super) fn flush(&mut self, arena: &Arena, class: Class) {
        arena.give_all(&self.waiting, &self.current.take(), class);
        self.waiting.clear();
    }
}

/// Freed slots that are going back to the arena.
#[derive(Default)]
#[repr(C)]
pub(super) struct Outbox {
    current: Batch,
    /// From the last slab to the current one.
    stride: usize,
    waiting: Vec<Batch>,
}

impl Outbox {
    #[inline]
    pub(super) fn len(&self) -> usize {
        slots_in(&self.current, &self.waiting)
    }

    /// Makes room for `batches` beside the current one, if memory allows.
    pub(super) fn reserve(&mut self, batches: usize) {
        let _ = self.waiting.try_reserve_exact(batches.saturating_sub(self.waiting.len()));
    }

    /// Adds `slot` if it is of the same slab as the last, and says whether it was.
    #[inline]
    pub(super) fn try_extend(&mut self, slot: Slot, class: Class) -> bool {
        let added = self.current.try_add(slot, class);
        if added {
            slot.prefetch(self.stride, class);
        }
        added
    }

    /// Starts a new batch with `slot` if there is room, and says whether there was.
    #[inline]
    pub(super) fn try_start(&mut self, slot: Slot, class: Class) -> bool {
        if self.waiting.len() == self.waiting.capacity() {
            return false;
        }
        let (last, next) = (self.current.take(), Batch::of(slot, class));
        if !last.is_empty() {
            self.stride = next.distance_from(&last);
        }
        self.waiting.push(last);
        self.current = next;
        true
    }

    /// Adds `slot`, after a flush if there is no room.
    #[inline]
    pub(super) fn add(&mut self, slot: Slot, arena: &Arena, class: Class) {
        if !self.try_extend(slot, class) && !self.try_start(slot, class) {
            self.flush(arena, class);
            self.current = Batch::of(slot, class);
        }
    }

    #[inline]
    pub(super) fn flush(&mut self, arena: &Arena, class: Class) {
        arena.give_all(&self.waiting, &self.current.take(), class);
        self.waiting.clear();
    }
}

#[inline]
fn slots_in(current: &Batch, waiting: &[Batch]) -> usize {
    if current.is_empty() && waiting.is_empty() {
        return 0;
    }
    current.len() + waiting.iter().map(Batch::len).sum::<usize>()
}

//! Slots on their way between a bin and its arena.
//!
//! They move as batches, several under one lock. A locked instruction waits for all earlier stores,
//! so with one for each object, or even each slab, cache misses would no longer overlap.

use std::mem;

use crate::class::Class;
use crate::heap::{Arena, Batch, Slot};

/// Slots taken from the arena and not yet handed out.
#[derive(Default)]
#[repr(C)]
pub(super) struct Inbox {
    current: Batch,
    /// The next batch is last.
    waiting: Vec<Batch>,
    waiting_slots: usize,
}

impl Inbox {
    pub(super) fn len(&self) -> usize {
        self.current.len() + self.waiting_slots
    }

    #[inline]
    pub(super) fn pop_current(&mut self, class: Class) -> Option<Slot> {
        self.current.pop(class)
    }

    #[inline]
    pub(super) fn pop(&mut self, class: Class) -> Option<Slot> {
        if self.current.is_empty() {
            self.current = self.waiting.pop()?;
            self.waiting_slots -= self.current.len();
        }
        self.current.pop(class)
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
        self.waiting_slots = self.waiting.iter().map(Batch::len).sum();
        Some(result)
    }

    pub(super) fn flush(&mut self, arena: &Arena, class: Class) {
        self.waiting_slots = 0;
        arena.give_all(self.waiting.drain(..).chain([mem::take(&mut self.current)]), class);
    }
}

/// Freed slots that are going back to the arena.
#[derive(Default)]
#[repr(C)]
pub(super) struct Outbox {
    current: Batch,
    waiting: Vec<Batch>,
}

impl Outbox {
    pub(super) fn len(&self) -> usize {
        self.current.len() + self.waiting.iter().map(Batch::len).sum::<usize>()
    }

    /// Adds `slot` if it is of the same slab as the last, and says whether it was.
    #[inline]
    pub(super) fn try_add(&mut self, slot: Slot, class: Class) -> bool {
        self.current.try_add(slot, class)
    }

    /// Adds `slot`, after a flush if that would make more than `batches`.
    #[inline]
    pub(super) fn add(&mut self, slot: Slot, batches: usize, arena: &Arena, class: Class) {
        if self.try_add(slot, class) {
            return;
        }
        if !self.current.is_empty() {
            if self.waiting.len() + 1 < batches && self.waiting.try_reserve(1).is_ok() {
                self.waiting.push(mem::take(&mut self.current));
            } else {
                self.flush(arena, class);
            }
        }
        self.current = Batch::of(slot, class);
    }

    pub(super) fn flush(&mut self, arena: &Arena, class: Class) {
        arena.give_all(self.waiting.drain(..).chain([mem::take(&mut self.current)]), class);
    }
}

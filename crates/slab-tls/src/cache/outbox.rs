//! Slots of one class that a thread has freed in other threads' heaps, on their way there.
//!
//! They move as batches, several under one lock. A locked instruction waits for all earlier stores,
//! so with one for each object, or even each slab, cache misses would no longer overlap.

use super::policy::{MAX_OUTBOX_BATCHES, Policy};
use crate::arena::Heap;
use crate::class::Class;
use crate::pages::{Batch, Page, Slot};

#[derive(Default)]
#[repr(C)]
pub(super) struct Outbox {
    current: Batch,
    /// From the last slab to the current one, and so most likely to the next.
    stride: usize,
    len: usize,
    /// How many slots the first `len` of `waiting` hold.
    slots: usize,
    waiting: [Batch; MAX_OUTBOX_BATCHES],
}

impl Outbox {
    /// Adds `slot` if it is of the same slab as the last, and says whether it was.
    #[inline(always)]
    pub(super) fn try_extend(&mut self, slot: Slot, class: Class) -> bool {
        let added = self.current.try_add(slot, class);
        if added {
            slot.prefetch(self.stride, class);
        }
        added
    }

    /// Adds a slot of an epoch that the thread's cache is bound to.
    pub(super) fn add(&mut self, slot: Slot, class: Class, policy: &Policy) {
        if self.try_extend(slot, class) {
            return;
        }
        if !self.current.is_empty() {
            self.stride = self.current.distance_to(Some(slot.page()));
            self.slots += self.current.len();
            self.waiting[self.len] = self.current.take();
            self.len += 1;
        }
        let may_overfill = self.slots > (policy.outbox_slabs - 1) * class.slots();
        if may_overfill || self.len == policy.outbox_batches {
            self.flush(class);
        }
        self.current = Batch::of(slot, class);
    }

    pub(super) fn flush(&mut self, class: Class) {
        Heap::give_all(self.batches(), class);
        self.current = Batch::default();
        self.len = 0;
        self.slots = 0;
    }

    pub(super) fn batches(&self) -> impl Iterator<Item = (Page, u64)> {
        self.waiting[..self.len].iter().chain([&self.current]).filter_map(Batch::parts)
    }
}

//! Slots that a bin has taken from its heap's bitmaps, and not yet handed out.
//!
//! Each slot that leaves prefetches its counterpart in the slab that is likely to come next, because
//! the processor's own prefetcher loses the trail at every page.

use crate::arena::Held;
use crate::class::Class;
use crate::pages::{Batch, Slot};

#[derive(Default)]
#[repr(C)]
pub(super) struct Fresh {
    current: Batch,
    /// From the current slab to the one that is likely to follow.
    stride: usize,
    /// The rest of a refill. The next batch is last.
    waiting: Vec<Batch>,
}

impl Fresh {
    #[inline]
    pub(super) fn len(&self) -> usize {
        if self.current.is_empty() && self.waiting.is_empty() {
            return 0;
        }
        self.current.len() + self.waiting.iter().map(Batch::len).sum::<usize>()
    }

    /// Takes a slot of the current batch, and calls `count` if there is one.
    #[inline(always)]
    pub(super) fn pop(&mut self, class: Class, count: impl FnOnce()) -> Option<Slot> {
        let slot = self.current.pop(class)?;
        count();
        slot.prefetch(self.stride, class);
        Some(slot)
    }

    /// Moves on to the next batch if the current one is empty, and says whether there is a slot.
    #[inline(always)]
    pub(super) fn advance(&mut self, held: Held, class: Class) -> bool {
        if self.current.is_empty()
            && let Some(next) = self.waiting.pop()
        {
            self.start(next, held, class);
        }
        !self.current.is_empty()
    }

    /// Makes `batch` the current one, which was empty.
    #[inline(always)]
    pub(super) fn start(&mut self, batch: Batch, held: Held, class: Class) {
        let after = self.waiting.last().map_or_else(|| held.next_slab(class), Batch::page);
        self.stride = batch.distance_to(after);
        self.current = batch;
    }

    /// Completes a refill of `slots` that began with `first`. `fetch` gives a batch of at most so
    /// many. Without memory to list batches, it takes none.
    #[inline]
    pub(super) fn complete_refill(
        &mut self,
        first: &Batch,
        slots: usize,
        fetch: impl Fn(usize) -> Option<Batch>,
    ) {
        if self.waiting.try_reserve(slots).is_err() {
            return;
        }
        let mut wanted = slots - first.len();
        while wanted > 0
            && let Some(batch) = fetch(wanted)
        {
            wanted -= batch.len();
            self.waiting.push(batch);
        }
        self.waiting.reverse();
    }

    pub(super) fn flush(&mut self, held: Held, class: Class) {
        held.put_batch(&self.current.take(), class);
        for batch in self.waiting.drain(..) {
            held.put_batch(&batch, class);
        }
    }
}

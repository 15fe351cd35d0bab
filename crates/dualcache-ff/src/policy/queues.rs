//! The three queues, and their totals.
//!
//! A removed entry is only marked. It leaves its queue when it reaches the front, or in a sweep.

use alloc::collections::VecDeque;

use super::{LOOKAHEAD, Place, Policy, Region};
use crate::id::Id;
use crate::sync::prefetch;

/// Ids in order of arrival. The totals leave out removed entries.
#[derive(Default)]
pub(super) struct Queue {
    pub(super) ids: VecDeque<Id>,
    pub(super) len: usize,
    pub(super) weight: u64,
}

impl Policy {
    #[inline]
    pub(super) fn queue(&mut self, place: Place) -> Option<&mut Queue> {
        match place {
            Place::Nursery(_) => Some(&mut self.nursery),
            Place::Queued(Region::Probation) => Some(&mut self.probation),
            Place::Queued(Region::Clock) => Some(&mut self.clock),
            Place::Vacant | Place::Removed | Place::Victim(_) => None,
        }
    }

    #[inline]
    pub(super) fn enqueue(&mut self, id: Id, place: Place) {
        let entry = &mut self.entries[id];
        entry.place = place;
        let (rank, weight) = (entry.rank, self.weight_of(id));
        if place == Place::Queued(Region::Clock) {
            self.clock_ranks += u64::from(rank);
        }
        if let Some(queue) = self.queue(place) {
            if queue.ids.len() == queue.ids.capacity() {
                // Doubling would waste up to four bytes an entry.
                queue.ids.reserve_exact(queue.ids.len() / 4 + 8);
            }
            queue.ids.push_back(id);
            queue.len += 1;
            queue.weight += weight;
        }
    }

    /// Takes the oldest entry from the queue of `place`.
    #[inline]
    pub(super) fn dequeue(&mut self, place: Place) -> Option<Id> {
        loop {
            let ids = &mut self.queue(place)?.ids;
            let id = ids.pop_front()?;
            if let Some(&later) = ids.get(LOOKAHEAD) {
                prefetch(&self.entries[later]);
            }
            if self.entries[id].place != Place::Removed {
                self.uncount(id);
                return Some(id);
            }
            self.release(id);
        }
    }

    #[inline]
    pub(super) fn uncount(&mut self, id: Id) {
        let (entry, weight) = (self.entries[id], self.weight_of(id));
        if entry.place == Place::Queued(Region::Clock) {
            self.clock_ranks -= u64::from(entry.rank);
        }
        if let Some(queue) = self.queue(entry.place) {
            queue.len -= 1;
            queue.weight -= weight;
        }
    }

    pub(super) fn release(&mut self, id: Id) {
        self.entries[id].place = Place::Vacant;
        self.removed -= 1;
        self.freed.push(id);
    }

    pub(super) fn sweep_removed(&mut self) {
        for queue in [&mut self.nursery, &mut self.probation, &mut self.clock] {
            queue.ids.retain(|&id| {
                let place = &mut self.entries[id].place;
                if *place == Place::Removed {
                    *place = Place::Vacant;
                    self.freed.push(id);
                }
                *place != Place::Vacant
            });
        }
        self.removed = 0;
    }
}

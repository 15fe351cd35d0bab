//! A heap with at most one timer for each entry, so overwrites and removals leave none behind.

use alloc::vec::Vec;

use super::Time;
use crate::id::{Id, IdMap};

/// Four children fill one cache line.
const ARITY: usize = 4;

#[derive(Default)]
pub(crate) struct Timers {
    heap: Vec<(Time, Id)>,
    /// One more than each id's position in the heap, or 0.
    positions: IdMap<u32>,
}

impl Timers {
    pub(crate) fn first(&self) -> Option<(Time, Id)> {
        self.heap.first().copied()
    }

    /// Sets or moves the entry's timer. [`Time::NEVER`] cancels it.
    #[inline]
    pub(crate) fn set(&mut self, id: Id, deadline: Time) {
        let position = self.positions.get(id).and_then(|position| position.checked_sub(1));
        match (position, deadline) {
            (None, Time::NEVER) => {}
            (None, _) => {
                self.positions.grow_to(id);
                self.heap.push((deadline, id));
                self.settle(self.heap.len() - 1, (deadline, id));
            }
            (Some(position), Time::NEVER) => {
                self.positions[id] = 0;
                if let Some(last) = self.heap.pop().filter(|last| last.1 != id) {
                    self.settle(position as usize, last);
                }
            }
            (Some(position), _) => self.settle(position as usize, (deadline, id)),
        }
    }

    /// Moves the hole at `position` up or down to where `timer` belongs, and fills it.
    fn settle(&mut self, mut position: usize, timer: (Time, Id)) {
        while position > 0 && self.heap[(position - 1) / ARITY].0 > timer.0 {
            let parent = (position - 1) / ARITY;
            self.place(position, self.heap[parent]);
            position = parent;
        }
        loop {
            let first = position * ARITY + 1;
            let children = first..(first + ARITY).min(self.heap.len());
            match children.min_by_key(|&child| self.heap[child].0) {
                Some(child) if self.heap[child].0 < timer.0 => {
                    self.place(position, self.heap[child]);
                    position = child;
                }
                _ => return self.place(position, timer),
            }
        }
    }

    fn place(&mut self, position: usize, timer: (Time, Id)) {
        self.heap[position] = timer;
        self.positions[timer.1] = position as u32 + 1;
    }
}

#[cfg(test)]
mod tests {
    use alloc::collections::BTreeMap;

    use super::*;

    #[test]
    fn the_first_timer_is_always_the_earliest_that_is_set() {
        let (mut timers, mut model) = (Timers::default(), BTreeMap::new());
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let first = timers.first().filter(|_| rng.u8(..4) == 0);
            let id = first.map_or(Id(rng.u32(..200)), |(_, id)| id);
            let deadline = if rng.u8(..3) == 0 { Time::NEVER } else { Time(rng.u64(..1000)) };
            timers.set(id, deadline);
            model.insert(id, deadline);
            model.retain(|_, deadline| *deadline != Time::NEVER);

            assert_eq!(timers.heap.len(), model.len());
            assert_eq!(timers.first().map(|(_, id)| model[&id]), model.values().min().copied());
        }
    }
}

//! Tasks in order of their deadlines.
//!
//! A binary heap that knows where each task is, so that a task has one place in it however often
//! its deadline moves, and only `reserve` allocates.

use std::time::Duration;

/// Dense, and reused once a task is gone.
pub(crate) type TaskId = usize;
/// Time since the scheduler was made.
pub(crate) type Time = Duration;

const ABSENT: usize = usize::MAX;

#[derive(Default)]
pub(crate) struct Queue {
    heap: Vec<(Time, TaskId)>,
    places: Vec<usize>,
}

impl Queue {
    /// Makes room for every id below `tasks`.
    pub(crate) fn reserve(&mut self, tasks: usize) {
        self.heap.reserve(tasks - self.heap.len());
        self.places.resize(tasks, ABSENT);
    }

    pub(crate) fn first(&self) -> Option<(Time, TaskId)> {
        self.heap.first().copied()
    }

    /// Queues `id` for `deadline`, unless it is queued for an earlier one.
    pub(crate) fn advance(&mut self, id: TaskId, deadline: Time) {
        if self.places[id] == ABSENT {
            self.places[id] = self.heap.len();
            self.heap.push((deadline, id));
        }
        let place = self.places[id];
        self.heap[place].0 = self.heap[place].0.min(deadline);
        self.settle(place);
    }

    pub(crate) fn remove(&mut self, id: TaskId) {
        let place = std::mem::replace(&mut self.places[id], ABSENT);
        if place == ABSENT {
            return;
        }
        self.heap.swap_remove(place);
        if let Some(&(_, moved)) = self.heap.get(place) {
            self.places[moved] = place;
            self.settle(place);
        }
    }

    /// Moves the one entry that may be out of order up or down to its place.
    fn settle(&mut self, mut place: usize) {
        loop {
            let children = 2 * place + 1..self.heap.len().min(2 * place + 3);
            let parent = place.saturating_sub(1) / 2;
            let other = match children.min_by_key(|&child| self.heap[child]) {
                _ if self.heap[place] < self.heap[parent] => parent,
                Some(child) if self.heap[child] < self.heap[place] => child,
                _ => return,
            };
            self.heap.swap(place, other);
            self.places[self.heap[place].1] = place;
            self.places[self.heap[other].1] = other;
            place = other;
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_first_task_is_the_one_that_a_scan_finds() {
        const TASKS: usize = 40;
        let mut rng = fastrand::Rng::with_seed(1);
        let mut queue = Queue::default();
        queue.reserve(TASKS);
        let mut model = [None::<Time>; TASKS];
        for _ in 0..50_000 {
            let id = rng.usize(..TASKS);
            if rng.u8(..3) > 0 {
                let deadline = Time::from_secs(rng.u64(..100));
                queue.advance(id, deadline);
                model[id] = Some(model[id].map_or(deadline, |old| old.min(deadline)));
            } else {
                let id = queue.first().filter(|_| rng.bool()).map_or(id, |(_, first)| first);
                queue.remove(id);
                model[id] = None;
            }
            assert_eq!(queue.first(), (0..TASKS).filter_map(|id| Some((model[id]?, id))).min());
        }
    }
}

//! A bounded queue of batches whose push is tried once, and so is wait-free.
//!
//! A cell's `turn` is the position that may fill it next, or that position plus one once it is
//! filled. A producer claims a position with one compare-and-swap on `tail`, and gives up if it
//! loses. Each side passes the turn with `Release` and checks it with `Acquire`.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::{BATCH_LEN, Hit};
use crate::sync::{AtomicBool, AtomicU32, AtomicUsize};

#[repr(align(64))]
struct Cell {
    turn: AtomicUsize,
    len: AtomicUsize,
    hits: [AtomicU32; BATCH_LEN],
}

pub(crate) struct HitQueue {
    /// A power of two of them, and at least two.
    cells: Box<[Cell]>,
    /// Set when the queue is half full, so that writers empty it before hits are lost.
    backed_up: AtomicBool,
    tail: CachePadded<AtomicUsize>,
    head: CachePadded<AtomicUsize>,
}

impl HitQueue {
    pub(crate) fn new(batches: usize) -> Self {
        let cell = |position| Cell {
            turn: AtomicUsize::new(position),
            len: AtomicUsize::new(0),
            hits: core::array::from_fn(|_| AtomicU32::new(0)),
        };
        Self {
            cells: (0..batches.next_power_of_two().max(2)).map(cell).collect(),
            backed_up: AtomicBool::new(false),
            tail: CachePadded::default(),
            head: CachePadded::default(),
        }
    }

    /// Returns false, having dropped the hits, if the queue is full or another push got in first.
    pub(crate) fn push(&self, hits: impl ExactSizeIterator<Item = Hit>) -> bool {
        let position = self.tail.load(Relaxed);
        let (cell, next) = (self.cell(position), position.wrapping_add(1));
        if cell.turn.load(Acquire) != position
            || self.tail.compare_exchange(position, next, Relaxed, Relaxed).is_err()
        {
            return false;
        }
        cell.len.store(hits.len(), Relaxed);
        cell.hits.iter().zip(hits).for_each(|(place, hit)| place.store(hit.0, Relaxed));
        cell.turn.store(next, Release);

        let waiting = next.wrapping_sub(self.head.load(Relaxed));
        if waiting >= self.cells.len() / 2 && !self.is_backed_up() {
            self.backed_up.store(true, Relaxed);
        }
        true
    }

    #[inline]
    pub(crate) fn is_backed_up(&self) -> bool {
        self.backed_up.load(Relaxed)
    }

    /// Passes on the hits of at most one queueful of batches. For one thread at a time.
    pub(crate) fn drain(&self, mut apply: impl FnMut(Hit)) {
        for _ in 0..self.cells.len() {
            let position = self.head.load(Relaxed);
            let (cell, next) = (self.cell(position), position.wrapping_add(1));
            if cell.turn.load(Acquire) != next {
                break;
            }
            let hits = &cell.hits[..cell.len.load(Relaxed)];
            hits.iter().for_each(|hit| apply(Hit(hit.load(Relaxed))));
            cell.turn.store(position.wrapping_add(self.cells.len()), Release);
            self.head.store(next, Relaxed);
        }
        if self.is_backed_up() {
            self.backed_up.store(false, Relaxed);
        }
    }

    fn cell(&self, position: usize) -> &Cell {
        &self.cells[position & (self.cells.len() - 1)]
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    fn batch(number: u32) -> impl ExactSizeIterator<Item = Hit> {
        [Hit(number); 2].into_iter()
    }

    #[cfg(not(loom))]
    #[test]
    fn a_full_queue_drops_batches_until_it_is_drained() {
        let queue = HitQueue::new(4);
        for _ in 0..3 {
            assert!(!queue.is_backed_up());
            let pushed = [1, 2, 3, 4, 5].map(|number| queue.push(batch(number)));
            assert_eq!(pushed, [true, true, true, true, false]);
            assert!(queue.is_backed_up());
            let mut hits = Vec::new();
            queue.drain(|hit| hits.push(hit.0));
            assert_eq!(hits, [1, 1, 2, 2, 3, 3, 4, 4]);
        }
    }

    #[cfg(loom)]
    #[test]
    fn loom_accepted_batches_arrive_whole_and_once() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let queue = alloc::sync::Arc::new(HitQueue::new(2));
            let producers = [&[1, 2][..], &[3]].map(|numbers| {
                let queue = queue.clone();
                loom::thread::spawn(move || {
                    numbers.iter().copied().filter(|&n| queue.push(batch(n))).collect::<Vec<_>>()
                })
            });
            let mut hits = Vec::new();
            queue.drain(|hit| hits.push(hit.0));
            let accepted = producers.into_iter().flat_map(|producer| producer.join().unwrap());
            let expected: Vec<_> = accepted.flat_map(|number| [number; 2]).collect();
            queue.drain(|hit| hits.push(hit.0));
            assert!(hits.chunks(2).all(|batch| batch[0] == batch[1]));
            hits.sort_unstable();
            assert_eq!(hits, expected);
        });
    }
}

//! A bounded ring of hits whose push is tried once, and so is wait-free.
//!
//! A producer claims a run of cells with one compare-and-swap on `tail`, and gives up if it loses.
//! The consumer takes cells up to the first that is still empty, empties them, and then moves `head`
//! with `Release`. A producer reads `head` with `Acquire`, so it claims only cells that are empty.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::Hit;
use crate::sync::{AtomicBool, AtomicU32, AtomicU64};

/// No entry has the last id.
const EMPTY: u32 = u32::MAX;

pub(crate) struct HitQueue {
    /// A power of two of them.
    cells: Box<[AtomicU32]>,
    /// Set when the queue is half full, so that writers empty it before hits are lost.
    backed_up: AtomicBool,
    tail: CachePadded<AtomicU64>,
    head: CachePadded<AtomicU64>,
}

impl HitQueue {
    pub(crate) fn new(hits: usize) -> Self {
        Self {
            cells: (0..hits.next_power_of_two()).map(|_| AtomicU32::new(EMPTY)).collect(),
            backed_up: AtomicBool::new(false),
            tail: CachePadded::default(),
            head: CachePadded::default(),
        }
    }

    /// Returns false, having dropped the hits, if the queue is full or another push got in first.
    pub(crate) fn push(&self, hits: &[Hit]) -> bool {
        let head = self.head.load(Acquire);
        let start = self.tail.load(Relaxed);
        let end = start + hits.len() as u64;
        let (waiting, len) = (end.wrapping_sub(head), self.cells.len() as u64);
        if waiting > len || self.tail.compare_exchange(start, end, Relaxed, Relaxed).is_err() {
            return false;
        }
        (start..end)
            .zip(hits)
            .for_each(|(position, hit)| self.cell(position).store(hit.0, Relaxed));
        if waiting >= len / 2 && !self.is_backed_up() {
            self.backed_up.store(true, Relaxed);
        }
        true
    }

    #[inline]
    pub(crate) fn is_backed_up(&self) -> bool {
        self.backed_up.load(Relaxed)
    }

    /// Passes on at most one queueful of hits. For one thread at a time.
    #[inline]
    pub(crate) fn drain(&self, mut apply: impl FnMut(Hit)) {
        let start = self.head.load(Relaxed);
        let mut position = start;
        while let hit = self.cell(position).load(Relaxed)
            && hit != EMPTY
        {
            self.cell(position).store(EMPTY, Relaxed);
            apply(Hit(hit));
            position += 1;
        }
        if position != start {
            self.head.store(position, Release);
        }
        if self.is_backed_up() {
            self.backed_up.store(false, Relaxed);
        }
    }

    #[inline]
    fn cell(&self, position: u64) -> &AtomicU32 {
        &self.cells[position as usize & (self.cells.len() - 1)]
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[cfg(not(loom))]
    #[test]
    fn a_full_queue_drops_batches_until_it_is_drained() {
        let queue = HitQueue::new(8);
        for _ in 0..5 {
            assert!(!queue.is_backed_up());
            let pushed = [1, 2, 3].map(|number| queue.push(&[Hit(number); 3]));
            assert_eq!(pushed, [true, true, false]);
            assert!(queue.is_backed_up());
            let mut hits = Vec::new();
            queue.drain(|hit| hits.push(hit.0));
            assert_eq!(hits, [1, 1, 1, 2, 2, 2]);
        }
    }

    #[cfg(loom)]
    #[test]
    fn loom_accepted_batches_arrive_whole_and_once() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let queue = alloc::sync::Arc::new(HitQueue::new(4));
            let producers = [&[1, 2][..], &[3]].map(|numbers| {
                let queue = queue.clone();
                let accepted = numbers.iter().copied().filter(move |&n| queue.push(&[Hit(n); 2]));
                loom::thread::spawn(move || accepted.collect::<Vec<_>>())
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

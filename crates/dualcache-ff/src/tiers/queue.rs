//! A bounded ring of votes whose push is tried once, and so is wait-free.
//!
//! A producer claims a run of cells with one compare-and-swap on `tail`, and gives up if it loses.
//! The consumer takes cells up to the first that is still empty, empties them, and then moves `head`
//! with `Release`. A producer reads `head` with `Acquire`, so it claims only cells that are empty.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::entry::hash::KeyHash;
use crate::sync::AtomicU64;

/// A vote is stored with its lowest bit set, which no part of a hash uses.
const EMPTY: u64 = 0;

pub(super) struct VoteQueue {
    /// A power of two of them.
    cells: Box<[AtomicU64]>,
    tail: CachePadded<AtomicU64>,
    head: CachePadded<AtomicU64>,
}

impl VoteQueue {
    pub(super) fn new(votes: usize) -> Self {
        Self {
            cells: (0..votes.next_power_of_two()).map(|_| AtomicU64::new(EMPTY)).collect(),
            tail: CachePadded::default(),
            head: CachePadded::default(),
        }
    }

    /// Returns false, having dropped the votes, if the queue is full or another push got in first.
    pub(super) fn push(&self, votes: &[KeyHash]) -> bool {
        let head = self.head.load(Acquire);
        let start = self.tail.load(Relaxed);
        let end = start + votes.len() as u64;
        let (waiting, len) = (end.wrapping_sub(head), self.cells.len() as u64);
        if waiting > len || self.tail.compare_exchange(start, end, Relaxed, Relaxed).is_err() {
            return false;
        }
        (start..end)
            .zip(votes)
            .for_each(|(position, vote)| self.cell(position).store(vote.0 | 1, Relaxed));
        true
    }

    /// Passes on at most one queueful of votes. For one thread at a time.
    #[inline]
    pub(super) fn drain(&self, mut apply: impl FnMut(KeyHash)) {
        let start = self.head.load(Relaxed);
        let mut position = start;
        while let vote = self.cell(position).load(Relaxed)
            && vote != EMPTY
        {
            self.cell(position).store(EMPTY, Relaxed);
            apply(KeyHash(vote & !1));
            position += 1;
        }
        if position != start {
            self.head.store(position, Release);
        }
    }

    #[inline]
    fn cell(&self, position: u64) -> &AtomicU64 {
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
        let queue = VoteQueue::new(8);
        for _ in 0..5 {
            let pushed = [1, 2, 3].map(|number| queue.push(&[KeyHash(2 * number); 3]));
            assert_eq!(pushed, [true, true, false]);
            let mut votes = Vec::new();
            queue.drain(|vote| votes.push(vote.0 / 2));
            assert_eq!(votes, [1, 1, 1, 2, 2, 2]);
        }
    }

    #[cfg(loom)]
    #[test]
    fn loom_accepted_batches_arrive_whole_and_once() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let queue = alloc::sync::Arc::new(VoteQueue::new(4));
            let producers = [&[1, 2][..], &[3]].map(|numbers| {
                let queue = queue.clone();
                let accepted =
                    numbers.iter().copied().filter(move |&n| queue.push(&[KeyHash(2 * n); 2]));
                loom::thread::spawn(move || accepted.collect::<Vec<_>>())
            });
            let mut votes = Vec::new();
            queue.drain(|vote| votes.push(vote.0 / 2));
            let accepted = producers.into_iter().flat_map(|producer| producer.join().unwrap());
            let expected: Vec<_> = accepted.flat_map(|number| [number; 2]).collect();
            queue.drain(|vote| votes.push(vote.0 / 2));
            assert!(votes.chunks(2).all(|batch| batch[0] == batch[1]));
            votes.sort_unstable();
            assert_eq!(votes, expected);
        });
    }
}

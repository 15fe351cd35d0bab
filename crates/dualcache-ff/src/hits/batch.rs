//! One thread's latest hits.
//!
//! Where a hit is stored depends only on how many came before it, never on the entry. So the store's
//! address is known early, and the processor overlaps this read's cache misses with the next one's.
//!
//! Maintenance may take from a part-filled batch while its thread adds to it. The race is left
//! alone: at worst a few hits are applied twice, or the next batch's are applied early.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::BATCH_LEN;
use crate::hash::KeyHash;
use crate::id::Id;
use crate::sync::{AtomicU32, AtomicU64};

#[repr(C)]
pub(crate) struct Batch {
    /// Hits ever added. The batch holds those since the last multiple of its length.
    added: AtomicU64,
    /// What `added` was when maintenance last took from the batch.
    taken: AtomicU64,
    hits: [AtomicU32; BATCH_LEN],
}

impl Default for Batch {
    fn default() -> Self {
        let hits = core::array::from_fn(|_| AtomicU32::new(0));
        Self { added: AtomicU64::new(0), taken: AtomicU64::new(0), hits }
    }
}

impl Batch {
    /// How many hits have ever been added.
    #[inline]
    pub(crate) fn count(&self) -> u64 {
        self.added.load(Relaxed)
    }

    /// Returns true if the hit fills the batch.
    #[inline(always)]
    pub(crate) fn add(&self, id: Id) -> bool {
        let added = self.count();
        let position = added as usize % BATCH_LEN;
        self.hits[position].store(id.0, Relaxed);
        self.added.store(added.wrapping_add(1), Release);
        position == BATCH_LEN - 1
    }

    #[inline]
    pub(crate) fn id(&self, position: usize) -> Id {
        Id(self.hits[position % BATCH_LEN].load(Relaxed))
    }

    #[inline]
    pub(crate) fn ids(&self) -> impl DoubleEndedIterator<Item = Id> {
        (0..BATCH_LEN).map(|position| self.id(position))
    }

    /// A bit for each position, of the batch that `add` has just filled, that is still to be sent.
    #[inline]
    pub(crate) fn untaken(&self) -> u64 {
        let all = u64::MAX >> (64 - BATCH_LEN);
        let taken = BATCH_LEN - self.fresh(self.count(), BATCH_LEN);
        all & all.unbounded_shl(taken as u32)
    }

    /// One hit of a full batch, from a position that changes so as not to fall in step with a loop.
    pub(crate) fn sample(&self) -> Id {
        self.id(KeyHash::mix(self.count()).index(BATCH_LEN))
    }

    /// Takes the hits of a part-filled batch. For one thread at a time.
    #[inline]
    pub(crate) fn take(&self) -> impl Iterator<Item = Id> {
        let added = self.added.load(Acquire);
        let len = added as usize % BATCH_LEN;
        let fresh = self.fresh(added, len);
        if fresh > 0 {
            self.taken.store(added, Relaxed);
        }
        (len - fresh..len).map(|position| self.id(position))
    }

    /// How many of the last `len` hits have not been taken.
    #[inline]
    fn fresh(&self, added: u64, len: usize) -> usize {
        added.wrapping_sub(self.taken.load(Relaxed)).min(len as u64) as usize
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn every_hit_comes_out_once_and_in_order() {
        let (batch, mut rng) = (Batch::default(), fastrand::Rng::with_seed(1));
        let mut received = Vec::new();
        for hit in (0..10_000).map(Id) {
            if batch.add(hit) {
                let positions =
                    (0..BATCH_LEN).filter(|position| batch.untaken() >> position & 1 == 1);
                received.extend(positions.map(|position| batch.id(position)));
            }
            if rng.u8(..100) == 0 {
                received.extend(batch.take());
            }
        }
        received.extend(batch.take());
        assert_eq!(received, (0..10_000).map(Id).collect::<Vec<_>>());
    }
}

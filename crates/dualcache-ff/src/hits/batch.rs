//! One thread's hits that have not been sent yet.
//!
//! Maintenance may take from a part-filled batch while its thread adds to it. The race is left
//! alone: at worst a few hits are applied twice, or the next batch's are applied early.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{BATCH_LEN, Hit};
use crate::sync::{AtomicU32, AtomicUsize};

#[repr(C)]
pub(crate) struct Batch {
    /// Hits ever added. The batch holds those since the last multiple of its length.
    added: AtomicUsize,
    /// What `added` was when maintenance last took from the batch.
    taken: AtomicUsize,
    hits: [AtomicU32; BATCH_LEN],
}

impl Default for Batch {
    fn default() -> Self {
        let hits = core::array::from_fn(|_| AtomicU32::new(0));
        Self { added: AtomicUsize::new(0), taken: AtomicUsize::new(0), hits }
    }
}

impl Batch {
    /// Adds the hit if it is `wanted`, with no branch on that. Returns true if it fills the batch.
    #[inline(always)]
    pub(crate) fn add(&self, hit: Hit, wanted: bool) -> bool {
        let added = self.added.load(Relaxed);
        let position = added % BATCH_LEN;
        self.hits[position].store(hit.0, Relaxed);
        self.added.store(added.wrapping_add(usize::from(wanted)), Release);
        position + usize::from(wanted) == BATCH_LEN
    }

    /// The hits of the batch that `add` has just filled.
    pub(crate) fn full(&self) -> impl ExactSizeIterator<Item = Hit> {
        self.untaken(self.added.load(Relaxed), BATCH_LEN)
    }

    /// Takes the hits of a part-filled batch. For one thread at a time.
    pub(crate) fn take(&self) -> impl ExactSizeIterator<Item = Hit> {
        let added = self.added.load(Acquire);
        let hits = self.untaken(added, added % BATCH_LEN);
        if hits.len() > 0 {
            self.taken.store(added, Relaxed);
        }
        hits
    }

    fn untaken(&self, added: usize, len: usize) -> impl ExactSizeIterator<Item = Hit> {
        let fresh = added.wrapping_sub(self.taken.load(Relaxed)).min(len);
        self.hits[len - fresh..len].iter().map(|hit| Hit(hit.load(Relaxed)))
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn every_wanted_hit_comes_out_once_and_in_order() {
        let (batch, mut rng) = (Batch::default(), fastrand::Rng::with_seed(1));
        let (mut sent, mut received) = (Vec::new(), Vec::new());
        for hit in (0..10_000).map(Hit) {
            let wanted = rng.bool();
            sent.extend(wanted.then_some(hit));
            if batch.add(hit, wanted) {
                received.extend(batch.full());
            }
            if rng.u8(..100) == 0 {
                received.extend(batch.take());
            }
        }
        received.extend(batch.take());
        assert_eq!(received, sent);
    }
}

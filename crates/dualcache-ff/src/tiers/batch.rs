//! One thread's latest votes.
//!
//! The daemon may take from a part-filled batch while its thread adds to it. The race is left
//! alone: at worst a few votes are counted twice, or not at all.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::entry::hash::KeyHash;
use crate::sync::MODEL;

const LEN: usize = if MODEL { 2 } else { 8 };
const HITS_PER_VOTE: usize = if MODEL { 2 } else { 64 };

/// A cell is 0 once it has been taken.
#[derive(Default)]
pub(crate) struct Batch([AtomicU64; LEN]);

impl Batch {
    /// Notes the thread's hit number `hit`. Returns the batch if that fills it.
    #[inline]
    pub(crate) fn add(&self, hit: u64, hash: KeyHash) -> Option<[KeyHash; LEN]> {
        let (vote, offset) = (hit / HITS_PER_VOTE as u64, hit as usize % HITS_PER_VOTE);
        // The hit that votes changes from run to run, so as not to fall in step with a loop.
        if offset != KeyHash::mix(vote).short().index(HITS_PER_VOTE) {
            return None;
        }
        let position = vote as usize % LEN;
        self.0[position].store(hash.0, Relaxed);
        (position == LEN - 1).then(|| self.take())
    }

    /// Empties it. Cells that held no vote come back as the default hash.
    pub(crate) fn take(&self) -> [KeyHash; LEN] {
        self.0.each_ref().map(|cell| {
            let vote = cell.load(Relaxed);
            if vote != 0 {
                cell.store(0, Relaxed);
            }
            KeyHash(vote)
        })
    }
}

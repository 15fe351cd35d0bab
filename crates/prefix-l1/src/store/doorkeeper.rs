//! A lossy memory of blocks that were seen once and not stored.
//!
//! Thousands of different endings after one prefix are mostly questions that never come again.
//! Storing each would cost more than the hit saves with a fast engine, and would push out entries
//! that are in use. A wrong answer here only stores a run early or late.

use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

const MAX_SLOTS: usize = 1 << 16;

pub(super) struct Doorkeeper {
    /// Direct-mapped, and a power of two long.
    tags: Box<[AtomicU16]>,
}

impl Doorkeeper {
    /// The heap of the doorkeeper of a cache of `max_bytes`: about one slot for each small run
    /// that the cache could hold.
    pub(super) fn heap_bytes(max_bytes: usize) -> usize {
        (max_bytes / 256).next_power_of_two().min(MAX_SLOTS) * size_of::<AtomicU16>()
    }

    pub(super) fn new(max_bytes: usize) -> Self {
        let slots = Self::heap_bytes(max_bytes) / size_of::<AtomicU16>();
        Self { tags: (0..slots).map(|_| AtomicU16::new(0)).collect() }
    }

    /// Remembers `key`, and says whether it was remembered already.
    #[inline]
    pub(super) fn check_in(&self, key: u64) -> bool {
        let slot = &self.tags[key as usize & (self.tags.len() - 1)];
        let tag = (key >> 48) as u16;
        let seen = slot.load(Relaxed) == tag;
        slot.store(tag, Relaxed);
        seen
    }
}

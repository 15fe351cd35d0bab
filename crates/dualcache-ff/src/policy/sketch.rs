//! A count-min sketch of 4-bit counters: how often a key has been wanted lately.

use alloc::vec;
use alloc::vec::Vec;

use crate::hash::KeyHash;
use crate::sync::prefetch;

/// Counters are halved after this many increments per cached entry.
const PERIOD_PER_ENTRY: usize = 24;
const COUNTER_MAX: u64 = 15;

/// A key's four counters share one block, so that it costs one cache miss.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Block([u64; 4]);

pub(super) struct Sketch {
    blocks: Vec<Block>,
    increments: usize,
    period: usize,
}

impl Sketch {
    /// A sketch with 16 counters for each of a cache's `entries`.
    pub(super) fn new(entries: usize) -> Self {
        Self {
            blocks: vec![Block::default(); entries / 4 + 1],
            increments: 0,
            period: entries.saturating_mul(PERIOD_PER_ENTRY),
        }
    }

    #[inline]
    pub(super) fn estimate(&self, hash: KeyHash) -> u64 {
        let Block(words) = &self.blocks[hash.index(self.blocks.len())];
        let counters = words.iter().zip(shifts(hash));
        counters.fold(COUNTER_MAX, |least, (word, shift)| least.min((word >> shift) & COUNTER_MAX))
    }

    #[inline]
    pub(super) fn increment(&mut self, hash: KeyHash) {
        let index = hash.index(self.blocks.len());
        for (word, shift) in self.blocks[index].0.iter_mut().zip(shifts(hash)) {
            *word += u64::from((*word >> shift) & COUNTER_MAX != COUNTER_MAX) << shift;
        }
        self.increments += 1;
        if self.increments >= self.period {
            self.halve();
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash) {
        prefetch(&self.blocks[hash.index(self.blocks.len())]);
    }

    fn halve(&mut self) {
        self.increments /= 2;
        for word in self.blocks.iter_mut().flat_map(|block| &mut block.0) {
            *word = (*word >> 1) & 0x7777_7777_7777_7777;
        }
    }
}

/// Where the key's counter lies in each word of its block.
fn shifts(hash: KeyHash) -> [u32; 4] {
    [0, 4, 8, 12].map(|from| ((hash.bits() >> from) & 15) * 4)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_saturate_and_then_fade() {
        let mut sketch = Sketch::new(100);
        let (hot, other) = (KeyHash::mix(1), KeyHash::mix(2));
        for count in 1..=20 {
            sketch.increment(hot);
            assert_eq!(sketch.estimate(hot), count.min(15));
        }
        assert_eq!(sketch.estimate(other), 0);
        (20..100 * PERIOD_PER_ENTRY).for_each(|_| sketch.increment(other));
        assert_eq!(sketch.estimate(hot), 7);
    }
}

//! A thread's probation filter for `offer`: a Bloom filter of the keys that it has declined lately.

use alloc::vec::Vec;

use crate::entry::hash::ShortHash;

/// The filter is emptied once it has this few bits per key, where 1 new key in 20 passes by chance.
const BITS_PER_KEY: usize = 8;
const LEAST_KEYS: usize = 256;
const MOST_KEYS: usize = 1 << 16;

/// It allocates on first use, so a thread that never offers pays nothing.
#[derive(Default)]
pub(crate) struct Doorkeeper {
    words: Vec<u64>,
    room: usize,
}

impl Doorkeeper {
    /// Notes the key, and says whether it was known. It remembers up to about `entries` keys.
    pub(crate) fn has_seen(&mut self, hash: ShortHash, entries: impl FnOnce() -> usize) -> bool {
        let bits = (1 << (hash.0 & 63)) | (1 << ((hash.0 >> 6) & 63));
        if self.words.get(hash.index(self.words.len())).is_some_and(|word| word & bits == bits) {
            return true;
        }
        if self.room == 0 {
            self.room = entries().clamp(LEAST_KEYS, MOST_KEYS);
            self.words.clear();
            self.words.resize(self.room * BITS_PER_KEY / 64, 0);
        }
        self.room -= 1;
        let index = hash.index(self.words.len());
        self.words[index] |= bits;
        false
    }
}

//! Tells an input that has come before from one that has not, in fixed memory.
//!
//! It is a Bloom filter whose keys each lie in one word. A word that gets crowded starts again, so
//! old keys fade with no sweep. A wrong answer only stores a result early or late.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

const WORDS: usize = 1 << 14;
const BITS_PER_KEY: u32 = 6;
/// About five keys.
const MAX_BITS_PER_WORD: u32 = 26;

#[derive(Default)]
pub(crate) struct Doorkeeper(OnceLock<Box<[AtomicU64]>>);

impl Doorkeeper {
    /// Takes its memory. Until then it has seen nothing.
    pub(crate) fn open(&self) {
        self.0.get_or_init(|| (0..WORDS).map(|_| AtomicU64::new(0)).collect());
    }

    /// Whether `hash` was given lately.
    #[inline]
    pub(crate) fn has_seen(&self, hash: u64) -> bool {
        let Some(words) = self.0.get() else { return false };
        let word = &words[(hash >> (6 * BITS_PER_KEY)) as usize % WORDS];
        let key = (0..BITS_PER_KEY).fold(0, |key, nth| key | 1 << (hash >> (6 * nth) & 63));
        let old = word.load(Relaxed);
        let new = old | key;
        if new != old {
            word.store(if new.count_ones() > MAX_BITS_PER_WORD { key } else { new }, Relaxed);
        }
        new == old
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn recent_keys_are_known_and_new_ones_seldom_are_however_many_came_before() {
        let doorkeeper = Doorkeeper::default();
        doorkeeper.open();
        let known = |seed, count| {
            let mut rng = fastrand::Rng::with_seed(seed);
            (0..count).filter(|_| doorkeeper.has_seen(rng.u64(..))).count()
        };
        assert!(known(1, 1_000_000) < 3000);
        known(2, 5000);
        assert!(known(2, 5000) > 4500);
    }
}

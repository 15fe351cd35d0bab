//! Guesses where a replica is from the address of the caller's string, to save hashing it.
//!
//! Callers tend to pass the same string again. A guess is only a place to look first: whatever is
//! there is compared in full, so a stale or colliding hint costs time and nothing else.

const HINTS_PER_BUCKET: usize = 4;
pub(super) const HINT_BYTES_PER_BUCKET: usize = HINTS_PER_BUCKET * size_of::<u32>();

/// Bucket numbers, by address. Its length is zero or a power of two.
#[derive(Default)]
pub(super) struct Hints(Box<[u32]>);

impl Hints {
    #[inline]
    fn position(&self, address: usize) -> usize {
        let mixed = (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        mixed as usize & self.0.len().wrapping_sub(1)
    }

    #[inline]
    pub(super) fn get(&self, address: usize) -> Option<usize> {
        self.0.get(self.position(address)).map(|&bucket| bucket as usize)
    }

    pub(super) fn set(&mut self, address: usize, bucket: usize) {
        if let Some(hint) = self.0.get_mut(self.position(address)) {
            *hint = bucket as u32;
        }
    }

    /// Follows the table's size, a power of two or zero.
    pub(super) fn resize(&mut self, buckets: usize) {
        if self.0.len() != buckets * HINTS_PER_BUCKET {
            self.0 = vec![0; buckets * HINTS_PER_BUCKET].into();
        }
    }
}

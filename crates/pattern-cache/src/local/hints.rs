//! Guesses where a replica is from the address of the caller's string, to save hashing it.
//!
//! Callers tend to pass the same string again. A guess is only a place to look first: whatever is
//! there is compared in full, so a stale or colliding hint costs time and nothing else.

const HINTS_PER_BUCKET: usize = 8;

/// Bucket numbers, by address. Its length is zero or a power of two. In a table too large for
/// them, most hints are merely wrong.
#[derive(Default)]
pub(super) struct Hints(Box<[u16]>);

impl Hints {
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// The most that doubling the table, or making it, adds to [`bytes`](Self::bytes).
    pub(super) fn growth_bytes(&self) -> usize {
        self.bytes().max(4 * HINTS_PER_BUCKET * size_of::<u16>())
    }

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
            *hint = bucket as u16;
        }
    }

    /// Follows the table's size, a power of two or zero.
    pub(super) fn resize(&mut self, buckets: usize) {
        if self.0.len() != buckets * HINTS_PER_BUCKET {
            self.0 = vec![0; buckets * HINTS_PER_BUCKET].into();
        }
    }
}

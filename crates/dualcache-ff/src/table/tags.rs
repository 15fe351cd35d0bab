//! Compares a bucket's seven tags at once.

pub(super) use imp::matching;

/// The ways that may hold a tag, lowest first.
#[derive(Clone, Copy)]
pub(super) struct Ways(imp::Mask);

impl Iterator for Ways {
    type Item = usize;

    /// Always below 7.
    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let way = core::num::NonZero::new(self.0)?.trailing_zeros() / imp::BITS_PER_WAY;
        self.0 &= self.0 - 1;
        Some(way as usize)
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod imp {
    use core::arch::x86_64::{_mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8};

    pub(super) type Mask = u32;
    pub(super) const BITS_PER_WAY: u32 = 1;

    /// The low seven bytes of `header` that equal `tag`.
    #[inline(always)]
    pub(in super::super) fn matching(header: u64, tag: u8) -> super::Ways {
        // SAFETY: the target has SSE2.
        let equal = unsafe {
            let tags = _mm_cvtsi64_si128(header.cast_signed());
            _mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8(tag.cast_signed())))
        };
        super::Ways(equal.cast_unsigned() & 0x7f)
    }
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
mod imp {
    pub(super) type Mask = u64;
    pub(super) const BITS_PER_WAY: u32 = 8;

    /// The low seven bytes of `header` that equal `tag`.
    #[inline(always)]
    pub(in super::super) fn matching(header: u64, tag: u8) -> super::Ways {
        super::Ways(super::equal_bytes(header, tag))
    }
}

/// The high bit of each of the low seven bytes that equals `tag`.
#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
#[inline(always)]
fn equal_bytes(header: u64, tag: u8) -> u64 {
    const ONES: u64 = 0x01_0101_0101_0101;
    let difference = header ^ (u64::from(tag) * ONES);
    !(((difference & (0x7f * ONES)) + 0x7f * ONES) | difference) & (0x80 * ONES)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_comparisons_find_exactly_the_equal_tags() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..10_000 {
            let [tag, bytes @ ..] = [(); 9].map(|()| [0, 1, 0x7f, 0x80, 0xff][rng.usize(..5)]);
            let (header, equal) =
                (u64::from_le_bytes(bytes), (0..7).filter(|&way| bytes[way] == tag));
            assert!(matching(header, tag).eq(equal.clone()));
            assert_eq!(equal_bytes(header, tag), equal.map(|way| 0x80 << (8 * way)).sum::<u64>());
        }
    }
}

//! The processor's tricks, each with a portable twin: comparing many tags at once, and prefetching.

pub(crate) use imp::{matching, position};

/// The ways that may hold a tag, lowest first.
#[derive(Clone, Copy)]
pub(crate) struct Ways(imp::Mask);

impl Ways {
    #[inline]
    pub(crate) fn others(self) -> Self {
        Self(self.0 ^ imp::ALL_WAYS)
    }
}

impl Iterator for Ways {
    type Item = usize;

    /// Always below 7.
    #[inline]
    fn next(&mut self) -> Option<usize> {
        let way = core::num::NonZero::new(self.0)?.trailing_zeros() / imp::BITS_PER_WAY;
        self.0 &= self.0 - 1;
        Some(way as usize)
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod imp {
    use core::arch::x86_64::*;

    pub(super) type Mask = u32;
    pub(super) const BITS_PER_WAY: u32 = 1;
    pub(super) const ALL_WAYS: Mask = 0x7f;

    /// The low seven bytes of `header` that equal `tag`.
    #[inline]
    pub(crate) fn matching(header: u64, tag: u8) -> super::Ways {
        // SAFETY: the target has SSE2.
        let equal = unsafe {
            let tags = _mm_cvtsi64_si128(header.cast_signed());
            _mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8(tag.cast_signed())))
        };
        super::Ways(equal.cast_unsigned() & ALL_WAYS)
    }

    /// Where the first of `lanes` that equals `wanted` is.
    #[inline]
    pub(crate) fn position(lanes: &[u16; 12], wanted: u16) -> Option<usize> {
        // SAFETY: the target has SSE2, and the loads take the first eight lanes and the last four.
        let equal = unsafe {
            let wanted = _mm_set1_epi16(wanted.cast_signed());
            let low = _mm_cmpeq_epi16(_mm_loadu_si128(lanes.as_ptr().cast()), wanted);
            let high = _mm_cmpeq_epi16(_mm_loadl_epi64(lanes[8..].as_ptr().cast()), wanted);
            _mm_movemask_epi8(_mm_packs_epi16(low, high))
        };
        Some(core::num::NonZero::new(equal & 0xfff)?.trailing_zeros() as usize)
    }
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
mod imp {
    pub(super) type Mask = u64;
    pub(super) const BITS_PER_WAY: u32 = 8;
    pub(super) const ALL_WAYS: Mask = 0x80_8080_8080_8080;

    /// The low seven bytes of `header` that equal `tag`.
    #[inline]
    pub(crate) fn matching(header: u64, tag: u8) -> super::Ways {
        super::Ways(super::equal_bytes(header, tag))
    }

    /// Where the first of `lanes` that equals `wanted` is.
    #[inline]
    pub(crate) fn position(lanes: &[u16; 12], wanted: u16) -> Option<usize> {
        lanes.iter().position(|&lane| lane == wanted)
    }
}

/// The high bit of each of the low seven bytes that equals `tag`.
#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
#[inline]
fn equal_bytes(header: u64, tag: u8) -> u64 {
    const ONES: u64 = 0x01_0101_0101_0101;
    let difference = header ^ (u64::from(tag) * ONES);
    !(((difference & (0x7f * ONES)) + 0x7f * ONES) | difference) & (0x80 * ONES)
}

/// Asks for a cache line that will soon be needed. The address need not be valid.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: the target has SSE, and a prefetch neither reads nor faults.
    unsafe {
        core::arch::x86_64::_mm_prefetch(address.cast(), core::arch::x86_64::_MM_HINT_T0);
    }
    let _ = address;
}

/// Asks for the memory that a `T` owns, by taking each of its first `WORDS` words for an address. A
/// wrong guess costs a few cycles.
///
/// # Safety
/// `owner` is allocated. It need not be initialised, and may be changing.
#[inline]
pub(crate) unsafe fn prefetch_owned<T, const WORDS: usize>(owner: *const T) {
    #[cfg(all(target_arch = "x86_64", target_pointer_width = "64", not(miri)))]
    if core::mem::needs_drop::<T>() && align_of::<T>() >= 8 {
        for word in 0..WORDS.min(size_of::<T>() / 8) {
            // SAFETY: the word is allocated, and what is read goes only to a prefetch. It is done in
            // assembly because Rust may not read padding, or what another thread writes.
            unsafe {
                core::arch::asm!(
                    "mov {address}, [{word}]",
                    "prefetcht0 [{address}]",
                    word = in(reg) owner.cast::<u64>().add(word),
                    address = lateout(reg) _,
                    options(nostack, readonly, preserves_flags),
                );
            }
        }
    }
    let _ = owner;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_equal_lane_is_found() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..10_000 {
            let [wanted, lanes @ ..] = [(); 13].map(|()| rng.u16(..12).wrapping_mul(0x7001));
            assert_eq!(position(&lanes, wanted), lanes.iter().position(|&lane| lane == wanted));
        }
    }

    #[test]
    fn both_comparisons_find_exactly_the_equal_tags() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..10_000 {
            let [tag, bytes @ ..] = [(); 9].map(|()| [0, 1, 0x7f, 0x80, 0xff][rng.usize(..5)]);
            let (header, equal) =
                (u64::from_le_bytes(bytes), (0..7).filter(|&way| bytes[way] == tag));
            assert!(matching(header, tag).eq(equal.clone()));
            assert!(matching(header, tag).others().eq((0..7).filter(|&way| bytes[way] != tag)));
            assert_eq!(equal_bytes(header, tag), equal.map(|way| 0x80 << (8 * way)).sum::<u64>());
        }
    }
}

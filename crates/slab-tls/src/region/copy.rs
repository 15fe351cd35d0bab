//! Copies short strings without a call, and with one branch for most lengths.

use std::ptr::copy_nonoverlapping;

/// # Safety
/// As for [`copy_nonoverlapping`].
#[inline(always)]
pub(super) unsafe fn copy_bytes(from: *const u8, to: *mut u8, len: usize) {
    // SAFETY: the caller's promise, and each length is within the range of its pieces.
    unsafe {
        match len {
            8..=32 => in_four_pieces::<8>(from, to, len),
            4..8 => in_four_pieces::<4>(from, to, len),
            1..4 => in_four_pieces::<1>(from, to, len),
            _ => copy_nonoverlapping(from, to, len),
        }
    }
}

/// The pieces overlap as much as the length needs.
///
/// # Safety
/// As for [`copy_nonoverlapping`], and `len` is from `PIECE` to four times that.
#[inline(always)]
unsafe fn in_four_pieces<const PIECE: usize>(from: *const u8, to: *mut u8, len: usize) {
    let last = len - PIECE;
    for offset in [0, last.min(PIECE), last.min(2 * PIECE), last] {
        // SAFETY: no piece starts after the last, which ends at `len`.
        unsafe { copy_nonoverlapping(from.add(offset), to.add(offset), PIECE) };
    }
}

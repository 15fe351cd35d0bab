//! Brings a batch of objects into this core's cache before they are asked for.
//!
//! An object from the shared level was last used on another core, so the first write to it waits
//! for its cache line. Between the stores of a caller's own work few such waits overlap. Writing to
//! the whole batch in one tight loop overlaps them all. A portable prefetch would not do, because it
//! fetches a line for reading only.

use core::mem::MaybeUninit;
use core::ptr;

/// Writes the first byte of `value` back to itself.
#[inline]
pub(super) fn for_writing<T>(value: &mut T) {
    if size_of::<T>() > 0 {
        let byte = ptr::from_mut(value).cast::<MaybeUninit<u8>>();
        // SAFETY: the byte exists, and the reference is exclusive. `MaybeUninit` copies any byte
        // unchanged, be it padding or part of a pointer, so the value stays as it was.
        unsafe { byte.write_volatile(byte.read_volatile()) };
    }
}

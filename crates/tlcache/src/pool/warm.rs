//! Brings a batch of objects into this core's cache before they are asked for.
//!
//! An object from the shared level was last used on another core, so the first write to it waits
//! for its cache line. Between the stores of a caller's own work few such waits overlap. Writing to
//! the whole batch in one tight loop overlaps them all. A portable prefetch would not do, because
//! it fetches a line for reading only.

/// Writes the first byte of `value` back to itself.
#[inline]
pub(super) fn for_writing<T>(value: &mut T) {
    if size_of::<T>() > 0 {
        // SAFETY: the byte exists, and the reference is exclusive.
        unsafe { rewrite(core::ptr::from_mut(value).cast()) };
    }
}

/// Leaves `byte` as it was, be it padding or part of a pointer.
///
/// # Safety
///
/// `byte` must be valid for reads and writes, with no other access meanwhile.
#[inline]
unsafe fn rewrite(byte: *mut core::mem::MaybeUninit<u8>) {
    // One instruction asks for the line once, where a load and a store would each ask.
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: the caller's promise. An `or` with 0 changes nothing but the flags.
    unsafe {
        core::arch::asm!("or byte ptr [{}], 0", in(reg) byte, options(nostack));
    }
    #[cfg(not(all(target_arch = "x86_64", not(miri))))]
    // SAFETY: the caller's promise. `MaybeUninit` copies any byte unchanged.
    unsafe {
        byte.write_volatile(byte.read_volatile());
    }
}

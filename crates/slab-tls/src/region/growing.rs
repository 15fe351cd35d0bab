//! A slice whose length is not known in advance.
//!
//! It owns its capacity throughout, so the user code that produces its elements may allocate in the
//! same region, or panic.

use std::alloc::Layout;
use std::fmt;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::bump::Bump;
use super::copy::copy_bytes;
use crate::error::AllocError;

/// The least that it grows to, in bytes.
const FIRST_BYTES: usize = 64;

pub(super) struct Growing<'r, T> {
    bump: &'r Bump<'r>,
    /// An allocation of `capacity` elements, of which the first `len` are valid.
    start: NonNull<T>,
    len: usize,
    capacity: usize,
}

impl<'r, T> Growing<'r, T> {
    #[inline]
    pub(super) fn new(bump: &'r Bump<'r>) -> Self {
        let capacity = if size_of::<T>() == 0 { usize::MAX } else { 0 };
        Self { bump, start: NonNull::dangling(), len: 0, capacity }
    }

    /// Makes room for `more` elements.
    #[inline]
    pub(super) fn reserve(&mut self, more: usize) -> Result<(), AllocError> {
        if more <= self.capacity - self.len { Ok(()) } else { self.grow(more) }
    }

    #[inline]
    pub(super) fn push(&mut self, value: T) -> Result<(), AllocError> {
        self.reserve(1)?;
        // SAFETY: there is room for one more.
        unsafe { self.start.add(self.len).write(value) };
        self.len += 1;
        Ok(())
    }

    /// Gives up the elements, which are never dropped, and returns the spare capacity.
    #[inline]
    pub(super) fn finish(self) -> &'r mut [T] {
        let this = ManuallyDrop::new(self);
        // SAFETY: the allocation is ours, holds `len` valid elements, and lasts while the bump is
        // borrowed.
        unsafe {
            this.bump.shrink(this.start.cast(), this.capacity_bytes(), this.len * size_of::<T>());
            NonNull::slice_from_raw_parts(this.start, this.len).as_mut()
        }
    }

    fn grow(&mut self, more: usize) -> Result<(), AllocError> {
        let needed = self.len.checked_add(more).ok_or(AllocError::OutOfMemory { value: () })?;
        let ample =
            needed.max(self.capacity.saturating_mul(2)).max(FIRST_BYTES / size_of::<T>().max(1));
        // Near a limit, the spare capacity must not be what fails.
        self.resize(ample)
            .or_else(|error| if ample > needed { self.resize(needed) } else { Err(error) })
    }

    fn resize(&mut self, capacity: usize) -> Result<(), AllocError> {
        let layout =
            Layout::array::<T>(capacity).map_err(|_| AllocError::OutOfMemory { value: () })?;
        let start = match self.capacity_bytes() {
            0 => self.bump.alloc(layout),
            // SAFETY: the allocation is ours and of this size, and `start` is replaced.
            old_size => unsafe { self.bump.resize(self.start.cast(), old_size, layout) },
        };
        (self.start, self.capacity) = (start?.cast(), capacity);
        Ok(())
    }

    #[inline]
    fn capacity_bytes(&self) -> usize {
        self.capacity * size_of::<T>()
    }
}

impl<T> Drop for Growing<'_, T> {
    fn drop(&mut self) {
        // SAFETY: the elements are valid and the allocation is ours, and neither is used again.
        unsafe {
            NonNull::slice_from_raw_parts(self.start, self.len).drop_in_place();
            self.bump.free(self.start.cast(), self.capacity_bytes());
        }
    }
}

/// A growing string, which remembers why a write failed.
pub(super) struct Text<'r> {
    /// Whole strings, one after another.
    bytes: Growing<'r, u8>,
    refusal: Option<AllocError>,
}

impl<'r> Text<'r> {
    pub(super) fn format(
        bump: &'r Bump<'r>,
        args: fmt::Arguments<'_>,
    ) -> Result<&'r mut str, AllocError> {
        let mut text = Self { bytes: Growing::new(bump), refusal: None };
        let written = fmt::write(&mut text, args);
        // Checked first, because an argument may swallow the error and leave a gap in the text.
        text.refusal.map_or(Ok(()), Err)?;
        written.map_err(|fmt::Error| AllocError::Format { value: () })?;
        // SAFETY: strings that are joined make a string.
        Ok(unsafe { str::from_utf8_unchecked_mut(text.bytes.finish()) })
    }
}

impl fmt::Write for Text<'_> {
    #[inline]
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        let bytes = &mut self.bytes;
        if let Err(refusal) = bytes.reserve(piece.len()) {
            self.refusal = Some(refusal);
            return Err(fmt::Error);
        }
        // SAFETY: there is room for the piece, in memory that nothing else can see.
        unsafe { copy_bytes(piece.as_ptr(), bytes.start.add(bytes.len).as_ptr(), piece.len()) };
        bytes.len += piece.len();
        Ok(())
    }
}

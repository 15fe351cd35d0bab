//! A box whose allocation may fail, and whose value others may point to while the box moves.

use std::alloc::{Layout, alloc};
use std::ops::Deref;
use std::ptr::NonNull;

pub(crate) struct Owned<T>(NonNull<T>);

// SAFETY: it owns its value, as a `Box` does.
unsafe impl<T: Send> Send for Owned<T> {}

impl<T> Owned<T> {
    /// Hands the value back if memory is exhausted.
    pub(crate) fn new(value: T) -> Result<Self, T> {
        const { assert!(size_of::<T>() > 0) };
        // SAFETY: the layout's size is not zero.
        let Some(place) = NonNull::new(unsafe { alloc(Layout::new::<T>()) }.cast::<T>()) else {
            return Err(value);
        };
        // SAFETY: the place is new, and was allocated for a `T`.
        unsafe { place.write(value) };
        Ok(Self(place))
    }

    pub(crate) fn address(&self) -> *mut T {
        self.0.as_ptr()
    }
}

impl<T> Deref for Owned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the value lives until `drop`, and is never borrowed mutably.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: the global allocator gave this place for a `T`, and it holds one.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

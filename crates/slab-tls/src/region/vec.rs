//! A vector in a region.

use std::alloc::Layout;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use super::copy::copy_bytes;
use super::sharing::{BumpCell, Shared, Sharing, Unshared};
use crate::error::AllocError;

/// The least that it grows to, in bytes.
const FIRST_BYTES: usize = 64;

/// A vector whose growth returns an error where `Vec`'s would abort, from
/// [`Region::vec`](crate::Region::vec).
///
/// ```
/// let slab = slab_tls::Slab::new();
/// let region = slab.region().with_limit_bytes(4096);
/// let mut numbers = region.vec();
/// numbers.push(1_u64)?;
/// numbers.extend(2..=3)?;
/// assert!(numbers.extend(0..1000).is_err());
/// assert_eq!(numbers.into_slice(), [1, 2, 3]);
/// # Ok::<(), slab_tls::RegionError>(())
/// ```
///
/// Dropping it drops its elements. It owns its capacity throughout, so the code that produces the
/// elements may allocate in the same region.
///
/// It can go to another thread only if its region is a [`SyncRegion`](crate::SyncRegion):
///
/// ```compile_fail,E0277
/// let slab = slab_tls::Slab::new();
/// let region = slab.region();
/// let mut numbers = region.vec();
/// std::thread::scope(|scope| drop(scope.spawn(move || numbers.push(1).is_ok())));
/// ```
pub struct RegionVec<'r, T, S: Sharing = Unshared> {
    bump: &'r BumpCell<'r, S>,
    /// An allocation of `capacity` elements, of which the first `len` are valid.
    start: NonNull<T>,
    len: usize,
    capacity: usize,
    owns: PhantomData<T>,
}

// SAFETY: it owns its elements as a `Vec` does, and its bump is `Sync`.
unsafe impl<T: Send> Send for RegionVec<'_, T, Shared> {}
// SAFETY: a shared vector gives out only `&T`, and does not use its bump.
unsafe impl<T: Sync, S: Sharing> Sync for RegionVec<'_, T, S> {}
impl<T: UnwindSafe, S: Sharing> UnwindSafe for RegionVec<'_, T, S> {}
impl<T: RefUnwindSafe, S: Sharing> RefUnwindSafe for RegionVec<'_, T, S> {}

impl<'r, T, S: Sharing> RegionVec<'r, T, S> {
    #[inline]
    pub(super) fn new(bump: &'r BumpCell<'r, S>) -> Self {
        let capacity = if size_of::<T>() == 0 { usize::MAX } else { 0 };
        Self { bump, start: NonNull::dangling(), len: 0, capacity, owns: PhantomData }
    }

    /// Makes room for `more` elements.
    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result<(), AllocError> {
        if more <= self.capacity - self.len { Ok(()) } else { self.grow(more) }
    }

    /// Appends `value`, or hands it back in the error.
    #[inline]
    pub fn push(&mut self, value: T) -> Result<(), AllocError<T>> {
        if let Err(error) = self.reserve(1) {
            return Err(error.carrying(value));
        }
        // SAFETY: there is room for one more.
        unsafe { self.start.add(self.len).write(value) };
        self.len += 1;
        Ok(())
    }

    /// Appends all of `items`. If room runs out, those already appended are dropped, and the vector
    /// holds what it held before.
    #[inline]
    pub fn extend(&mut self, items: impl IntoIterator<Item = T>) -> Result<(), AllocError> {
        let mut items = items.into_iter();
        let (expected, _) = items.size_hint();
        self.reserve(expected)?;
        let len = self.len;
        // With no check for room in it, the compiler can turn this loop into a fill or a copy.
        for item in items.by_ref().take(expected) {
            // SAFETY: there is room for `expected` more.
            unsafe { self.start.add(self.len).write(item) };
            self.len += 1;
        }
        if self.len - len < expected {
            return Ok(());
        }
        let pushed = items.try_for_each(|item| self.push(item).map_err(|error| error.split().1));
        pushed.inspect_err(|_| self.truncate(len))
    }

    /// Appends a copy of `items`, or nothing if there is no room for all.
    #[inline]
    pub fn extend_from_slice(&mut self, items: &[T]) -> Result<(), AllocError>
    where
        T: Copy,
    {
        self.reserve(items.len())?;
        // SAFETY: there is room for the items, in memory that nothing else can see.
        unsafe {
            let end = self.start.add(self.len);
            copy_bytes(items.as_ptr().cast(), end.as_ptr().cast(), size_of_val(items));
        }
        self.len += items.len();
        Ok(())
    }

    /// Removes the last element.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: the element was valid, and is now beyond the length.
        Some(unsafe { self.start.add(self.len).read() })
    }

    /// Drops the elements beyond the first `len`.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        let Some(excess) = self.len.checked_sub(len) else {
            return;
        };
        self.len = len;
        // SAFETY: the elements were valid, and are beyond the length even if a destructor panics.
        unsafe { NonNull::slice_from_raw_parts(self.start.add(len), excess).drop_in_place() }
    }

    /// Drops every element, and keeps the capacity.
    #[inline]
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Leaves the elements to the region, which never drops them.
    #[inline]
    pub fn into_slice(self) -> &'r mut [T] {
        let this = ManuallyDrop::new(self);
        let size = this.len * size_of::<T>();
        // SAFETY: the allocation is ours, holds `len` valid elements, and lasts while the bump is
        // borrowed.
        unsafe {
            this.bump.with(|bump| bump.shrink(this.start.cast(), this.capacity_bytes(), size));
            NonNull::slice_from_raw_parts(this.start, this.len).as_mut()
        }
    }

    fn grow(&mut self, more: usize) -> Result<(), AllocError> {
        let needed = self.len.checked_add(more).ok_or(AllocError::OutOfMemory { value: () })?;
        let ample =
            needed.max(self.capacity.saturating_mul(2)).max(FIRST_BYTES / size_of::<T>().max(1));
        // Near a limit, the spare capacity must not be what fails. Halving it keeps growth geometric.
        let mut spare = ample - needed;
        loop {
            match self.resize(needed + spare) {
                Err(_) if spare > 0 => spare /= 2,
                result => return result,
            }
        }
    }

    fn resize(&mut self, capacity: usize) -> Result<(), AllocError> {
        let layout =
            Layout::array::<T>(capacity).map_err(|_| AllocError::OutOfMemory { value: () })?;
        let start = self.bump.with(|bump| match self.capacity_bytes() {
            0 => bump.alloc(layout),
            // SAFETY: the allocation is ours and of this size, and `start` is replaced.
            old_size => unsafe { bump.resize(self.start.cast(), old_size, layout) },
        })?;
        self.start = start.cast();
        self.capacity = capacity;
        Ok(())
    }

    #[inline]
    fn capacity_bytes(&self) -> usize {
        self.capacity * size_of::<T>()
    }
}

impl<T, S: Sharing> Drop for RegionVec<'_, T, S> {
    fn drop(&mut self) {
        self.clear();
        // SAFETY: the allocation is ours, and is not used again.
        self.bump.with(|bump| unsafe { bump.free(self.start.cast(), self.capacity_bytes()) });
    }
}

impl<T, S: Sharing> Deref for RegionVec<'_, T, S> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` elements are valid, and ours.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.len).as_ref() }
    }
}

impl<T, S: Sharing> DerefMut for RegionVec<'_, T, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the vector is borrowed mutably.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.len).as_mut() }
    }
}

impl<T: fmt::Debug, S: Sharing> fmt::Debug for RegionVec<'_, T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        <[T]>::fmt(self, f)
    }
}

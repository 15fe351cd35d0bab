//! The public type.

use std::alloc::Layout;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use super::bump::{Bump, Source};
use super::copy::copy_bytes;
use super::growing::{Growing, Text};
use crate::allocator::{Allocator, Keeper};
use crate::error::AllocError;

/// Memory for objects of any size and alignment that all die when it is dropped. From
/// [`Slab::region`](crate::Slab::region).
///
/// ```
/// let slab = slab_tls::Slab::new();
/// let region = slab.region().with_limit_bytes(1 << 20);
/// let path = region.alloc_str("/users/7")?;
/// let parts = region.alloc_slice_from_iter(path.split('/').skip(1))?;
/// let reply = region.alloc_fmt(format_args!("no {} of {}", parts[1], parts[0]))?;
/// assert_eq!(reply, "no 7 of users");
/// # Ok::<(), slab_tls::AllocError>(())
/// ```
///
/// # Destructors
///
/// **A region never runs a destructor**, neither when it is dropped nor on [`reset`](Self::reset).
/// A `String` or a `File` that is moved into one is leaked, as by `mem::forget`. For such values use
/// a `Box` or `Vec` of `allocator-api2` in the region, which drop their contents as usual, or a
/// [`SlabBox`](crate::SlabBox).
///
/// # Memory
///
/// A region takes nothing until its first allocation. Its blocks then double from 4 KiB to 256 KiB,
/// and come from the warm reserve and go back to it as an epoch's slabs do. A larger allocation is
/// a mapping of its own, and always goes back to the system. Sizes are rounded up to 8 bytes.
///
/// It has no [`Epoch`](crate::Epoch) value, so nothing but its owner can close it, and what it gave
/// out cannot outlive it or a reset:
///
/// ```compile_fail,E0505
/// let slab = slab_tls::Slab::new();
/// let region = slab.region();
/// let number = region.alloc(1).unwrap();
/// drop(region);
/// *number += 1;
/// ```
/// ```compile_fail,E0502
/// let slab = slab_tls::Slab::new();
/// let mut region = slab.region();
/// let number = region.alloc(1).unwrap();
/// region.reset();
/// *number += 1;
/// ```
///
/// # Threads and tasks
///
/// A region is `Send`. A future that is `Send` may hold it, or a `&mut Region`, across an `await`,
/// along with the references that it gave out.
///
/// ```
/// async fn greet(region: slab_tls::OwnedRegion) -> usize {
///     let name = region.alloc_str("world").unwrap();
///     std::future::ready(()).await;
///     region.alloc_fmt(format_args!("hello, {name}")).unwrap().len()
/// }
/// fn spawn(_: impl Future + Send + 'static) {}
/// spawn(greet(slab_tls::Slab::new().owned_region()));
/// ```
///
/// It is not `Sync`, so such a future cannot hold a `&Region`, or a collection that contains one.
/// Turn a `Vec` into a slice with its `leak` before the `await`.
///
/// ```compile_fail,E0277
/// let slab = slab_tls::Slab::new();
/// let region = slab.region();
/// std::thread::scope(|scope| drop(scope.spawn(|| region.alloc(1).is_ok())));
/// ```
pub struct Region<'a> {
    pub(super) bump: Bump<'a>,
}

/// A region that borrows nothing, from [`Slab::owned_region`](crate::Slab::owned_region).
pub type OwnedRegion = Region<'static>;

// A panic in user code never leaves the region half-updated.
impl UnwindSafe for Region<'_> {}
impl RefUnwindSafe for Region<'_> {}

#[expect(clippy::mut_from_ref, reason = "each call returns memory that no other has")]
impl<'a> Region<'a> {
    #[inline]
    pub(crate) fn borrowing(allocator: &'a Allocator) -> Self {
        Self { bump: Bump::new(Source::Borrowed(allocator)) }
    }

    #[inline]
    pub(crate) fn owning(keeper: Arc<Keeper>) -> Self {
        Self { bump: Bump::new(Source::Owned(keeper)) }
    }

    /// Refuses any allocation that would take [`allocated_bytes`](Self::allocated_bytes) above
    /// `limit_bytes`. The allocator's own limit applies as well.
    #[must_use]
    pub fn with_limit_bytes(mut self, limit_bytes: usize) -> Self {
        self.bump.set_limit_bytes(limit_bytes);
        self
    }

    /// Moves `value` into the region. Its destructor never runs.
    #[inline(always)]
    pub fn alloc<T>(&self, value: T) -> Result<&mut T, AllocError<T>> {
        match self.bump.alloc(Layout::new::<T>()) {
            // SAFETY: the memory fits a `T`, and is ours alone while the region is borrowed.
            Ok(start) => Ok(unsafe { emplace(start, value) }),
            Err(error) => Err(error.carrying(value)),
        }
    }

    /// Makes room, and then stores what `make` returns, which lets the compiler build a large value
    /// in place. `make` may use the region, and is not called if there is no room.
    #[inline(always)]
    pub fn alloc_with<T>(&self, make: impl FnOnce() -> T) -> Result<&mut T, AllocError> {
        let start = self.bump.alloc(Layout::new::<T>())?;
        // SAFETY: as in `alloc`. Whatever `make` allocates lies elsewhere.
        Ok(unsafe { emplace(start, make()) })
    }

    /// Copies `text` into the region.
    #[inline(always)]
    pub fn alloc_str(&self, text: &str) -> Result<&mut str, AllocError> {
        let bytes = self.alloc_slice_copy(text.as_bytes())?;
        // SAFETY: they are a copy of a string.
        Ok(unsafe { str::from_utf8_unchecked_mut(bytes) })
    }

    /// Copies `items` into the region.
    #[inline(always)]
    pub fn alloc_slice_copy<T: Copy>(&self, items: &[T]) -> Result<&mut [T], AllocError> {
        let start = self.bump.alloc(Layout::for_value(items))?;
        // SAFETY: the memory fits the items, and is ours alone while the region is borrowed.
        unsafe {
            copy_bytes(items.as_ptr().cast(), start.as_ptr(), size_of_val(items));
            Ok(NonNull::slice_from_raw_parts(start.cast(), items.len()).as_mut())
        }
    }

    /// Collects `items`, of any number, into a slice. The iterator may use the region.
    ///
    /// If it panics or room runs out, the items collected so far are dropped. After a success their
    /// destructors never run.
    #[inline]
    pub fn alloc_slice_from_iter<T>(
        &self,
        items: impl IntoIterator<Item = T>,
    ) -> Result<&mut [T], AllocError> {
        let (mut items, mut slice) = (items.into_iter(), Growing::new(&self.bump));
        slice.reserve(items.size_hint().0)?;
        items.try_for_each(|item| slice.push(item))?;
        Ok(slice.finish())
    }

    /// Formats a string in the region, from `format_args!`. The arguments may use the region.
    pub fn alloc_fmt(&self, args: fmt::Arguments<'_>) -> Result<&mut str, AllocError> {
        match args.as_str() {
            Some(text) => self.alloc_str(text),
            None => Text::format(&self.bump, args),
        }
    }

    /// Allocates `len` zeroed bytes.
    #[inline]
    pub fn alloc_bytes(&self, len: usize) -> Result<&mut [u8], AllocError> {
        let layout = Layout::array::<u8>(len).map_err(|_| AllocError::OutOfMemory { value: () })?;
        let start = self.bump.alloc(layout)?;
        // SAFETY: the memory has this length, and is ours alone while the region is borrowed.
        unsafe {
            start.write_bytes(0, len);
            Ok(NonNull::slice_from_raw_parts(start, len).as_mut())
        }
    }

    /// Allocates uninitialised memory, which is valid until the region is reset or dropped.
    #[inline]
    pub fn alloc_layout(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        self.bump.alloc(layout)
    }

    /// The bytes allocated since the region was made or reset, with their padding. What a
    /// collection outgrows stays counted, unless it was the last allocation or a large block.
    #[inline]
    pub fn allocated_bytes(&self) -> usize {
        self.bump.allocated_bytes()
    }

    /// Frees everything, without running a destructor. The region keeps its limit, and one block of
    /// at most 256 KiB.
    pub fn reset(&mut self) {
        self.bump.reset();
    }
}

/// # Safety
/// `start` fits a `T`, and nothing else uses it during `'r`.
#[inline(always)]
unsafe fn emplace<'r, T>(start: NonNull<u8>, value: T) -> &'r mut T {
    // SAFETY: the caller's promise.
    unsafe {
        start.cast().write(value);
        start.cast().as_mut()
    }
}

impl fmt::Debug for Region<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Region")
            .field("allocated_bytes", &self.allocated_bytes())
            .field("limit_bytes", &self.bump.limit_bytes())
            .finish_non_exhaustive()
    }
}

//! Regions. From the top down: the public type here and its `allocator_trait`, the growing `string`
//! and `vec`, the lock that `sharing` may add, the `bump` pointer, and its `limit` and `large` blocks.

#[cfg(feature = "allocator-api2")]
mod allocator_trait;
mod bump;
mod copy;
mod large;
mod limit;
mod sharing;
mod string;
mod vec;

use std::alloc::Layout;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use self::bump::{Bump, Source};
use self::copy::copy_bytes;
use self::sharing::BumpCell;
pub use self::sharing::{Shared, Sharing, Unshared};
pub use self::string::RegionString;
pub use self::vec::RegionVec;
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
/// # Ok::<(), slab_tls::RegionError>(())
/// ```
///
/// A refused [`alloc`](Self::alloc) hands the value back in its error. A function that returns
/// [`RegionError`](crate::RegionError) can use `?` on every call, even if the value borrows.
///
/// # Destructors
///
/// **A region never runs a destructor**, neither when it is dropped nor on [`reset`](Self::reset).
/// A `String` or a `File` that is moved into one is leaked, as by `mem::forget`. For such values use
/// a [`vec`](Self::vec), which drops its elements as usual, or a [`SlabBox`](crate::SlabBox).
///
/// # Memory
///
/// A region takes nothing until its first allocation. Its blocks then double from 4 KiB to 256 KiB,
/// and a larger allocation is a mapping of its own. Both come from the warm reserve and go back to
/// it as an epoch's slabs do. Sizes are rounded up to 8 bytes.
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
/// For that, use a [`SyncRegion`].
///
/// ```compile_fail,E0277
/// let slab = slab_tls::Slab::new();
/// let region = slab.region();
/// std::thread::scope(|scope| drop(scope.spawn(|| region.alloc(1).is_ok())));
/// ```
pub struct Region<'a, S: Sharing = Unshared> {
    bump: BumpCell<'a, S>,
}

/// A region that borrows nothing, from [`Slab::owned_region`](crate::Slab::owned_region).
pub type OwnedRegion = Region<'static>;

/// A region that is `Sync`, from [`Slab::sync_region`](crate::Slab::sync_region). It has the same
/// calls, and takes a lock for each allocation.
///
/// A spawned task can lend it to the `async` functions that it calls:
///
/// ```
/// use slab_tls::{RegionError, SyncRegion};
///
/// async fn read_name<'r>(region: &'r SyncRegion<'_>) -> Result<&'r str, RegionError> {
///     let mut name = region.string();
///     std::future::ready(()).await;
///     name.push_str("ada")?;
///     Ok(name.into_str())
/// }
/// fn spawn(_: impl Future + Send + 'static) {}
/// let region = slab_tls::Slab::new().owned_sync_region();
/// spawn(async move { read_name(&region).await.map(str::len) });
/// ```
pub type SyncRegion<'a> = Region<'a, Shared>;

/// A [`SyncRegion`] that borrows nothing, from
/// [`Slab::owned_sync_region`](crate::Slab::owned_sync_region).
pub type OwnedSyncRegion = SyncRegion<'static>;

// A panic in user code never leaves the region half-updated.
impl<S: Sharing> UnwindSafe for Region<'_, S> {}
impl<S: Sharing> RefUnwindSafe for Region<'_, S> {}

#[expect(clippy::mut_from_ref, reason = "each call returns memory that no other has")]
impl<'a, S: Sharing> Region<'a, S> {
    #[inline]
    pub(crate) fn borrowing(allocator: &'a Allocator) -> Self {
        Self { bump: BumpCell::new(Bump::new(Source::Borrowed(allocator))) }
    }

    #[inline]
    pub(crate) fn owning(keeper: Arc<Keeper>) -> Self {
        Self { bump: BumpCell::new(Bump::new(Source::Owned(keeper))) }
    }

    /// Refuses any allocation that would take [`allocated_bytes`](Self::allocated_bytes) above
    /// `limit_bytes`. The allocator's own limit applies as well.
    ///
    /// **The collections of `allocator-api2` abort the process when they are refused**, unless they
    /// grow only by `try_reserve`. [`vec`](Self::vec) and [`string`](Self::string) return errors.
    #[must_use]
    pub fn with_limit_bytes(mut self, limit_bytes: usize) -> Self {
        self.bump.get_mut().set_limit_bytes(limit_bytes);
        self
    }

    /// Moves `value` into the region. Its destructor never runs.
    #[inline(always)]
    pub fn alloc<T>(&self, value: T) -> Result<&mut T, AllocError<T>> {
        match self.alloc_layout(Layout::new::<T>()) {
            // SAFETY: the memory fits a `T`, and is ours alone while the region is borrowed.
            Ok(start) => Ok(unsafe { emplace(start, value) }),
            Err(error) => Err(error.carrying(value)),
        }
    }

    /// Makes room, and then stores what `make` returns, which lets the compiler build a large value
    /// in place. `make` may use the region, and is not called if there is no room.
    #[inline(always)]
    pub fn alloc_with<T>(&self, make: impl FnOnce() -> T) -> Result<&mut T, AllocError> {
        let start = self.alloc_layout(Layout::new::<T>())?;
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
        let start = self.alloc_layout(Layout::for_value(items))?;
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
        let mut slice = self.vec();
        slice.extend(items)?;
        Ok(slice.into_slice())
    }

    /// Allocates `len` clones of `value`.
    #[inline]
    pub fn alloc_slice_fill<T: Clone>(&self, len: usize, value: T) -> Result<&mut [T], AllocError> {
        self.alloc_slice_from_iter(std::iter::repeat_n(value, len))
    }

    /// Allocates `len` elements, each made by `make` from its index. `make` may use the region, and
    /// is not called if there is no room.
    #[inline]
    pub fn alloc_slice_fill_with<T>(
        &self,
        len: usize,
        make: impl FnMut(usize) -> T,
    ) -> Result<&mut [T], AllocError> {
        self.alloc_slice_from_iter((0..len).map(make))
    }

    /// Formats a string in the region, from `format_args!`. The arguments may use the region.
    pub fn alloc_fmt(&self, args: fmt::Arguments<'_>) -> Result<&mut str, AllocError> {
        if let Some(text) = args.as_str() {
            return self.alloc_str(text);
        }
        let mut text = self.string();
        text.write_fmt(args)?;
        Ok(text.into_str())
    }

    /// Allocates `len` zeroed bytes.
    #[inline]
    pub fn alloc_bytes(&self, len: usize) -> Result<&mut [u8], AllocError> {
        let layout = Layout::array::<u8>(len).map_err(|_| AllocError::OutOfMemory { value: () })?;
        let start = self.alloc_layout(layout)?;
        // SAFETY: the memory has this length, and is ours alone while the region is borrowed.
        unsafe {
            start.write_bytes(0, len);
            Ok(NonNull::slice_from_raw_parts(start, len).as_mut())
        }
    }

    /// Allocates uninitialised memory, which is valid until the region is reset or dropped.
    #[inline(always)]
    pub fn alloc_layout(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        self.bump.with(|bump| bump.alloc(layout))
    }

    /// An empty vector, which grows in the region.
    #[inline]
    pub fn vec<T>(&self) -> RegionVec<'_, T, S> {
        RegionVec::new(&self.bump)
    }

    /// An empty string, which grows in the region.
    #[inline]
    pub fn string(&self) -> RegionString<'_, S> {
        RegionString::new(self.vec())
    }

    /// Runs `f` with a region for scratch space, all of which is freed when `f` returns or panics.
    ///
    /// ```
    /// let slab = slab_tls::Slab::new();
    /// let region = slab.region();
    /// let longest = region.scope(|scratch| {
    ///     let words = scratch.alloc_slice_from_iter("a few short words".split(' '))?;
    ///     words.sort_by_key(|word| word.len());
    ///     region.alloc_str(words[3])
    /// })?;
    /// assert_eq!((&*longest, region.allocated_bytes()), ("words", 8));
    /// # Ok::<(), slab_tls::RegionError>(())
    /// ```
    ///
    /// This region keeps the scope's last block, for the next scope or its own allocations. The two
    /// count against one limit. While both allocate, each may hold a sixteenth of what was left of
    /// it in advance.
    ///
    /// Nothing in the scratch space can leave the call:
    ///
    /// ```compile_fail
    /// let slab = slab_tls::Slab::new();
    /// let region = slab.region();
    /// let number = region.scope(|scratch| scratch.alloc(1).unwrap());
    /// ```
    pub fn scope<R>(&self, f: impl FnOnce(&Region<'_, S>) -> R) -> R {
        let scratch = Region { bump: self.bump.begin_scope() };
        let result = f(&scratch);
        self.bump.with(|bump| bump.end_scope(scratch.bump.into_inner()));
        result
    }

    /// The bytes allocated since the region was made or reset, with their padding. What a
    /// collection outgrows stays counted, unless it was the last allocation or a large block. A
    /// large block counts once, at the largest size that it has had.
    #[inline]
    pub fn allocated_bytes(&self) -> usize {
        self.bump.with(Bump::allocated_bytes)
    }

    /// Frees everything, without running a destructor. The region keeps its limit, and one block of
    /// at most 256 KiB.
    pub fn reset(&mut self) {
        self.bump.get_mut().reset();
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

impl<S: Sharing> fmt::Debug for Region<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Region")
            .field("allocated_bytes", &self.allocated_bytes())
            .field("limit_bytes", &self.bump.with(Bump::limit_bytes))
            .finish_non_exhaustive()
    }
}

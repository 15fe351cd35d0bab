//! The public type.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use cache_metrics::{Observe, Snapshot};

use crate::allocator::{Allocator, Keeper};
use crate::boxed::SlabBox;
use crate::class::{Class, MAX_ALIGN, bytes_of};
use crate::epoch::{CloseReport, Epoch};
use crate::error::{AllocError, EpochError, HandleError, Refusal};
use crate::guard::EpochGuard;
use crate::handle::{Handle, Object, SlabMut, SlabRef};
use crate::region::{OwnedRegion, OwnedSyncRegion, Region, SyncRegion};
use crate::stats::Stats;
use crate::survey;

/// An allocator whose objects are grouped by [`Epoch`] or [`Region`].
///
/// Share it between threads by reference or in an `Arc`. Dropping it drops the objects that
/// [`Handle`]s still own and returns all its memory. If an [`OwnedRegion`] outlives it, that happens
/// when the last of them is dropped.
///
/// The child of a `fork` may make and use allocators of its own. It must not use or drop one that
/// it inherited, whose locks another thread may have held. The warm reserve's timer is such a thread.
pub struct Slab {
    /// The keeper's, one step nearer. It is dropped first, so that the keeper's is the last.
    allocator: Arc<Allocator>,
    keeper: Arc<Keeper>,
}

// A panic in user code never leaves the allocator half-updated.
impl UnwindSafe for Slab {}
impl RefUnwindSafe for Slab {}

impl Slab {
    pub(crate) fn of(keeper: Keeper) -> Self {
        Self { allocator: Arc::clone(&keeper.0), keeper: Arc::new(keeper) }
    }

    /// A region, which gives its memory back when it is dropped.
    #[inline]
    pub fn region(&self) -> Region<'_> {
        Region::borrowing(&self.allocator)
    }

    /// A region that keeps the allocator alive instead of borrowing it, for a spawned task.
    #[inline]
    pub fn owned_region(&self) -> OwnedRegion {
        Region::owning(Arc::clone(&self.keeper))
    }

    /// A region that is `Sync`, so that threads, or a task's `async` helpers, can borrow it.
    #[inline]
    pub fn sync_region(&self) -> SyncRegion<'_> {
        Region::borrowing(&self.allocator)
    }

    /// A [`SyncRegion`] that keeps the allocator alive instead of borrowing it.
    #[inline]
    pub fn owned_sync_region(&self) -> OwnedSyncRegion {
        Region::owning(Arc::clone(&self.keeper))
    }

    /// Opens a new epoch. Any number may be open at once.
    pub fn open_epoch(&self) -> Result<Epoch, EpochError> {
        self.allocator.open()
    }

    /// Opens a new epoch, which closes when the guard is dropped.
    #[inline]
    pub fn epoch_guard(&self) -> Result<EpochGuard<'_>, EpochError> {
        EpochGuard::open(&self.allocator)
    }

    /// Refuses further allocation in `epoch` and gives up its empty slabs. Live objects stay valid,
    /// and each remaining slab follows when its last object is freed.
    ///
    /// The slabs go back to the system, except for as many as recent epochs have shown that they will
    /// reuse. Those stay in the [warm reserve](crate::Builder::warm_limit_bytes).
    ///
    /// When this returns, no thread's cache holds a slot of the epoch.
    pub fn close_epoch(&self, epoch: Epoch) -> Result<CloseReport, EpochError> {
        self.allocator.close(epoch)
    }

    /// Runs `f` in a new epoch, and closes the epoch when `f` returns or panics.
    ///
    /// ```
    /// let slab = slab_tls::Slab::new();
    /// let survivor = slab.with_epoch(|epoch| slab.alloc(epoch, 7))??;
    /// assert_eq!(*survivor, 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_epoch<R>(&self, f: impl FnOnce(Epoch) -> R) -> Result<R, EpochError> {
        let guard = self.epoch_guard()?;
        Ok(f(guard.epoch()))
    }

    /// Moves `value` into a slot of `epoch`.
    ///
    /// `T` may have up to 768 bytes and an alignment of up to 64. A zero-sized value takes a slot of
    /// the smallest class, so that it is counted and can have a handle like any other.
    #[inline(always)]
    pub fn alloc<T>(&self, epoch: Epoch, value: T) -> Result<SlabBox<'_, T>, AllocError<T>> {
        let (size_bytes, align_bytes) = (size_of::<T>(), align_of::<T>());
        if align_bytes > MAX_ALIGN {
            return Err(AllocError::OverAligned { value, align_bytes });
        }
        let Some(class) = (const { Class::of(size_of::<T>()) }) else {
            return Err(AllocError::TooLarge { value, size_bytes });
        };
        match self.allocator.alloc(epoch, class) {
            // SAFETY: the slot is ours, and its class has `T`'s size and so its alignment.
            Ok(slot) => Ok(unsafe { SlabBox::new(slot, value) }),
            Err(refusal) => Err(self.explain(refusal, epoch).carrying(value)),
        }
    }

    /// Allocates `len` zeroed bytes in `epoch`, up to 768.
    #[inline]
    pub fn alloc_bytes(&self, epoch: Epoch, len: usize) -> Result<SlabBox<'_, [u8]>, AllocError> {
        let class = Class::of(len).ok_or(AllocError::TooLarge { value: (), size_bytes: len })?;
        match self.allocator.alloc(epoch, class) {
            // SAFETY: the slot is ours, and of the class for `len` bytes.
            Ok(slot) => Ok(unsafe { SlabBox::zeroed(slot, len) }),
            Err(refusal) => Err(self.explain(refusal, epoch)),
        }
    }

    /// Turns a handle back into a box. Every copy of the handle is stale from then on.
    ///
    /// If several threads try at once, exactly one succeeds.
    #[inline(always)]
    pub fn take<T: ?Sized + Object>(
        &self,
        handle: Handle<T>,
    ) -> Result<SlabBox<'_, T>, HandleError> {
        handle.take(&self.allocator)
    }

    /// Drops a handle's object and frees its slot. Every copy of the handle is stale from then on.
    #[inline]
    pub fn free<T: ?Sized + Object>(&self, handle: Handle<T>) -> Result<(), HandleError> {
        self.take(handle).map(drop)
    }

    /// Reads a handle's object. While the result exists, [`take`](Self::take) and
    /// [`free`](Self::free) return [`HandleError::Busy`].
    ///
    /// Several threads may read at once, so `T` must be `Sync`:
    ///
    /// ```
    /// # use slab_tls::{Slab, SlabBox};
    /// # let slab = Slab::new();
    /// # let epoch = slab.open_epoch().unwrap();
    /// let handle = SlabBox::into_handle(slab.alloc(epoch, std::sync::Mutex::new(1)).unwrap());
    /// slab.get(handle).unwrap();
    /// ```
    /// ```compile_fail,E0277
    /// # use slab_tls::{Slab, SlabBox};
    /// # let slab = Slab::new();
    /// # let epoch = slab.open_epoch().unwrap();
    /// let handle = SlabBox::into_handle(slab.alloc(epoch, std::cell::Cell::new(1)).unwrap());
    /// slab.get(handle).unwrap();
    /// ```
    #[inline]
    pub fn get<T: ?Sized + Object + Sync>(
        &self,
        handle: Handle<T>,
    ) -> Result<SlabRef<'_, T>, HandleError> {
        handle.get(&self.allocator)
    }

    /// Changes a handle's object, and keeps every copy of the handle valid. This returns
    /// [`HandleError::Busy`] while the object is borrowed, and so does every other use of the handle
    /// while the result exists.
    ///
    /// ```
    /// # use slab_tls::{Slab, SlabBox};
    /// # let slab = Slab::new();
    /// let visits = SlabBox::into_handle(slab.alloc(slab.open_epoch()?, 1)?);
    /// *slab.get_mut(visits)? += 1;
    /// assert_eq!(*slab.get(visits)?, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_mut<T: ?Sized + Object>(
        &self,
        handle: Handle<T>,
    ) -> Result<SlabMut<'_, T>, HandleError> {
        handle.get_mut(&self.allocator)
    }

    /// Drains the threads' caches, releases the warm reserve and the empty slabs that open epochs
    /// keep for reuse, and unmaps runs that are empty. Returns the number of bytes released.
    pub fn trim(&self) -> u64 {
        bytes_of(self.allocator.trim())
    }

    /// The counters of each size class, and the state of each epoch.
    ///
    /// This visits every thread's cache and every slab's bitmap. For frequent polling use
    /// [`Observe::snapshot`], which has the totals and takes no lock.
    pub fn stats(&self) -> Stats {
        survey::stats(&self.allocator)
    }

    /// The number of live objects in epochs. Exact once other threads are quiet.
    pub fn len(&self) -> usize {
        survey::total(&self.allocator).live_objects() as usize
    }

    /// Whether there are no live objects.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[cold]
    fn explain(&self, refusal: Refusal, epoch: Epoch) -> AllocError {
        match refusal {
            Refusal::Epoch if epoch.seems_from(self.allocator.arenas.id()) => {
                AllocError::EpochClosed { value: (), epoch }
            }
            Refusal::Epoch => AllocError::ForeignEpoch { value: (), epoch },
            Refusal::Limit | Refusal::OutOfMemory => self.allocator.shortage(refusal),
        }
    }

    /// Does the alarm's work, for a test in which time stands still. Says whether more is due.
    #[cfg(any(test, loom))]
    #[doc(hidden)]
    pub fn age_reserve(&self) -> bool {
        self.allocator.age_reserve()
    }
}

/// A hit is an allocation that reused a slot freed by its own thread, and any other attempt is a
/// miss. Entries are live objects, and bytes are resident slabs, warm ones included. Nothing is ever
/// evicted.
impl Observe for Slab {
    fn snapshot(&self) -> Snapshot {
        survey::snapshot(&self.allocator)
    }
}

impl fmt::Debug for Slab {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Slab")
            .field("len", &self.len())
            .field("slabs", &self.allocator.used_and_warm_slabs().0)
            .field("limit_bytes", &self.allocator.pages.limit_bytes())
            .finish_non_exhaustive()
    }
}

//! The public type.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::allocator::Allocator;
use crate::class::{Class, MAX_ALIGN, SLAB_BYTES};
use crate::heap::Refusal;
use crate::{AllocError, Builder, CloseReport, Epoch, EpochError, SlabBox};

/// An allocator of small objects, grouped by [`Epoch`].
///
/// Share it between threads by reference or in an `Arc`. Dropping it drops the objects that
/// [`Handle`](crate::Handle)s still own and returns all its memory.
pub struct Slab {
    pub(crate) allocator: Arc<Allocator>,
}

// A panic in user code never leaves the allocator half-updated.
impl UnwindSafe for Slab {}
impl RefUnwindSafe for Slab {}

impl Slab {
    /// An allocator with no limit and the default cache settings. It reserves nothing until the
    /// first allocation.
    pub fn new() -> Self {
        Self::builder().build().expect("the defaults are valid")
    }

    /// Sets a limit or tunes the thread cache.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Opens a new epoch. Any number may be open at once.
    pub fn open_epoch(&self) -> Result<Epoch, EpochError> {
        self.allocator.heap.open()
    }

    /// Refuses further allocation in `epoch` and releases its empty slabs. Live objects stay valid,
    /// and each remaining slab is released when its last object is freed.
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
        struct Close<'a>(&'a Slab, Epoch);
        impl Drop for Close<'_> {
            fn drop(&mut self) {
                // This fails only if `f` closed the epoch itself.
                let _ = self.0.close_epoch(self.1);
            }
        }
        let close = Close(self, self.open_epoch()?);
        Ok(f(close.1))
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

    /// Drains the threads' caches and releases the empty slabs that open epochs keep for reuse.
    /// Returns the number of bytes released.
    pub fn trim(&self) -> u64 {
        (self.allocator.trim() * SLAB_BYTES) as u64
    }

    /// The number of live objects. Exact once other threads are quiet.
    pub fn len(&self) -> usize {
        self.total_counters().live_objects() as usize
    }

    /// Whether there are no live objects.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[cold]
    fn explain(&self, refusal: Refusal, epoch: Epoch) -> AllocError {
        let value = ();
        match (refusal, self.allocator.heap.pages().limit_bytes()) {
            (Refusal::Epoch, _) if epoch.seems_from(self.allocator.heap.id()) => {
                AllocError::EpochClosed { value, epoch }
            }
            (Refusal::Epoch, _) => AllocError::ForeignEpoch { value, epoch },
            (Refusal::Limit, Some(limit_bytes)) => AllocError::LimitReached { value, limit_bytes },
            (Refusal::Limit | Refusal::OutOfMemory, _) => AllocError::OutOfMemory { value },
        }
    }
}

impl Default for Slab {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Slab {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Slab")
            .field("len", &self.len())
            .field("slabs", &self.allocator.heap.pages().in_use())
            .field("limit_bytes", &self.allocator.heap.pages().limit_bytes())
            .finish_non_exhaustive()
    }
}

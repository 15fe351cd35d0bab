//! An epoch that closes itself.

use std::fmt;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::allocator::Allocator;
use crate::epoch::{CloseReport, Epoch};
use crate::error::EpochError;

/// Closes an epoch when it is dropped, from [`Slab::epoch_guard`](crate::Slab::epoch_guard).
///
/// It is `Send` and `Sync`, so a future can hold it, and one that is cancelled leaks no epoch.
///
/// ```
/// let slab = slab_tls::Slab::new();
/// let guard = slab.epoch_guard()?;
/// let survivor = slab.alloc(guard.epoch(), 7)?;
/// assert_eq!(guard.close()?.live_objects, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "dropping the guard closes its epoch"]
pub struct EpochGuard<'a> {
    allocator: &'a Allocator,
    epoch: Epoch,
}

// As the `Slab` is.
impl UnwindSafe for EpochGuard<'_> {}
impl RefUnwindSafe for EpochGuard<'_> {}

impl<'a> EpochGuard<'a> {
    #[inline]
    pub(crate) fn open(allocator: &'a Allocator) -> Result<Self, EpochError> {
        Ok(Self { allocator, epoch: allocator.open()? })
    }

    /// The epoch, to allocate in.
    #[inline]
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Closes the epoch now, and gives the report. This fails only if the epoch has already been
    /// passed to [`Slab::close_epoch`](crate::Slab::close_epoch).
    pub fn close(self) -> Result<CloseReport, EpochError> {
        let this = ManuallyDrop::new(self);
        this.allocator.close(this.epoch)
    }
}

impl Drop for EpochGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        // An epoch that is already closed needs nothing more.
        let _ = self.allocator.close(self.epoch);
    }
}

impl fmt::Debug for EpochGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EpochGuard").field(&self.epoch).finish()
    }
}

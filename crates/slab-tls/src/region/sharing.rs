//! Whether a region's bump pointer belongs to one thread at a time, or is behind a lock.

use std::sync::{Mutex, PoisonError};

use super::bump::Bump;

/// How a [`Region`](crate::Region) is shared: [`Unshared`] or [`Shared`]. Code that takes either
/// kind is generic over this. It cannot be implemented outside this crate.
pub trait Sharing: sealed::Sealed + Default + Send + 'static {}

/// The [`Sharing`] of a plain [`Region`](crate::Region), which is not `Sync`.
#[derive(Debug, Default)]
pub struct Unshared(());

/// The [`Sharing`] of a [`SyncRegion`](crate::SyncRegion), which takes a lock for each allocation.
#[derive(Debug, Default)]
pub struct Shared(Mutex<()>);

impl Sharing for Unshared {}
impl Sharing for Shared {}

mod sealed {
    pub trait Sealed {
        fn lock(&self) -> impl Sized;
    }
}

impl sealed::Sealed for Unshared {
    #[inline(always)]
    fn lock(&self) -> impl Sized {}
}

impl sealed::Sealed for Shared {
    #[inline]
    fn lock(&self) -> impl Sized {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A bump that is used by one thread at a time.
pub(super) struct BumpCell<'a, S> {
    bump: Bump<'a>,
    sharing: S,
}

// SAFETY: the bump is `Send`, and a shared reference reaches it only under the lock.
unsafe impl Sync for BumpCell<'_, Shared> {}

impl<'a, S: Sharing> BumpCell<'a, S> {
    #[inline]
    pub(super) fn new(bump: Bump<'a>) -> Self {
        Self { bump, sharing: S::default() }
    }

    /// `f` runs no user code.
    #[inline(always)]
    pub(super) fn with<R>(&self, f: impl FnOnce(&Bump<'a>) -> R) -> R {
        let _lock = self.sharing.lock();
        f(&self.bump)
    }

    #[inline]
    pub(super) fn get_mut(&mut self) -> &mut Bump<'a> {
        &mut self.bump
    }

    #[inline]
    pub(super) fn into_inner(self) -> Bump<'a> {
        self.bump
    }

    /// The bump of a scope. What it borrows of this one is atomic or never changes.
    #[inline]
    pub(super) fn begin_scope(&self) -> BumpCell<'_, S> {
        let _lock = self.sharing.lock();
        BumpCell::new(self.bump.begin_scope())
    }
}

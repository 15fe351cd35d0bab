//! A region's limit, which it shares with its open scopes.
//!
//! Each of them may allocate up to its *share* without asking. The shares and a common pool add up
//! to the limit. A region starts with all of it, and moves what it has not used to the pool when a
//! scope opens. From then on, whoever runs out draws on the pool.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::AllocError;

/// A draw takes what it needs and this fraction of the rest, so draws are rare and leave the others
/// nearly everything.
const DRAW_DIVISOR: usize = 16;
const UNLIMITED: usize = usize::MAX;

enum Pool<'a> {
    Own(AtomicUsize),
    Outer(&'a AtomicUsize),
}

pub(super) struct Limit<'a> {
    bytes: usize,
    share: Cell<usize>,
    pool: Pool<'a>,
}

impl Limit<'_> {
    #[inline]
    pub(super) fn none() -> Self {
        Self::new(UNLIMITED)
    }

    #[inline]
    pub(super) fn new(bytes: usize) -> Self {
        Self { bytes, share: Cell::new(bytes), pool: Pool::Own(AtomicUsize::new(0)) }
    }

    #[inline]
    pub(super) fn bytes(&self) -> Option<usize> {
        Some(self.bytes).filter(|&bytes| bytes != UNLIMITED)
    }

    /// What is left of the share once `allocated` bytes are in use.
    #[inline]
    pub(super) fn left(&self, allocated: usize) -> usize {
        self.share.get().saturating_sub(allocated)
    }

    /// The same, with all that could be drawn.
    #[inline]
    pub(super) fn available(&self, allocated: usize) -> usize {
        self.left(allocated).saturating_add(self.pool().load(Relaxed))
    }

    /// Makes the share cover `more` bytes beyond `allocated`.
    #[inline]
    pub(super) fn reserve(&self, allocated: usize, more: usize) -> Result<(), AllocError> {
        match more.saturating_sub(self.left(allocated)) {
            0 => Ok(()),
            missing => self.draw(missing),
        }
    }

    /// Moves the unused part of the share to the pool.
    pub(super) fn release_unused(&self, allocated: usize) {
        if self.bytes().is_some() {
            let unused = self.left(allocated);
            self.share.set(self.share.get() - unused);
            self.pool().fetch_add(unused, Relaxed);
        }
    }

    /// The limit of a scope, whose share goes back to the pool when it is dropped.
    pub(super) fn for_scope(&self) -> Limit<'_> {
        match self.bytes() {
            Some(bytes) => Limit { bytes, share: Cell::new(0), pool: Pool::Outer(self.pool()) },
            None => Limit::none(),
        }
    }

    #[cold]
    fn draw(&self, missing: usize) -> Result<(), AllocError> {
        let Some(limit_bytes) = self.bytes() else {
            return Err(AllocError::OutOfMemory { value: () });
        };
        let mut drawn = 0;
        let take = |pool: usize| {
            drawn = missing + pool.checked_sub(missing)? / DRAW_DIVISOR;
            Some(pool - drawn)
        };
        if self.pool().fetch_update(Relaxed, Relaxed, take).is_err() {
            return Err(AllocError::RegionLimitReached { value: (), limit_bytes });
        }
        self.share.set(self.share.get() + drawn);
        Ok(())
    }

    #[inline]
    fn pool(&self) -> &AtomicUsize {
        match &self.pool {
            Pool::Own(pool) => pool,
            Pool::Outer(pool) => pool,
        }
    }
}

impl Drop for Limit<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Pool::Outer(pool) = self.pool {
            pool.fetch_add(self.share.get(), Relaxed);
        }
    }
}

//! Where memory comes from, and how it goes back.
//!
//! Nothing above this module relies on what discarded memory holds: it may be zeroed or keep its
//! contents, so a system that refuses to take it back is merely less frugal.

#[cfg(target_os = "linux")]
mod linux;

use std::alloc::{self, Layout};
use std::ptr::NonNull;

/// The largest system page that a run's layout allows for.
pub(super) const MAX_PAGE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backend {
    /// Anonymous mappings, returned with `madvise`.
    #[cfg(target_os = "linux")]
    Mapped { page_bytes: usize },
    /// The global allocator. A released slab is reused, and goes back when the heap is dropped.
    Portable,
}

impl Backend {
    pub(crate) fn best() -> Self {
        #[cfg(target_os = "linux")]
        if crate::sync::ZEROED_ATOMICS && linux::page_bytes() <= MAX_PAGE_BYTES {
            let page_bytes = linux::page_bytes();
            return Self::Mapped { page_bytes };
        }
        Self::Portable
    }

    /// The unit in which memory can be discarded, if it can.
    pub(super) fn page_bytes(self) -> Option<usize> {
        match self {
            #[cfg(target_os = "linux")]
            Self::Mapped { page_bytes } => Some(page_bytes),
            Self::Portable => None,
        }
    }

    /// Whether reserved memory starts as zeros. If not, it is uninitialised.
    pub(super) fn zeroes(self) -> bool {
        self != Self::Portable
    }

    pub(super) fn reserve(self, layout: Layout) -> Option<NonNull<u8>> {
        assert!(layout.size() > 0);
        match self {
            #[cfg(target_os = "linux")]
            Self::Mapped { .. } => linux::map(layout),
            // SAFETY: the size is not zero.
            Self::Portable => NonNull::new(unsafe { alloc::alloc(layout) }),
        }
    }

    /// # Safety
    /// `start` came from `reserve` with this layout, and is never used again.
    pub(super) unsafe fn unreserve(self, start: NonNull<u8>, layout: Layout) {
        match self {
            // SAFETY: the caller's promise.
            #[cfg(target_os = "linux")]
            Self::Mapped { .. } => unsafe { linux::unmap(start, layout.size()) },
            // SAFETY: the caller's promise.
            Self::Portable => unsafe { alloc::dealloc(start.as_ptr(), layout) },
        }
    }

    /// Lets the system take the memory back. It stays readable and writable.
    ///
    /// # Safety
    /// `range` is whole pages of a reservation, which may turn to zeros.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(super) unsafe fn discard(self, range: NonNull<[u8]>) {
        match self {
            // SAFETY: the caller's promise.
            #[cfg(target_os = "linux")]
            Self::Mapped { .. } => unsafe { linux::discard(range) },
            Self::Portable => {}
        }
    }

    /// Says that the memory is about to be written. One call costs less than a fault per page.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(super) fn prefault(self, range: NonNull<[u8]>) {
        match self {
            #[cfg(target_os = "linux")]
            Self::Mapped { .. } => linux::prefault(range),
            Self::Portable => {}
        }
    }
}

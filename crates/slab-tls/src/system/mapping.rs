//! An owned range of memory, from the kernel or else from the global allocator.

use std::alloc::{self, Layout};
use std::ops::Range;
use std::ptr::NonNull;

#[cfg(target_os = "linux")]
use super::linux;

/// The largest system page that a run's layout allows for.
pub(crate) const MAX_PAGE_BYTES: usize = 64 << 10;

pub(crate) const HUGE_PAGE_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backend {
    /// Anonymous mappings, returned with `madvise`.
    #[cfg(target_os = "linux")]
    Mapped { page_bytes: usize },
    /// The global allocator. Memory goes back only when a whole mapping is dropped.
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
    pub(crate) fn page_bytes(self) -> Option<usize> {
        match self {
            #[cfg(target_os = "linux")]
            Self::Mapped { page_bytes } => Some(page_bytes),
            Self::Portable => None,
        }
    }

    /// Whether new memory is zeros. If not, it is uninitialised.
    pub(crate) fn zeroes(self) -> bool {
        self != Self::Portable
    }

    /// Whether it has huge pages of `HUGE_PAGE_BYTES`. This reads files.
    pub(crate) fn has_huge_pages(self) -> bool {
        match self {
            #[cfg(target_os = "linux")]
            Self::Mapped { .. } => linux::has_huge_pages(HUGE_PAGE_BYTES),
            Self::Portable => false,
        }
    }

    /// Whether new memory is locked, so that even the untouched part counts against a limit.
    pub(crate) fn locks(self) -> bool {
        match self {
            #[cfg(target_os = "linux")]
            Self::Mapped { .. } => linux::locks_new_mappings(),
            Self::Portable => false,
        }
    }
}

/// How much of a mapping is going to be written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Usage {
    /// Pages here and there, each of which may be discarded alone.
    Sparse,
    /// The same, where the backend [locks](Backend::locks) new memory.
    SparseLocked,
    Whole,
}

pub(crate) struct Mapping {
    start: NonNull<u8>,
    layout: Layout,
    backend: Backend,
}

// SAFETY: a mapping is plain memory, and its users synchronise their own parts of it.
unsafe impl Send for Mapping {}

impl Mapping {
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(crate) fn new(backend: Backend, layout: Layout, usage: Usage) -> Option<Self> {
        assert!(layout.size() > 0);
        let (start, layout) = match backend {
            #[cfg(target_os = "linux")]
            Backend::Mapped { page_bytes } => {
                let size = layout.size().checked_next_multiple_of(page_bytes)?;
                let layout = Layout::from_size_align(size, layout.align().max(page_bytes)).ok()?;
                let start = match usage {
                    Usage::Sparse => linux::map_sparse(layout, false),
                    Usage::SparseLocked => linux::map_sparse(layout, true),
                    Usage::Whole => linux::map_whole(layout),
                };
                (start?, layout)
            }
            // SAFETY: the size is not zero.
            Backend::Portable => (NonNull::new(unsafe { alloc::alloc(layout) })?, layout),
        };
        Some(Self { start, layout, backend })
    }

    #[inline]
    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }

    pub(crate) fn len(&self) -> usize {
        self.layout.size()
    }

    pub(crate) fn align(&self) -> usize {
        self.layout.align()
    }

    /// Grows to at least `len` bytes, with the contents and the alignment kept, and says whether it
    /// did. The start may move.
    pub(crate) fn grow(&mut self, len: usize) -> bool {
        let len = len.checked_next_multiple_of(self.backend.page_bytes().unwrap_or(1));
        let layout = len.and_then(|len| Layout::from_size_align(len, self.layout.align()).ok());
        let Some(layout) = layout.filter(|layout| layout.size() >= self.len()) else {
            return false;
        };
        let start = match self.backend {
            // SAFETY: this is the whole mapping, and its start is replaced below.
            #[cfg(target_os = "linux")]
            Backend::Mapped { .. } => unsafe {
                linux::remap(self.start, self.layout, layout.size())
            },
            // SAFETY: the block has this layout, and the new size makes a valid one that is not zero.
            Backend::Portable => NonNull::new(unsafe {
                alloc::realloc(self.start.as_ptr(), self.layout, layout.size())
            }),
        };
        start.map(|start| (self.start, self.layout) = (start, layout)).is_some()
    }

    /// Overwrites the first bytes with all of `other`.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        assert!(other.len() <= self.len());
        // SAFETY: two mappings never overlap, and both have this many bytes.
        unsafe { self.start.copy_from_nonoverlapping(other.start, other.len()) }
    }

    /// Lets the system take whole pages back, and returns false if it refuses. They stay readable
    /// and writable.
    ///
    /// # Safety
    /// The bytes may turn to zeros.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(crate) unsafe fn discard(&self, bytes: Range<usize>) -> bool {
        match self.backend {
            // SAFETY: the caller's promise.
            #[cfg(target_os = "linux")]
            Backend::Mapped { page_bytes } => unsafe {
                linux::discard(self.pages(bytes, page_bytes))
            },
            Backend::Portable => true,
        }
    }

    /// A call that faults in the pages under `bytes`, for less than their faults would cost one by
    /// one. It changes no contents, so it can wait until a lock has been let go.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(crate) fn prefaulter(&self, bytes: Range<usize>) -> impl FnOnce() + use<> {
        #[cfg(target_os = "linux")]
        let pages = self.backend.page_bytes().and_then(|page_bytes| {
            let bytes =
                bytes.start / page_bytes * page_bytes..bytes.end.next_multiple_of(page_bytes);
            (bytes.len() > page_bytes).then(|| self.pages(bytes, page_bytes))
        });
        move || {
            #[cfg(target_os = "linux")]
            if let Some(pages) = pages {
                linux::prefault(pages);
            }
        }
    }

    /// A call that faults in `bytes` as one huge page, once a lock has been let go.
    ///
    /// # Safety
    /// The bytes are mapped, and may turn to zeros, when the call is made.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(crate) unsafe fn huge_prefaulter(&self, bytes: Range<usize>) -> impl FnOnce() + use<> {
        #[cfg(target_os = "linux")]
        let pages = self.pages(bytes, HUGE_PAGE_BYTES);
        move || {
            // SAFETY: the caller's promise.
            #[cfg(target_os = "linux")]
            unsafe {
                linux::prefault_huge(pages);
            }
        }
    }

    /// Turns the huge page that starts at `offset` into small ones, which can go back one by one.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(crate) fn split_huge(&self, offset: usize) {
        #[cfg(target_os = "linux")]
        if let Some(page_bytes) = self.backend.page_bytes() {
            linux::split_huge(self.pages(offset..offset + page_bytes, page_bytes));
        }
    }

    /// The kernel refuses advice that does not start on a page.
    #[cfg(target_os = "linux")]
    fn pages(&self, bytes: Range<usize>, page_bytes: usize) -> NonNull<[u8]> {
        assert!(bytes.start <= bytes.end && bytes.end <= self.len());
        assert!(bytes.start.is_multiple_of(page_bytes) && bytes.end.is_multiple_of(page_bytes));
        // SAFETY: the range was just checked to lie within the mapping.
        NonNull::slice_from_raw_parts(unsafe { self.start.add(bytes.start) }, bytes.len())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        match self.backend {
            // SAFETY: the mapping owns the range.
            #[cfg(target_os = "linux")]
            Backend::Mapped { .. } => unsafe { linux::unmap(self.start, self.len()) },
            // SAFETY: the mapping owns the block, which has this layout.
            Backend::Portable => unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) },
        }
    }
}

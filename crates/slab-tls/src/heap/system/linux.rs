//! Anonymous mappings.

use std::alloc::Layout;
use std::ptr::{self, NonNull};

use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap_anonymous, munmap};

pub(super) fn page_bytes() -> usize {
    rustix::param::page_size()
}

/// Size and alignment are multiples of the page size.
pub(super) fn map(layout: Layout) -> Option<NonNull<u8>> {
    let (size, align) = (layout.size(), layout.align());
    let protection = ProtFlags::READ | ProtFlags::WRITE;
    let flags = MapFlags::PRIVATE | MapFlags::NORESERVE;
    // SAFETY: a new mapping, at an address of the kernel's choice.
    let wide = unsafe { mmap_anonymous(ptr::null_mut(), size + align, protection, flags) };
    let wide = NonNull::new(wide.ok()?.cast::<u8>())?;
    // The highest aligned start, so that the next mapping tends to adjoin this one and merge with it.
    let before = align - wide.addr().get() % align;
    // SAFETY: all three parts lie in the new mapping, which nothing else knows of.
    unsafe {
        let start = wide.add(before);
        unmap(wide, before);
        if before < align {
            unmap(start.add(size), align - before);
        }
        // One survivor would keep a whole huge page. Kernels without them refuse, which is as good.
        let _ = madvise(start.as_ptr().cast(), size, Advice::LinuxNoHugepage);
        Some(start)
    }
}

/// # Safety
/// The range is mapped, and never used again.
pub(super) unsafe fn unmap(start: NonNull<u8>, len: usize) {
    // SAFETY: the caller's promise. A failure only leaves address space reserved.
    let _ = unsafe { munmap(start.as_ptr().cast(), len) };
}

/// # Safety
/// The range is whole pages of our mapping, which may turn to zeros.
pub(super) unsafe fn discard(range: NonNull<[u8]>) {
    // SAFETY: the caller's promise. Locked memory is refused, and stays as it is.
    let _ = unsafe { madvise(range.as_ptr().cast(), range.len(), Advice::LinuxDontNeed) };
}

pub(super) fn prefault(range: NonNull<[u8]>) {
    let advice = Advice::LinuxPopulateWrite;
    // SAFETY: this changes no contents. Kernels before 5.14 refuse, and fault page by page.
    let _ = unsafe { madvise(range.as_ptr().cast(), range.len(), advice) };
}

//! Anonymous mappings. Every size and alignment is a multiple of the page size.

use std::alloc::Layout;
use std::fs::File;
use std::io::Read;
use std::ptr::{self, NonNull};

use rustix::io::{Errno, Result};
use rustix::mm::{
    Advice, MapFlags, MremapFlags, ProtFlags, madvise, mmap_anonymous, mremap, munmap,
};

/// How many aligned addresses are tried for a mapping that has no room to spare.
const PLACES: usize = 4096;

pub(super) fn page_bytes() -> usize {
    rustix::param::page_size()
}

/// Whether `mlockall(MCL_FUTURE)` is in force. The kernel tells only by what it refuses.
pub(super) fn locks_new_mappings() -> bool {
    match map(0, page_bytes(), MapFlags::NORESERVE) {
        // SAFETY: the page is new, and nothing else knows of it.
        Ok(page) => unsafe {
            let advised = madvise(page.as_ptr().cast(), page_bytes(), Advice::LinuxDontNeed);
            unmap(page, page_bytes());
            advised == Err(Errno::INVAL)
        },
        Err(error) => error == Errno::AGAIN,
    }
}

pub(super) fn map_whole(layout: Layout) -> Option<NonNull<u8>> {
    map_wide(layout, MapFlags::empty()).or_else(|| map_exactly(layout, MapFlags::empty()))
}

pub(super) fn map_sparse(layout: Layout, locked: bool) -> Option<NonNull<u8>> {
    let flags = MapFlags::NORESERVE;
    // The kernel would fill in all of a wide mapping that is locked, and count it.
    let wide = if locked { None } else { map_wide(layout, flags) };
    let start = wide.or_else(|| map_exactly(layout, flags))?;
    // SAFETY: the mapping is new, and nothing else knows of it.
    unsafe {
        // The kernel would make a huge page around a survivor. One without them refuses, which is as good.
        let _ = madvise(start.as_ptr().cast(), layout.size(), Advice::LinuxNoHugepage);
        if locked {
            discard(NonNull::slice_from_raw_parts(start, layout.size()));
        }
    }
    Some(start)
}

/// Maps enough to hold an aligned range wherever it lands, and unmaps the rest.
fn map_wide(layout: Layout, flags: MapFlags) -> Option<NonNull<u8>> {
    let (size, spare) = (layout.size(), layout.align() - page_bytes());
    let wide = map(0, size.checked_add(spare)?, flags).ok()?;
    let before = wide.addr().get().wrapping_neg() % layout.align();
    // SAFETY: all three parts lie in the new mapping, which nothing else knows of.
    unsafe {
        let start = wide.add(before);
        unmap(wide, before);
        unmap(start.add(size), spare - before);
        Some(start)
    }
}

/// Never maps more than `layout`, by trying the aligned addresses below the kernel's own choice.
fn map_exactly(layout: Layout, flags: MapFlags) -> Option<NonNull<u8>> {
    let (size, align) = (layout.size(), layout.align());
    let mut address = 0;
    for _ in 0..PLACES {
        let placement = if address == 0 { MapFlags::empty() } else { MapFlags::FIXED_NOREPLACE };
        match map(address, size, flags | placement) {
            Ok(start) if start.addr().get().is_multiple_of(align) => return Some(start),
            // Kernels before 4.17 take any address for a hint.
            Ok(start) => {
                // SAFETY: the mapping is new, and nothing else knows of it.
                unsafe { unmap(start, size) };
                if address == 0 {
                    address = start.addr().get();
                }
            }
            Err(Errno::EXIST) => {}
            Err(_) => return None,
        }
        address = Some(address.checked_sub(1)? / align * align).filter(|&address| address != 0)?;
    }
    None
}

fn map(address: usize, len: usize, flags: MapFlags) -> Result<NonNull<u8>> {
    let (address, access) =
        (ptr::without_provenance_mut(address), ProtFlags::READ | ProtFlags::WRITE);
    // SAFETY: no caller's flags let the new mapping replace another.
    let start = unsafe { mmap_anonymous(address, len, access, MapFlags::PRIVATE | flags) }?;
    NonNull::new(start.cast()).ok_or(Errno::NOMEM)
}

/// Moves pages rather than copy them. The kernel keeps no alignment above a page's.
///
/// # Safety
/// `start` and `layout` are a whole mapping, whose old address is not used again after a success.
pub(super) unsafe fn remap(start: NonNull<u8>, layout: Layout, len: usize) -> Option<NonNull<u8>> {
    // ThreadSanitizer does not follow `mremap`, so it would take the new addresses for still being
    // their last mapping's. A build for it sets this, and callers copy.
    if option_env!("SLAB_TLS_NO_MREMAP").is_some() {
        return None;
    }
    let may_move = layout.align() <= page_bytes();
    let flags = if may_move { MremapFlags::MAYMOVE } else { MremapFlags::empty() };
    // SAFETY: the caller's promise.
    NonNull::new(unsafe { mremap(start.as_ptr().cast(), layout.size(), len, flags) }.ok()?.cast())
}

/// At `vm.max_map_count` the kernel will not split a mapping that it has merged with its
/// neighbours. The addresses then stay reserved, and only the pages go back.
///
/// # Safety
/// The range is mapped, and never used again.
pub(super) unsafe fn unmap(start: NonNull<u8>, len: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        if len > 0 && munmap(start.as_ptr().cast(), len).is_err() {
            discard(NonNull::slice_from_raw_parts(start, len));
        }
    }
}

/// Returns false if the pages stay, as locked ones do before Linux 5.18.
///
/// # Safety
/// The range is whole pages of our mapping, which may turn to zeros.
pub(super) unsafe fn discard(range: NonNull<[u8]>) -> bool {
    // SAFETY: the caller's promise.
    let advise = |advice| unsafe { madvise(range.as_ptr().cast(), range.len(), advice) }.is_ok();
    advise(Advice::LinuxDontNeed) || advise(Advice::LinuxDontneedLocked)
}

pub(super) fn prefault(range: NonNull<[u8]>) {
    let advice = Advice::LinuxPopulateWrite;
    // SAFETY: this changes no contents. Kernels before 5.14 refuse, and fault page by page.
    let _ = unsafe { madvise(range.as_ptr().cast(), range.len(), advice) };
}

/// Whether the kernel gives huge pages of `bytes` on request.
pub(super) fn has_huge_pages(bytes: usize) -> bool {
    let holds = |path: &str, test: &dyn Fn(&str) -> bool| {
        let mut text = [0; 64];
        let len = File::open(path).and_then(|mut file| file.read(&mut text)).unwrap_or(0);
        str::from_utf8(&text[..len]).is_ok_and(|text| len > 0 && test(text.trim()))
    };
    holds("/sys/kernel/mm/transparent_hugepage/enabled", &|modes| !modes.contains("[never]"))
        && holds("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size", &|size| {
            size.parse() == Ok(bytes)
        })
}

/// Faults in a range as one huge page if the kernel has one, and otherwise as small ones.
///
/// # Safety
/// As for `discard`.
pub(super) unsafe fn prefault_huge(range: NonNull<[u8]>) {
    // An empty page table would stand in the way, and since Linux 6.14 the first advice frees it. The
    // last keeps the page, and stops the kernel from filling it in again once parts have gone back.
    let steps = [
        Advice::LinuxDontNeed,
        Advice::LinuxHugepage,
        Advice::LinuxPopulateWrite,
        Advice::LinuxNoHugepage,
    ];
    for advice in steps {
        // SAFETY: the caller's promise.
        let _ = unsafe { madvise(range.as_ptr().cast(), range.len(), advice) };
    }
}

/// Breaks up the huge page that `part` lies in. Discarding a part of a whole one would only unmap
/// it, and leave the memory taken until the system runs short.
pub(super) fn split_huge(part: NonNull<[u8]>) {
    // SAFETY: this changes no contents.
    let _ = unsafe { madvise(part.as_ptr().cast(), part.len(), Advice::LinuxCold) };
}

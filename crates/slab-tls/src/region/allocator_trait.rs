//! Lets collections live in a region.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};

use super::{Region, Sharing};

/// The last allocation grows, shrinks and is freed in place, and so is a large block. The memory of
/// any other is reclaimed with the region.
///
/// **These collections abort the process when an allocation is refused**, as it is at a region's
/// limit. Grow them with `try_reserve`, or use [`Region::vec`] and [`Region::string`].
///
/// ```
/// use allocator_api2::{boxed::Box, vec::Vec};
///
/// let slab = slab_tls::Slab::new();
/// let region = slab.region();
/// let mut names = Vec::new_in(&region);
/// names.push(Box::new_in(String::from("dropped with the vector"), &region));
/// ```
// SAFETY: memory stays valid until the region is reset or dropped, and neither can happen while any
// copy of the reference exists. Every copy leads to the same bump.
unsafe impl<S: Sharing> Allocator for &Region<'_, S> {
    #[inline]
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let start = self.alloc_layout(layout).map_err(|_| AllocError)?;
        Ok(NonNull::slice_from_raw_parts(start, layout.size()))
    }

    #[inline]
    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the trait's contract, and each allocation has exactly the size asked for.
        self.bump.with(|bump| unsafe { bump.free(start, layout.size()) });
    }

    #[inline]
    unsafe fn grow(
        &self,
        start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: as in `deallocate`.
        let start = self.bump.with(|bump| unsafe { bump.resize(start, old.size(), new) });
        Ok(NonNull::slice_from_raw_parts(start.map_err(|_| AllocError)?, new.size()))
    }

    #[inline]
    unsafe fn grow_zeroed(
        &self,
        start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the same contract as `grow`'s, which gives room for the new size.
        unsafe {
            let grown = self.grow(start, old, new)?;
            grown.cast::<u8>().add(old.size()).write_bytes(0, new.size() - old.size());
            Ok(grown)
        }
    }

    #[inline]
    unsafe fn shrink(
        &self,
        start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: `grow` takes a smaller layout too.
        unsafe { self.grow(start, old, new) }
    }
}

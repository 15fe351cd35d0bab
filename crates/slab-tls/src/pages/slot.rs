//! Slots, singly and in batches.
//!
//! A slot whose bit is clear in its slab's bitmap has exactly one owner: a box, a handle or a
//! cache. These types are `Copy` for speed, and stand for that ownership only by convention.

use std::ptr::NonNull;

use super::page::Page;
use crate::class::{Class, SLAB_BYTES};
use crate::system::prefetch;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(NonNull<u8>);

// SAFETY: a slot gives out only a raw pointer.
unsafe impl Send for Slot {}

impl Slot {
    /// # Safety
    /// `address` came from [`Slot::address`].
    #[inline]
    pub(crate) unsafe fn from_address(address: NonNull<u8>) -> Self {
        Self(address)
    }

    /// # Safety
    /// A slab of `class` has a slot at `index`.
    #[inline]
    pub(crate) unsafe fn at(page: Page, class: Class, index: usize) -> Self {
        debug_assert!(index < class.slots());
        // SAFETY: the slot lies within the slab.
        Self(unsafe { page.address().add(index * class.size()) })
    }

    #[inline]
    pub(crate) fn address(self) -> NonNull<u8> {
        self.0
    }

    #[inline]
    pub(crate) fn page(self) -> Page {
        // SAFETY: a slot lies within a prepared slab.
        unsafe { Page::containing(self.0) }
    }

    /// Starts to fetch the first two cache lines of the slot `distance` bytes on, if there is one.
    #[inline]
    pub(crate) fn prefetch(self, distance: usize, class: Class) {
        let ahead = self.0.as_ptr().wrapping_add(distance);
        prefetch(ahead);
        prefetch(ahead.wrapping_add(class.size().min(128) - 1));
    }

    #[inline]
    pub(crate) fn index(self, class: Class) -> usize {
        class.slot_at(self.0.addr().get() % SLAB_BYTES)
    }

    /// Its bit in its slab's bitmap.
    #[inline(always)]
    pub(crate) fn bit(self, class: Class) -> u64 {
        1 << self.index(class)
    }
}

/// Slots of one slab, which move in or out of its bitmap in one step. Each method takes the slab's
/// class, which is a constant where it matters.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    page: Option<Page>,
    /// Zero if there is no page.
    bits: u64,
}

impl Batch {
    pub(crate) fn new(page: Page, bits: u64) -> Self {
        let page = Some(page);
        Self { page, bits }
    }

    #[inline]
    pub(crate) fn of(slot: Slot, class: Class) -> Self {
        Self::new(slot.page(), slot.bit(class))
    }

    pub(crate) fn len(&self) -> usize {
        self.bits.count_ones() as usize
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.bits == 0
    }

    /// Adds `slot` if it is of this batch's slab, and says whether it was.
    #[inline]
    pub(crate) fn try_add(&mut self, slot: Slot, class: Class) -> bool {
        let same_slab = self.page == Some(slot.page());
        if same_slab {
            self.bits |= slot.bit(class);
        }
        same_slab
    }

    /// Removes the slot with the lowest address.
    #[inline]
    pub(crate) fn pop(&mut self, class: Class) -> Option<Slot> {
        if self.is_empty() {
            return None;
        }
        let index = self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        // SAFETY: a batch with a bit has a page, and each bit is one of its slots.
        Some(unsafe { Slot::at(self.page.unwrap_unchecked(), class, index) })
    }

    #[inline]
    pub(crate) fn page(&self) -> Option<Page> {
        self.page
    }

    /// How far `next` lies beyond this batch's slab, wrapping. Zero without both.
    #[inline]
    pub(crate) fn distance_to(&self, next: Option<Page>) -> usize {
        let address = |page: Page| page.address().addr().get();
        self.page.zip(next).map_or(0, |(page, next)| address(next).wrapping_sub(address(page)))
    }

    /// Moves the slots out, and leaves the batch with no slab.
    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        // Volatile, to keep the two words from being read as one. Such a load cannot be served from
        // two recent stores, and would wait for every cache miss before them.
        // SAFETY: it reads through a reference.
        let bits = unsafe { std::ptr::read_volatile(&self.bits) };
        self.bits = 0;
        Self { page: self.page.take(), bits }
    }

    #[inline]
    pub(crate) fn parts(&self) -> Option<(Page, u64)> {
        Some((self.page?, self.bits)).filter(|_| !self.is_empty())
    }
}

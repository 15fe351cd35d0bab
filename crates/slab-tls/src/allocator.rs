//! The caches and the heap together, at an address that every run records.
//!
//! That is how a box, which is only a pointer to its object, finds its way back.

use std::ptr::NonNull;
use std::sync::{Arc, Weak};

use crate::cache::{Caches, Entered, Policy};
use crate::class::Class;
use crate::heap::{Arena, Backend, Heap, Refusal, Slot};
use crate::{CloseReport, Epoch, EpochError};

pub(crate) struct Allocator {
    // Dropped first, which waits for exiting threads to finish handing their slots to the heap.
    pub(crate) caches: Caches,
    pub(crate) heap: Heap,
}

/// The address of an allocator, for its runs to record.
#[derive(Clone, Copy)]
pub(crate) struct AllocatorRef(NonNull<Allocator>);

// SAFETY: it stands for a shared reference to an allocator, which all threads may use.
unsafe impl Send for AllocatorRef {}
// SAFETY: as above.
unsafe impl Sync for AllocatorRef {}

impl Allocator {
    pub(crate) fn new(backend: Backend, limit_bytes: Option<usize>, policy: Policy) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| {
            let address = NonNull::new(this.as_ptr().cast_mut()).expect("it has been allocated");
            let heap = Heap::new(AllocatorRef(address), backend, limit_bytes);
            Self { caches: Caches::new(policy), heap }
        })
    }

    /// # Safety
    /// The `Slab` that `slot` came from outlives `'a`.
    #[inline(always)]
    pub(crate) unsafe fn of<'a>(slot: Slot) -> &'a Self {
        // SAFETY: the `Slab` keeps its allocator at the address that the run recorded.
        unsafe { slot.page().allocator().0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn alloc(&self, epoch: Epoch, class: Class) -> Result<Slot, Refusal> {
        match self.caches.enter().and_then(|bins| bins.try_alloc(epoch.id(), class)) {
            Some(slot) => Ok(slot),
            None => self.alloc_slowly(epoch, class),
        }
    }

    #[cold]
    #[inline(never)]
    fn alloc_slowly(&self, epoch: Epoch, class: Class) -> Result<Slot, Refusal> {
        let mut trimmed = false;
        loop {
            let arena = self.heap.find(epoch).map_err(|_| Refusal::Epoch);
            match arena.and_then(|arena| self.caches.alloc(arena, epoch.id(), class)) {
                Ok(slot) => return Ok(slot),
                // Free slots may sit in other threads' caches, and empty slabs in other classes.
                Err(Refusal::Limit | Refusal::OutOfMemory) if !trimmed => {
                    self.trim();
                    trimmed = true;
                }
                Err(refusal) => {
                    self.caches.count_failure(class);
                    return Err(refusal);
                }
            }
        }
    }

    /// Frees a slot that the caller owns, where its class is not a constant.
    #[inline(never)]
    pub(crate) fn free(&self, slot: Slot, class: Class) {
        if !self.caches.enter().is_some_and(|bins| bins.try_free(slot, class)) {
            self.free_slowly(slot, class);
        }
    }

    /// The same where it is one.
    ///
    /// Only the entry is inlined. With more, the compiler would not inline a box's drop glue, and
    /// would pass it the box through memory. With less, the callee would save registers around its
    /// access to thread-local storage.
    #[inline(always)]
    pub(crate) fn free_sized(&self, slot: Slot, class: Class) {
        let Some(bins) = self.caches.enter() else {
            return self.free_slowly(slot, class);
        };
        match class {
            Class::B64 => self.free_in::<0>(slot, bins),
            Class::B96 => self.free_in::<1>(slot, bins),
            Class::B128 => self.free_in::<2>(slot, bins),
            Class::B192 => self.free_in::<3>(slot, bins),
            Class::B256 => self.free_in::<4>(slot, bins),
            Class::B384 => self.free_in::<5>(slot, bins),
            Class::B512 => self.free_in::<6>(slot, bins),
            Class::B768 => self.free_in::<7>(slot, bins),
        }
    }

    #[inline(never)]
    fn free_in<const CLASS: usize>(&self, slot: Slot, bins: Entered<'_>) {
        if !bins.try_free(slot, Class::ALL[CLASS]) {
            self.free_slowly(slot, Class::ALL[CLASS]);
        }
    }

    #[cold]
    #[inline(never)]
    fn free_slowly(&self, slot: Slot, class: Class) {
        self.caches.free(self.heap.arena_of(slot), slot, class);
    }

    pub(crate) fn close(&self, epoch: Epoch) -> Result<CloseReport, EpochError> {
        let arena = self.heap.find(epoch)?;
        if !arena.begin_close(epoch.id()) {
            return Err(EpochError::Closed(epoch));
        }
        self.caches.evict(arena, epoch.id());
        Ok(arena.finish_close())
    }

    /// Returns the number of slabs released.
    pub(crate) fn trim(&self) -> usize {
        self.caches.drain();
        self.heap.arenas().map(Arena::trim).sum()
    }
}

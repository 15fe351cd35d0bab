//! A global allocator that counts.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });
thread_local!(static ALLOWANCE: Cell<Option<u64>> = const { Cell::new(None) });

/// The system allocator, counting requested bytes. Install it with `#[global_allocator]`.
#[derive(Debug, Default)]
pub struct Heap {
    live: AtomicUsize,
    peak: AtomicUsize,
    measuring: Mutex<()>,
}

impl Heap {
    /// A meter at zero.
    pub const fn new() -> Self {
        Self { live: AtomicUsize::new(0), peak: AtomicUsize::new(0), measuring: Mutex::new(()) }
    }

    /// Keeps other tests that call this from running, and restarts the peak.
    pub fn exclusive(&self) -> MutexGuard<'_, ()> {
        let guard = self.measuring.lock();
        self.peak.store(self.live_bytes(), Relaxed);
        guard.unwrap_or_else(PoisonError::into_inner)
    }

    /// Bytes allocated and not yet freed, by all threads.
    pub fn live_bytes(&self) -> usize {
        self.live.load(Relaxed)
    }

    /// The most live bytes since [`exclusive`](Self::exclusive).
    pub fn peak_bytes(&self) -> usize {
        self.peak.load(Relaxed)
    }

    /// How many times the calling thread has allocated or reallocated.
    pub fn thread_allocations(&self) -> u64 {
        ALLOCATIONS.get()
    }

    /// Runs `f` with the calling thread's allocations failing after the first `allowed`.
    ///
    /// A panic allocates, so assert on the result and not inside `f`.
    pub fn exhausted_after<R>(&self, allowed: u64, f: impl FnOnce() -> R) -> R {
        ALLOWANCE.set(Some(ALLOCATIONS.get() + allowed));
        let result = f();
        ALLOWANCE.set(None);
        result
    }

    fn is_exhausted(&self) -> bool {
        ALLOWANCE.get().is_some_and(|limit| ALLOCATIONS.get() >= limit)
    }

    fn record(&self, block: *mut u8, old_size: usize, size: usize) -> *mut u8 {
        if !block.is_null() {
            ALLOCATIONS.set(ALLOCATIONS.get() + 1);
            let change = size.wrapping_sub(old_size);
            let live = self.live.fetch_add(change, Relaxed).wrapping_add(change);
            self.peak.fetch_max(live, Relaxed);
        }
        block
    }
}

// SAFETY: every call fails, or goes to `System` unchanged.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if self.is_exhausted() {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's contract is `System`'s.
        self.record(unsafe { System.alloc(layout) }, 0, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if self.is_exhausted() {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's contract is `System`'s.
        let moved = unsafe { System.realloc(block, layout, size) };
        self.record(moved, layout.size(), size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.live.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's contract is `System`'s.
        unsafe { System.dealloc(block, layout) }
    }
}

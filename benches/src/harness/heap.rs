//! Meters the heap on request. While it is off, an allocation pays one predictable branch.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

use crossbeam_utils::CachePadded;

static METERING: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));
static GROWTH: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);

#[global_allocator]
static ALLOCATOR: Metered = Metered;

/// Counts the bytes that all threads request and free while it exists. It slows each allocation.
#[derive(Debug)]
pub struct Meter(());

impl Meter {
    /// Starts counting from zero.
    ///
    /// # Panics
    /// If another meter exists.
    pub fn start() -> Self {
        GROWTH.store(0, Relaxed);
        PEAK.store(0, Relaxed);
        assert!(!METERING.swap(true, Relaxed), "one meter at a time");
        Self(())
    }

    /// Bytes allocated less bytes freed since the start.
    pub fn bytes(&self) -> f64 {
        GROWTH.load(Relaxed) as f64
    }

    /// The most that [`bytes`](Self::bytes) has been.
    pub fn peak_bytes(&self) -> f64 {
        PEAK.load(Relaxed) as f64
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        METERING.store(false, Relaxed);
    }
}

struct Metered;

#[inline]
fn record(old_size: usize, new_size: usize) {
    if METERING.load(Relaxed) {
        std::hint::cold_path();
        record_change(new_size as isize - old_size as isize);
    }
}

#[inline(never)]
fn record_change(bytes: isize) {
    let growth = GROWTH.fetch_add(bytes, Relaxed) + bytes;
    PEAK.fetch_max(growth, Relaxed);
}

// SAFETY: each method hands its arguments to the same method of `System`.
unsafe impl GlobalAlloc for Metered {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(0, layout.size());
        // SAFETY: passed through.
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        record(0, layout.size());
        // SAFETY: passed through.
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        record(layout.size(), size);
        // SAFETY: passed through.
        unsafe { System.realloc(block, layout, size) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        record(layout.size(), 0);
        // SAFETY: passed through.
        unsafe { System.dealloc(block, layout) }
    }
}

//! Turns a handle into an address without a lock.
//!
//! A chunk is entered here, under the mutex, before any of its handles is published. Whoever acquires
//! a handle and *then* loads the array therefore finds the chunk in it. An array that is outgrown is
//! kept until the end, since a reader may be in it; together they are smaller than the last.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::{Handle, SLOT_BITS};
use crate::sync::{AtomicPtr, AtomicUsize, Mutex};

#[derive(Default)]
struct Entry {
    base: AtomicPtr<u8>,
    stride: AtomicUsize,
}

impl Entry {
    fn set(&self, base: *mut u8, stride: usize) {
        self.base.store(base, Relaxed);
        self.stride.store(stride, Relaxed);
    }
}

#[derive(Default)]
struct Books {
    /// The last is the current one.
    arrays: Vec<Arc<[Entry]>>,
    highest: u32,
    vacant: Vec<u32>,
}

#[derive(Default)]
pub(crate) struct Directory {
    entries: AtomicPtr<Entry>,
    books: CachePadded<Mutex<Books>>,
}

impl Directory {
    /// # Safety
    /// The handle came from a pool of this directory, whose chunk has not been freed.
    #[inline(always)]
    pub(crate) unsafe fn address(&self, handle: Handle) -> NonNull<u8> {
        // SAFETY: the chunk is in the array, as argued above, and the slot is in the chunk.
        unsafe {
            let entry = &*self.entries.load(Acquire).add(handle.chunk() as usize);
            let offset = handle.slot() * entry.stride.load(Relaxed);
            NonNull::new_unchecked(entry.base.load(Relaxed).add(offset))
        }
    }

    /// Gives a chunk its number, unless they have run out.
    pub(super) fn enter(&self, base: NonNull<u8>, stride: usize) -> Option<u32> {
        let books = &mut *self.books.lock();
        let number = books.vacant.pop().unwrap_or(books.highest + 1);
        if number.leading_zeros() < SLOT_BITS {
            return None;
        }
        books.highest = books.highest.max(number);
        let old = books.arrays.last().map_or(&[][..], |array| array);
        if let Some(entry) = old.get(number as usize) {
            entry.set(base.as_ptr(), stride);
            return Some(number);
        }
        let new: Arc<[Entry]> = (0..(2 * old.len()).max(4)).map(|_| Entry::default()).collect();
        for (new, old) in new.iter().zip(old) {
            new.set(old.base.load(Relaxed), old.stride.load(Relaxed));
        }
        new[number as usize].set(base.as_ptr(), stride);
        self.entries.store(new.as_ptr().cast_mut(), Release);
        books.arrays.push(new);
        Some(number)
    }

    /// Lets another chunk have the number.
    pub(super) fn vacate(&self, number: u32) {
        self.books.lock().vacant.push(number);
    }
}

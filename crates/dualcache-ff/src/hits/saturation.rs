//! A bit for each entry that is at the top rank, where another hit would change nothing.
//!
//! Readers do not report such hits, so a cache that is only read gives maintenance no work.
//!
//! The bitmap's address is published before its length, so a reader never pairs a length with a
//! shorter bitmap. Outgrown bitmaps are kept until the end, and together are smaller than the last.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::id::Id;
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, Mutex};

#[derive(Default)]
pub(crate) struct Saturation {
    len: AtomicUsize,
    words: AtomicPtr<AtomicU64>,
    /// The last is the current one.
    bitmaps: CachePadded<Mutex<Vec<Arc<[AtomicU64]>>>>,
}

impl Saturation {
    #[inline(always)]
    pub(crate) fn contains(&self, id: Id) -> bool {
        self.word(id).is_some_and(|word| word.load(Relaxed) & bit(id) != 0)
    }

    /// For one thread at a time.
    #[inline]
    pub(crate) fn set(&self, id: Id, saturated: bool) {
        if self.word(id).is_none() {
            self.grow_to(id);
        }
        if let Some(word) = self.word(id) {
            let others = word.load(Relaxed) & !bit(id);
            word.store(others | if saturated { bit(id) } else { 0 }, Relaxed);
        }
    }

    #[inline(always)]
    fn word(&self, id: Id) -> Option<&AtomicU64> {
        let index = id.index() / 64;
        // SAFETY: the bitmap is at least as long as the length just read, and lives as long as `self`.
        (index < self.len.load(Acquire)).then(|| unsafe { &*self.words.load(Acquire).add(index) })
    }

    #[cold]
    fn grow_to(&self, id: Id) {
        let mut bitmaps = self.bitmaps.lock();
        let old = bitmaps.last().map_or(&[][..], |bitmap| bitmap);
        let len = (id.index() / 64 + 1).next_power_of_two().max(old.len());
        let word = |index| old.get(index).map_or(0, |word: &AtomicU64| word.load(Relaxed));
        let bitmap: Arc<[_]> = (0..len).map(word).map(AtomicU64::new).collect();
        self.words.store(bitmap.as_ptr().cast_mut(), Release);
        self.len.store(len, Release);
        bitmaps.push(bitmap);
    }
}

#[inline(always)]
fn bit(id: Id) -> u64 {
    1 << (id.0 % 64)
}

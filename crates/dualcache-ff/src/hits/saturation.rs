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
    /// A bit for each of up to 64 ids, lowest first, set if the id is saturated.
    ///
    /// An id beyond the bitmap gets another's answer, but the policy has not admitted it yet, and so
    /// would ignore its hits anyway.
    #[inline]
    pub(crate) fn among(&self, ids: impl DoubleEndedIterator<Item = Id>) -> u64 {
        let words = self.words();
        let Some(mask) = words.len().checked_sub(1) else { return 0 };
        ids.rfold(0, |found, id| {
            // SAFETY: the masked index is at most `mask`, the last one.
            let word = unsafe { words.get_unchecked((id.index() / 64) & mask) }.load(Relaxed);
            found * 2 + u64::from(word & bit(id) != 0)
        })
    }

    /// Makes room for an id that the policy is admitting. For one thread at a time.
    #[inline]
    pub(crate) fn admit(&self, id: Id) {
        if id.index() / 64 >= self.words().len() {
            self.grow_to(id);
        }
    }

    /// For an id that has been admitted, and for one thread at a time.
    #[inline]
    pub(crate) fn set(&self, id: Id, saturated: bool) {
        let word = &self.words()[id.index() / 64];
        let others = word.load(Relaxed) & !bit(id);
        word.store(others | if saturated { bit(id) } else { 0 }, Relaxed);
    }

    #[inline]
    fn words(&self) -> &[AtomicU64] {
        match self.len.load(Acquire) {
            0 => &[],
            // SAFETY: the bitmap is at least as long as the length just read, and lasts as long as
            // `self`.
            len => unsafe { core::slice::from_raw_parts(self.words.load(Acquire), len) },
        }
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

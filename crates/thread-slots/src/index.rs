//! Dense thread indices: a bit for each, in a list of words that only grows.
//!
//! There is no lock for the child of a `fork` to inherit, and giving an index back allocates
//! nothing. A bit is cleared with `Release` and set with `Acquire`, which carries the slots of an
//! index from one thread to the next.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::owned::Owned;
use crate::sync::{AtomicPtr, AtomicUsize, per_process};

const BITS: usize = usize::BITS as usize;

struct Word {
    taken: AtomicUsize,
    next: AtomicPtr<Word>,
}

per_process! {
    static FIRST: Word = Word { taken: AtomicUsize::new(0), next: AtomicPtr::new(ptr::null_mut()) };
}

/// An index that no other thread holds. It stays taken unless it is released.
pub(crate) struct Index {
    word: &'static Word,
    number: usize,
}

impl Index {
    /// The lowest free index, which keeps tables short. `None` if memory is exhausted.
    pub(crate) fn take() -> Option<Self> {
        Self::take_from(&FIRST)
    }

    fn take_from(mut word: &'static Word) -> Option<Self> {
        let set_lowest = |taken: usize| Some(taken | taken.checked_add(1)?);
        let mut first = 0;
        loop {
            if let Ok(taken) = word.taken.fetch_update(Acquire, Relaxed, set_lowest) {
                return Some(Self { word, number: first + taken.trailing_ones() as usize });
            }
            (word, first) = (word.next()?, first + BITS);
        }
    }

    pub(crate) fn number(&self) -> usize {
        self.number
    }

    pub(crate) fn release(self) {
        self.word.taken.fetch_and(!(1 << (self.number % BITS)), Release);
    }
}

impl Word {
    fn empty() -> Self {
        Self { taken: AtomicUsize::new(0), next: AtomicPtr::new(ptr::null_mut()) }
    }

    fn next(&self) -> Option<&'static Self> {
        if self.next.load(Acquire).is_null() {
            let new = Owned::new(Self::empty()).ok()?;
            if self.next.compare_exchange(ptr::null_mut(), new.address(), AcqRel, Acquire).is_ok() {
                std::mem::forget(new);
            }
        }
        // SAFETY: the word was published with `Release`, and is never freed.
        unsafe { self.next.load(Acquire).as_ref() }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::sync::LazyLock;

    use super::*;

    #[test]
    fn the_lowest_free_index_is_reused_before_a_new_one_is_issued() {
        static WORD: LazyLock<Word> = LazyLock::new(Word::empty);
        let take = || Index::take_from(&WORD).unwrap();
        let mut held: Vec<_> = (0..200).map(|_| take()).collect();
        assert!(held.iter().map(Index::number).eq(0..200));
        [130, 63, 0].into_iter().for_each(|number| held.remove(number).release());
        assert_eq!([(); 4].map(|()| take().number()), [0, 63, 130, 200]);
    }
}

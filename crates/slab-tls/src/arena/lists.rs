//! A heap's slabs that have a free slot, by class. Plain single-threaded code.
//!
//! A slab is on its list exactly when its bitmap is not zero. The fields are atomic only so that
//! other threads may read the counts as hints, and no update is a read-modify-write.

use std::sync::atomic::Ordering::Relaxed;

use crate::class::{CLASSES, Class};
use crate::pages::{Batch, Chain, Link, Page, lowest_bits};
use crate::sync::AtomicU32;

/// A count that one thread at a time changes.
#[derive(Default)]
pub(super) struct Count(AtomicU32);

impl Count {
    #[inline]
    pub(super) fn get(&self) -> usize {
        self.0.load(Relaxed) as usize
    }

    #[inline]
    pub(super) fn set(&self, count: usize) {
        self.0.store(count as u32, Relaxed);
    }

    #[inline]
    pub(super) fn add(&self, count: usize) {
        self.set(self.get() + count);
    }

    #[inline]
    pub(super) fn subtract(&self, count: usize) {
        self.set(self.get() - count);
    }
}

#[derive(Default)]
struct List {
    head: Link,
    len: Count,
}

#[derive(Default)]
pub(super) struct Lists([List; CLASSES]);

impl Lists {
    #[inline]
    pub(super) fn len(&self, class: Class) -> usize {
        self.0[class.index()].len.get()
    }

    /// The slab that `take` will use next.
    #[inline]
    pub(super) fn first(&self, class: Class) -> Option<Page> {
        self.0[class.index()].head.get()
    }

    /// Takes from one to `wanted` slots of the first slab.
    #[inline]
    pub(super) fn take(&self, class: Class, wanted: usize) -> Option<Batch> {
        let page = self.first(class)?;
        let free = page.header().free.load(Relaxed);
        let bits = if wanted >= class.slots() { free } else { lowest_bits(free, wanted) };
        page.header().free.store(free ^ bits, Relaxed);
        if bits == free {
            self.pop(class);
        }
        Some(Batch::new(page, bits))
    }

    #[inline(always)]
    pub(super) fn put(&self, page: Page, bits: u64, class: Class) {
        let free = page.header().free.load(Relaxed);
        debug_assert_eq!(free & bits, 0, "a slot is freed once");
        page.header().free.store(free | bits, Relaxed);
        if free == 0 {
            self.push(page, class);
        }
    }

    #[inline(always)]
    pub(super) fn push(&self, page: Page, class: Class) {
        let list = &self.0[class.index()];
        page.listing().next.set(list.head.get());
        list.head.set(Some(page));
        list.len.add(1);
    }

    #[inline]
    pub(super) fn pop(&self, class: Class) -> Option<Page> {
        let list = &self.0[class.index()];
        let page = list.head.get()?;
        list.head.set(page.listing().next.get());
        list.len.subtract(1);
        Some(page)
    }

    /// Moves the empty slabs of `class` to `empty`.
    pub(super) fn sweep(&self, class: Class, empty: &mut Chain) {
        let list = &self.0[class.index()];
        let pages = self.pages(class);
        list.head.set(None);
        list.len.set(0);
        for page in pages {
            if page.header().free.load(Relaxed) == class.all_free() {
                empty.push(page);
            } else {
                self.push(page, class);
            }
        }
    }

    #[inline]
    pub(super) fn free_slots(&self, class: Class) -> usize {
        self.pages(class).map(|page| page.header().free.load(Relaxed).count_ones() as usize).sum()
    }

    /// Forgets every slab.
    pub(super) fn clear(&self) {
        for list in &self.0 {
            list.head.set(None);
            list.len.set(0);
        }
    }

    /// Reads a slab's link before it yields the slab, which may then join another list.
    #[inline]
    fn pages(&self, class: Class) -> impl Iterator<Item = Page> + use<> {
        std::iter::successors(self.first(class), |page| page.listing().next.get())
    }
}

//! A slab's bitmap, and the locked lists of slabs that have a free slot.
//!
//! Every slab has a *home* shard in its arena, and is on that shard's list exactly when its bitmap
//! is not zero. Three changes need the home's lock: clearing bits, setting the first, and setting
//! the last. Any other free is a lone compare-and-swap, which cannot affect a list.
//!
//! So whoever holds the lock sees a stable answer to "is it listed?" and "is it empty?". A thread
//! that frees owns its slots until its write lands, which keeps the slab from being released under
//! it, and after a lock-free write it touches nothing more.
//!
//! Bits are set with `Release` and cleared with `Acquire`, which carries a slot's memory from one
//! owner to the next.
//!
//! The thread that takes a slab's last slot makes its own shard the home, so that threads drift
//! apart. It does so under the old home's lock, as its last step and with `Release`. A thread that
//! frees reads the home again with `Acquire` once it has the lock, and tries again if it has moved.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::class::{CLASSES, Class};
use crate::pages::{Batch, Lease, Owner, Page, ShardId, lowest_bits};
use crate::sync::{AtomicU32, Mutex, MutexGuard, lock};

/// Slabs that are on no list, linked through their headers.
#[derive(Default)]
pub(super) struct Chain(Option<Page>);

impl Chain {
    #[inline]
    pub(super) fn push(&mut self, page: Page) {
        page.header().next.set(self.0.replace(page));
    }
}

impl Iterator for Chain {
    type Item = Page;

    #[inline]
    fn next(&mut self) -> Option<Page> {
        let page = self.0?;
        self.0 = page.header().next.get();
        Some(page)
    }
}

#[derive(Default)]
pub(super) struct Shard {
    state: Mutex<State>,
    /// The length of each list. Written under the lock, and read without it as a hint.
    listed: [AtomicU32; CLASSES],
}

#[derive(Default)]
pub(super) struct State {
    heads: [Option<Page>; CLASSES],
    /// The last epoch whose closing swept this shard. Its slabs are released as they empty.
    pub(super) swept: u64,
    pub(super) lease: Option<Lease>,
}

impl Shard {
    #[inline]
    pub(super) fn lock(&self) -> Locked<'_> {
        Locked { state: lock(&self.state), listed: &self.listed }
    }

    pub(super) fn listed(&self, class: Class) -> usize {
        self.listed[class.index()].load(Relaxed) as usize
    }
}

pub(super) struct Locked<'a> {
    pub(super) state: MutexGuard<'a, State>,
    listed: &'a [AtomicU32; CLASSES],
}

impl Locked<'_> {
    /// Lists a new slab. `home` is this shard.
    #[inline]
    pub(super) fn adopt(&mut self, page: Page, class: Class, owner: Owner, home: ShardId) {
        let header = page.header();
        header.free.store(class.all_free(), Relaxed);
        page.set_owner(owner);
        header.set_home(home);
        self.link(page, class);
    }

    #[inline]
    pub(super) fn has_slots(&self, class: Class) -> bool {
        self.state.heads[class.index()].is_some()
    }

    /// Takes from one to `wanted` slots of the slab that was listed last.
    #[inline]
    pub(super) fn take(&mut self, class: Class, wanted: usize, taker: ShardId) -> Option<Batch> {
        let page = self.state.heads[class.index()]?;
        let header = page.header();
        let free = header.free.load(Acquire);
        let bits = lowest_bits(free, wanted);
        let left = if free == class.all_free() {
            // With no slot out, nobody else can be writing.
            header.free.store(free - bits, Relaxed);
            free - bits
        } else {
            header.free.fetch_sub(bits, Acquire) - bits
        };
        if left == 0 {
            self.unlink(page, class);
            header.set_home(taker);
        }
        Some(Batch::new(page, bits))
    }

    /// Frees `bits` of a slab whose home this is, and says whether the slab is now empty.
    #[inline]
    pub(super) fn give(&mut self, page: Page, bits: u64, class: Class) -> bool {
        let free = &page.header().free;
        let before = if free.load(Relaxed) == 0 {
            // Only the holder of the lock moves a bitmap off zero.
            free.store(bits, Release);
            self.link(page, class);
            0
        } else {
            free.fetch_add(bits, AcqRel)
        };
        debug_assert_eq!(before & bits, 0, "a slot is freed once");
        before | bits == class.all_free()
    }

    /// Moves the empty slabs of `class` to `empty`, and returns their number.
    pub(super) fn sweep(&mut self, class: Class, empty: &mut Chain) -> usize {
        let mut count = 0;
        // The walk reads a slab's link before it yields the slab.
        for page in self.walk(class) {
            if page.header().free.load(Acquire) == class.all_free() {
                self.unlink(page, class);
                empty.push(page);
                count += 1;
            }
        }
        count
    }

    #[inline]
    pub(super) fn free_slots(&self) -> usize {
        if self.state.heads.iter().all(Option::is_none) {
            return 0;
        }
        let pages = Class::ALL.into_iter().flat_map(|class| self.walk(class));
        (pages.map(|page| page.header().free.load(Relaxed).count_ones() as usize)).sum()
    }

    #[inline]
    pub(super) fn unlink(&mut self, page: Page, class: Class) {
        let (previous, next) = (page.header().previous.get(), page.header().next.get());
        match previous {
            Some(previous) => previous.header().next.set(next),
            None => self.state.heads[class.index()] = next,
        }
        if let Some(next) = next {
            next.header().previous.set(previous);
        }
        let listed = &self.listed[class.index()];
        listed.store(listed.load(Relaxed) - 1, Relaxed);
    }

    #[inline]
    fn link(&mut self, page: Page, class: Class) {
        let next = self.state.heads[class.index()].replace(page);
        page.header().previous.set(None);
        page.header().next.set(next);
        if let Some(next) = next {
            next.header().previous.set(Some(page));
        }
        let listed = &self.listed[class.index()];
        listed.store(listed.load(Relaxed) + 1, Relaxed);
    }

    fn walk(&self, class: Class) -> Chain {
        Chain(self.state.heads[class.index()])
    }
}

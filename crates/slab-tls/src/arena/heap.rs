//! One thread's slabs of one epoch, and the rule for who may write to their bitmaps.
//!
//! | State | A bitmap is written by | A free from any other thread |
//! |---|---|---|
//! | open, owned | the owner, with plain stores | takes the lock, and goes to the slab's remote bitmap and the inbox |
//! | open, shared | whoever has the lock | |
//! | closed, owned | the owner, with plain stores | has the owner revoked first |
//! | closed, shared | anyone, with `fetch_or` | |
//!
//! An *owner* is a thread's local state, so it acts only inside the handshake of `thread-slots`, and
//! a visitor may act for it while the thread sleeps. The state changes only under the lock, and
//! leaves an owner only inside that owner's handshake. So an owner that reads its own name keeps the
//! heap until it leaves the handshake, and the handshake and the lock together carry the bitmaps,
//! and the slots' memory, from one writer to the next.
//!
//! A slab may move to another heap of its arena, while the old one is open, shared and locked. So a
//! thread that frees reads the slab's heap again once it has seen the state.
//!
//! A closed heap has no lists. The free that fills a bitmap gets the slab, and any other free touches
//! nothing after its write, since the slab may then be released.

use std::num::NonZeroU64;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::lists::{Count, Lists};
use crate::class::{CLASSES, Class};
use crate::epoch::unique_number;
use crate::pages::{Batch, Chain, Lease, Page, ShardId, Slot};
use crate::sync::{AtomicU64, Mutex, MutexGuard, lock};
use crate::table::Ref;

/// Names one thread's local state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Owner(NonZeroU64);

impl Default for Owner {
    fn default() -> Self {
        Self(unique_number())
    }
}

/// An owner or none, above a bit that says whether the heap is closed.
#[derive(Clone, Copy, PartialEq, Eq)]
struct State(u64);

impl State {
    const OPEN_SHARED: Self = Self(0);
    const CLOSED_SHARED: Self = Self(1);

    #[inline(always)]
    fn with_owner(self, owner: Owner) -> Self {
        Self(self.0 | owner.0.get() << 1)
    }

    fn is_closed(self) -> bool {
        self.0 & Self::CLOSED_SHARED.0 != 0
    }
}

/// What became of slots that were given back.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Given {
    Done,
    /// They were the last of a closed heap's slab, which the caller has to release.
    SlabIsEmpty,
    /// Nothing, because the heap is closed and has an owner.
    NeedsRevocation,
}

pub(crate) struct Heap {
    state: AtomicU64,
    /// Its last owner while that thread lives, and otherwise zero. Only a hint for who should adopt it.
    reserved_for: AtomicU64,
    arena: u32,
    near: Count,
    /// Apart, because the owner writes them and other threads read the fields above.
    lists: CachePadded<Lists>,
    /// Its slabs of each class, until it closes. Written under the lock.
    slabs: [Count; CLASSES],
    /// The length of each inbox. Written under the lock.
    inbox_len: [Count; CLASSES],
    guarded: Mutex<Guarded>,
}

#[derive(Default)]
struct Guarded {
    /// For each class, the slabs whose remote bitmap is not zero.
    inboxes: [Option<Page>; CLASSES],
    lease: Option<Lease>,
}

impl Heap {
    pub(super) fn new(arena: u32) -> Self {
        Self {
            state: AtomicU64::new(State::CLOSED_SHARED.0),
            reserved_for: AtomicU64::new(0),
            arena,
            near: Count::default(),
            lists: CachePadded::default(),
            slabs: Default::default(),
            inbox_len: Default::default(),
            guarded: Mutex::default(),
        }
    }

    /// The heap of a slab in which the caller owns a slot.
    #[inline(always)]
    pub(crate) fn of<'a>(page: Page) -> &'a Self {
        // SAFETY: the slab has a heap while a slot is out, and heaps last as long as the store.
        unsafe { &*page.header().heap.load(Acquire).cast() }
    }

    /// The arena of a slab that is in use, and how many of its slots are out. `None` for a region's.
    pub(crate) fn survey(page: Page) -> Option<(u32, usize)> {
        // SAFETY: heaps last as long as the store.
        let heap = unsafe { page.header().heap.load(Acquire).cast::<Self>().as_ref() }?;
        let free = page.header().free.load(Relaxed) | page.remote().free.load(Relaxed);
        Some((heap.arena, page.class().slots().saturating_sub(free.count_ones() as usize)))
    }

    #[inline]
    pub(crate) fn arena(&self) -> u32 {
        self.arena
    }

    /// The shard of the thread that last had it.
    #[inline]
    pub(crate) fn near(&self) -> ShardId {
        ShardId::new(self.near.get())
    }

    pub(crate) fn slabs(&self) -> usize {
        self.slabs.iter().map(Count::get).sum()
    }

    pub(super) fn slabs_of(&self, class: Class) -> usize {
        self.slabs[class.index()].get()
    }

    /// About how many of its slabs have a free slot.
    pub(crate) fn spare_slabs(&self, class: Class) -> usize {
        self.lists.len(class).max(self.inbox_len[class.index()].get())
    }

    #[inline]
    pub(crate) fn is_open_and_shared(&self) -> bool {
        self.state() == State::OPEN_SHARED
    }

    /// Whether `owner` may adopt it. A thread that lives is likely to free the objects in its heap.
    pub(crate) fn is_vacant_for(&self, owner: Owner) -> bool {
        self.is_open_and_shared() && [0, owner.0.get()].contains(&self.reserved_for.load(Relaxed))
    }

    /// Lets others adopt it, if `owner` was the last to have it.
    pub(crate) fn abandon(&self, owner: Owner) {
        let _ = self.reserved_for.compare_exchange(owner.0.get(), 0, Relaxed, Relaxed);
    }

    /// The caller is inside the handshake of `owner`.
    #[inline]
    pub(crate) fn held_by(&self, owner: Owner) -> Option<Held> {
        (self.state() == State::OPEN_SHARED.with_owner(owner)).then(|| Held(Ref::to(self)))
    }

    /// Whether the heap is closed, and `owner` may use [`give_as_owner`](Self::give_as_owner).
    #[inline(always)]
    pub(crate) fn is_closed_and_owned_by(&self, owner: Owner) -> bool {
        self.state() == State::CLOSED_SHARED.with_owner(owner)
    }

    /// Frees a slot of a closed heap, inside its owner's handshake.
    #[inline(always)]
    pub(crate) fn give_as_owner(slot: Slot, class: Class) -> Given {
        let bitmap = &slot.page().header().free;
        let free = bitmap.load(Relaxed) | slot.bit(class);
        bitmap.store(free, Relaxed);
        if free == class.all_free() { Given::SlabIsEmpty } else { Given::Done }
    }

    /// Frees slots for a caller that does not act as an owner.
    pub(crate) fn give(page: Page, bits: u64, class: Class) -> Given {
        Self::give_keeping_lock(&mut None, page, bits, class)
    }

    /// The same for slots of open heaps, with one lock for as long as it is the right one.
    pub(crate) fn give_all(batches: impl Iterator<Item = (Page, u64)>, class: Class) {
        let mut locked = None;
        for (page, bits) in batches {
            let given = Self::give_keeping_lock(&mut locked, page, bits, class);
            assert!(given == Given::Done, "no heap closes while a cache holds its slots");
        }
    }

    #[inline]
    fn give_keeping_lock(
        locked: &mut Option<Locked<'_>>,
        page: Page,
        bits: u64,
        class: Class,
    ) -> Given {
        loop {
            let heap = Self::of(page);
            let is_locked = locked.as_ref().is_some_and(|locked| std::ptr::eq(locked.heap, heap));
            let state = heap.state();
            if !std::ptr::eq(heap, Self::of(page)) {
                continue;
            }
            if state == State::CLOSED_SHARED {
                let free = page.header().free.fetch_or(bits, AcqRel) | bits;
                return if free == class.all_free() { Given::SlabIsEmpty } else { Given::Done };
            }
            match locked {
                Some(_) if is_locked && state.is_closed() => return Given::NeedsRevocation,
                Some(_) if is_locked && state == State::OPEN_SHARED => {
                    heap.lists.put(page, bits, class);
                    return Given::Done;
                }
                Some(locked) if is_locked => {
                    locked.post(page, bits, class);
                    return Given::Done;
                }
                _ => {
                    drop(locked.take());
                    *locked = Some(heap.lock());
                }
            }
        }
    }

    /// Takes the heap from `owner`, inside its handshake. Says whether it had it, and it was open.
    pub(super) fn revoke(&self, owner: Owner) -> bool {
        if let Some(held) = self.held_by(owner) {
            let mut locked = held.lock();
            Class::ALL.into_iter().for_each(|class| locked.collect(class));
            locked.set_state(State::OPEN_SHARED);
            return true;
        }
        if self.is_closed_and_owned_by(owner) {
            // If it has no slab left, a later epoch may be opening it.
            let mut locked = self.lock();
            if self.is_closed_and_owned_by(owner) {
                locked.set_state(State::CLOSED_SHARED);
            }
        }
        false
    }

    /// Starts a heap that is closed and has no slab as an open, shared one.
    pub(super) fn open(&self, near: ShardId) {
        let mut locked = self.lock();
        assert!(self.state().is_closed());
        self.near.set(near.index());
        self.slabs.iter().for_each(|slabs| slabs.set(0));
        self.lists.clear();
        self.reserved_for.store(0, Relaxed);
        locked.set_state(State::OPEN_SHARED);
    }

    /// `None` unless the heap is open and shared.
    pub(super) fn lock_shared(&self) -> Option<Locked<'_>> {
        Some(self.lock()).filter(|_| self.is_open_and_shared())
    }

    /// Adds a slab whose slots are all out, whatever the state.
    pub(super) fn add_full(&self, page: Page, class: Class) {
        let _locked = self.lock();
        self.assign(page, 0, class);
        self.slabs[class.index()].add(1);
    }

    #[inline]
    fn assign(&self, page: Page, free: u64, class: Class) {
        page.set_class(class);
        page.header().free.store(free, Relaxed);
        page.header().heap.store(NonNull::from(self).cast().as_ptr(), Release);
    }

    #[inline(always)]
    fn state(&self) -> State {
        State(self.state.load(Acquire))
    }

    fn lock(&self) -> Locked<'_> {
        Locked { guarded: lock(&self.guarded), heap: self }
    }
}

/// An open heap, in the hands of its owner. It is used only inside the owner's handshake, and not
/// after a revocation.
#[derive(Clone, Copy)]
pub(crate) struct Held(Ref<Heap>);

impl Held {
    #[inline(always)]
    pub(crate) fn heap<'a>(self) -> &'a Heap {
        self.0.get()
    }

    /// Takes from one to `wanted` slots of one slab.
    #[inline]
    pub(crate) fn take(self, class: Class, wanted: usize) -> Option<Batch> {
        self.heap().lists.take(class, wanted)
    }

    /// The slab that `take` will use next.
    #[inline]
    pub(crate) fn next_slab(self, class: Class) -> Option<Page> {
        self.heap().lists.first(class)
    }

    #[inline(always)]
    pub(crate) fn listed_slabs(self, class: Class) -> usize {
        self.heap().lists.len(class)
    }

    #[inline(always)]
    pub(crate) fn put(self, slot: Slot, class: Class) {
        self.heap().lists.put(slot.page(), slot.bit(class), class);
    }

    /// Frees a slot of a heap that the caller holds, unless its slab is not yet on the list. Says
    /// whether it did.
    #[inline(always)]
    pub(crate) fn put_in_listed(slot: Slot, class: Class) -> bool {
        let bitmap = &slot.page().header().free;
        let free = bitmap.load(Relaxed);
        if free != 0 {
            bitmap.store(free | slot.bit(class), Relaxed);
        }
        free != 0
    }

    #[inline]
    pub(crate) fn put_batch(self, batch: &Batch, class: Class) {
        if let Some((page, bits)) = batch.parts() {
            self.heap().lists.put(page, bits, class);
        }
    }

    /// Whether every slot is in a bitmap, or among those that the owner has `cached` in its class.
    #[inline]
    pub(crate) fn is_idle(self, cached: impl Fn(Class) -> usize) -> bool {
        let heap = self.heap();
        Class::ALL.into_iter().all(|class| {
            let slots = heap.slabs[class.index()].get() * class.slots();
            slots == 0 || slots == cached(class) + heap.lists.free_slots(class)
        })
    }

    /// Merges what other threads have freed, and says whether that was anything.
    pub(super) fn collect(self, class: Class) -> bool {
        let has_any = self.heap().inbox_len[class.index()].get() > 0;
        if has_any {
            self.lock().collect(class);
        }
        has_any
    }

    /// Takes over up to `most` slabs with free slots from a shared heap, and says whether it got any.
    pub(super) fn take_slabs_from(self, donor: &Heap, class: Class, most: usize) -> bool {
        let heap = self.heap();
        let Some(locked) = donor.lock_shared() else {
            return false;
        };
        let mut moved = 0;
        while moved < most
            && let Some(page) = donor.lists.pop(class)
        {
            page.header().heap.store(NonNull::from(heap).cast().as_ptr(), Release);
            heap.lists.push(page, class);
            moved += 1;
        }
        donor.slabs[class.index()].subtract(moved);
        drop(locked);
        let _locked = heap.lock();
        heap.slabs[class.index()].add(moved);
        moved > 0
    }

    pub(super) fn lock<'a>(self) -> Locked<'a> {
        self.heap().lock()
    }
}

/// The lock. Outside this file it is had only by the owner or on a shared heap, and so gives the
/// right to the lists too.
pub(super) struct Locked<'a> {
    guarded: MutexGuard<'a, Guarded>,
    heap: &'a Heap,
}

impl<'a> Locked<'a> {
    pub(super) fn heap(&self) -> &'a Heap {
        self.heap
    }

    pub(super) fn lease(&mut self) -> &mut Option<Lease> {
        &mut self.guarded.lease
    }

    /// Hands a shared heap over to `owner`.
    pub(super) fn into_held(mut self, owner: Owner, near: ShardId) -> Held {
        self.heap.near.set(near.index());
        self.heap.reserved_for.store(owner.0.get(), Relaxed);
        self.set_state(State::OPEN_SHARED.with_owner(owner));
        Held(Ref::to(self.heap))
    }

    pub(super) fn take_slot(&mut self, class: Class) -> Option<Slot> {
        self.heap.lists.take(class, 1)?.pop(class)
    }

    /// Lists new slabs, and returns their number.
    pub(super) fn add(&mut self, pages: impl Iterator<Item = Page>, class: Class) -> usize {
        let mut count = 0;
        for page in pages {
            self.heap.assign(page, class.all_free(), class);
            self.heap.lists.push(page, class);
            count += 1;
        }
        self.heap.slabs[class.index()].add(count);
        count
    }

    /// Takes out the empty slabs.
    pub(super) fn sweep(&mut self) -> Chain {
        let mut empty = Chain::default();
        for class in Class::ALL {
            let before = empty.len();
            self.heap.lists.sweep(class, &mut empty);
            self.heap.slabs[class.index()].subtract(empty.len() - before);
        }
        empty
    }

    pub(super) fn slots_out(&self) -> usize {
        let slots = |class: Class| self.heap.slabs[class.index()].get() * class.slots();
        Class::ALL.into_iter().map(|class| slots(class) - self.heap.lists.free_slots(class)).sum()
    }

    /// Closes a shared heap that has been swept.
    pub(super) fn close(mut self, owner: Option<Owner>) {
        let closed = State::CLOSED_SHARED;
        self.set_state(owner.map_or(closed, |owner| closed.with_owner(owner)));
    }

    /// Leaves freed slots for the owner.
    #[inline]
    fn post(&mut self, page: Page, bits: u64, class: Class) {
        let remote = page.remote();
        let free = remote.free.load(Relaxed);
        remote.free.store(free | bits, Relaxed);
        if free == 0 {
            remote.next.set(self.guarded.inboxes[class.index()].replace(page));
            self.heap.inbox_len[class.index()].add(1);
        }
    }

    fn collect(&mut self, class: Class) {
        let mut next = self.guarded.inboxes[class.index()].take();
        if next.is_some() {
            self.heap.inbox_len[class.index()].set(0);
        }
        while let Some(page) = next {
            let remote = page.remote();
            self.heap.lists.put(page, remote.free.load(Relaxed), class);
            remote.free.store(0, Relaxed);
            next = remote.next.get();
        }
    }

    fn set_state(&mut self, state: State) {
        self.heap.state.store(state.0, Release);
    }
}

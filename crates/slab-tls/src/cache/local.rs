//! One thread's state, which one thread at a time may use: its heaps, and the slots that it caches.
//!
//! A thread has a few *ways*, each with a bin for every size class, and an epoch always uses the same
//! way. A way is bound to one epoch at a time, and is unbound or parked before its closing returns.
//! Epoch ids are unique in the process, so one comparison of ids shows that an epoch is this
//! allocator's, is open, and owns every slot in the way's bins. A free compares heaps instead.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::bin::{Bin, Context};
use super::counts::Counts;
use super::outbox::Outbox;
use super::policy::Policy;
use super::stash::{MAX_PARKED, Stash};
use crate::arena::{Arena, Given, Heap, Held, Owner};
use crate::class::{CLASSES, Class};
use crate::epoch::{Epoch, NO_EPOCH, PARKED, WAYS, way_of};
use crate::error::Refusal;
use crate::pages::{Keep, Pages, ShardId, Slot};
use crate::table::Ref;

/// How many operations of other epochs a way turns away before it changes hands. Changing at once
/// would cost a flush and a refill for each operation when epochs take turns in one way.
const PATIENCE: u8 = 32;

/// The part that needs no handshake. It passes to a later thread.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) counts: Counts,
    /// One more than the thread's number in this allocator, or zero until it needs one.
    pub(super) number: AtomicUsize,
    /// A copy of the stash's size, for statistics.
    pub(super) stashed: AtomicUsize,
}

impl Shared {
    #[inline]
    pub(super) fn shard(&self) -> ShardId {
        ShardId::new(self.number.load(Relaxed).saturating_sub(1))
    }
}

#[derive(Default)]
struct Way {
    /// The id of the arena's epoch, unless the way is unbound or parked.
    epoch: u64,
    /// The thread's heap in that arena. The bins are empty without one.
    held: Option<Held>,
    arena: Option<Ref<Arena>>,
    turned_away: u8,
}

/// What the fast path made of a free.
pub(crate) enum Freed {
    Done,
    /// It emptied a slab of a closed heap, which the caller has to release.
    SlabIsEmpty,
    NotYet,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Local {
    ways: [Way; WAYS],
    bins: [[Bin; WAYS]; CLASSES],
    owner: Owner,
    /// They hold slots only of arenas that a way is bound to.
    outboxes: [Outbox; CLASSES],
    /// By arena, the heap that the thread last had there. It has no others.
    heaps: Vec<Option<(Ref<Arena>, Ref<Heap>)>>,
    stash: Stash,
}

impl Local {
    #[inline(always)]
    pub(super) fn try_alloc(&mut self, shared: &Shared, epoch: u64, class: Class) -> Option<Slot> {
        let way = way_of(epoch);
        let bin = &mut self.bins[class.index()][way];
        if bin.epoch != epoch {
            return None;
        }
        let counts = &shared.counts;
        bin.try_alloc(class, &counts.bins[way][class.index()], &counts.classes[class.index()])
    }

    /// Readies the next slab for `try_alloc`, if that needs no decision.
    #[inline(always)]
    pub(super) fn advance(&mut self, shared: &Shared, epoch: u64, class: Class) {
        let way = way_of(epoch);
        if let Some(held) = self.ways[way].held.filter(|_| self.ways[way].epoch == epoch) {
            let counts = &shared.counts.bins[way][class.index()];
            self.bins[class.index()][way].advance(held, class, counts);
        }
    }

    /// Whether the bins of `way` are those of `heap`.
    #[inline(always)]
    pub(super) fn serves(&self, way: usize, heap: &Heap) -> bool {
        let address = |held: Held| std::ptr::from_ref(held.heap());
        way < WAYS && std::ptr::eq(self.ways[way].held.map_or(std::ptr::null(), address), heap)
    }

    /// Frees a slot of the way's heap if its bin can at once, and says whether it did.
    #[inline(always)]
    pub(super) fn try_free(
        &mut self,
        shared: &Shared,
        way: usize,
        slot: Slot,
        class: Class,
    ) -> bool {
        self.bins[class.index()][way].try_free(slot, class, &shared.counts.bins[way][class.index()])
    }

    /// The same after `try_free` has failed.
    #[inline(always)]
    pub(super) fn try_free_in_full_slab(
        &mut self,
        shared: &Shared,
        way: usize,
        slot: Slot,
        class: Class,
    ) -> bool {
        let counts = &shared.counts.bins[way][class.index()];
        let bin = &mut self.bins[class.index()][way];
        self.ways[way].held.is_some_and(|held| bin.try_free_in_full_slab(slot, held, class, counts))
    }

    /// Frees a slot that no way serves, if its heap is the thread's own and closed, or the outbox
    /// is gathering its slab.
    #[inline(always)]
    pub(super) fn try_free_unserved(
        &mut self,
        shared: &Shared,
        heap: &Heap,
        slot: Slot,
        class: Class,
    ) -> Freed {
        let tally = &shared.counts.classes[class.index()].direct_frees;
        if heap.is_closed_and_owned_by(self.owner) {
            tally.increment();
            let is_empty = Heap::give_as_owner(slot, class) == Given::SlabIsEmpty;
            return if is_empty { Freed::SlabIsEmpty } else { Freed::Done };
        }
        if self.outboxes[class.index()].try_extend(slot, class) {
            tally.increment();
            return Freed::Done;
        }
        Freed::NotYet
    }

    /// Allocates in epoch `epoch`, whose arena `arena` was a moment ago.
    #[inline]
    pub(super) fn alloc(
        &mut self,
        shared: &Shared,
        policy: &Policy,
        (arena, epoch): (&Arena, u64),
        class: Class,
    ) -> Result<Slot, Refusal> {
        let held = match self.held(arena) {
            Some(held) if arena.is_open(epoch) => held,
            Some(_) => return Err(Refusal::Epoch),
            None => self.adopt(shared, arena, epoch)?,
        };
        let cx = context(shared, policy, (arena, epoch), held, class);
        if self.engage(arena, epoch) {
            return self.bins[class.index()][way_of(epoch)].alloc(&cx);
        }
        let slot = cx.take(1)?.pop(class).expect("a batch that was taken has a slot");
        cx.class_counts.direct_allocs.increment();
        Ok(slot)
    }

    /// Frees a slot that the caller owns in `arena`, if its heap or an outbox can take it.
    #[inline]
    pub(super) fn free(
        &mut self,
        shared: &Shared,
        policy: &Policy,
        arena: &Arena,
        slot: Slot,
        class: Class,
    ) -> Freed {
        let epoch = arena.id();
        let heap = Heap::of(slot.page());
        if !arena.is_open(epoch) {
            return self.try_free_unserved(shared, heap, slot, class);
        }
        if heap.is_vacant_for(self.owner)
            && self.last_heap(arena).is_some_and(|last| std::ptr::eq(last, heap))
        {
            // A trim took it. Without it, the free goes the way of any other thread's.
            let _ = self.adopt(shared, arena, epoch);
        }
        match (self.engage(arena, epoch), Heap::of(slot.page()).held_by(self.owner)) {
            (true, Some(held)) => {
                let cx = context(shared, policy, (arena, epoch), held, class);
                self.bins[class.index()][way_of(epoch)].free(slot, &cx);
                return Freed::Done;
            }
            (true, None) => self.outboxes[class.index()].add(slot, class, policy),
            (false, Some(held)) => held.put(slot, class),
            (false, None) => return Freed::NotYet,
        }
        shared.counts.classes[class.index()].direct_frees.increment();
        Freed::Done
    }

    pub(super) fn owner(&self) -> Owner {
        self.owner
    }

    /// The open heap that the thread owns in `arena`.
    #[inline]
    pub(super) fn held(&self, arena: &Arena) -> Option<Held> {
        self.last_heap(arena)?.held_by(self.owner)
    }

    /// Gives back the thread's slots and its heap in `arena`.
    pub(super) fn leave(&mut self, arena: &Arena) {
        if let Some(way) = self.way_bound_to(arena) {
            self.unbind(way);
        }
        if let Some(heap) = self.last_heap(arena) {
            arena.revoke(heap, self.owner);
        }
    }

    /// For a thread that exits.
    pub(super) fn leave_all(&mut self) {
        (0..WAYS).for_each(|way| self.unbind(way));
        for (arena, heap) in self.heaps.iter().flatten() {
            arena.get().revoke(heap.get(), self.owner);
            heap.get().abandon(self.owner);
        }
    }

    /// Leaves the open arenas that `choose` picks, and gives up its heaps' empty slabs there before
    /// the thread can take them back. Returns the number of slabs released.
    pub(super) fn trim(&mut self, choose: impl Fn(&Arena) -> bool, keep: Keep) -> usize {
        for way in 0..WAYS {
            if self.ways[way].arena.is_some_and(|arena| choose(arena.get())) {
                self.unbind(way);
            }
        }
        let mut released = 0;
        for index in 0..self.heaps.len() {
            if let Some((arena, _)) = self.heaps[index]
                && let Some(held) = self.held(arena.get()).filter(|_| choose(arena.get()))
            {
                self.leave(arena.get());
                released += arena.get().trim_heap(held.heap(), keep);
            }
        }
        released
    }

    /// Tells `count` of the slots that it caches, with the index of their arena.
    pub(super) fn count_cached(&self, mut count: impl FnMut(u32, usize)) {
        for (index, way) in self.ways.iter().enumerate() {
            if let Some(arena) = way.arena {
                count(arena.get().index(), self.bins.iter().map(|bins| bins[index].len()).sum());
            }
        }
        for (page, bits) in self.outboxes.iter().flat_map(Outbox::batches) {
            count(Heap::of(page).arena(), bits.count_ones() as usize);
        }
    }

    #[inline]
    pub(super) fn with_stash<R>(&mut self, shared: &Shared, f: impl FnOnce(&mut Stash) -> R) -> R {
        let result = f(&mut self.stash);
        shared.stashed.store(self.stash.slabs(), Relaxed);
        result
    }

    /// Parks the arena of `epoch`, which has begun to close, if nothing of it is anywhere else.
    /// Returns the number of its slabs.
    #[inline]
    pub(super) fn park(
        &mut self,
        shared: &Shared,
        arena: &Arena,
        epoch: u64,
        pages: &Pages,
    ) -> Option<usize> {
        let way = way_of(epoch);
        let is_bound = self.ways[way].epoch == epoch;
        let held = self.held(arena);
        let heaps = u32::from(held.is_some());
        let is_alone = arena.users() == heaps + u32::from(is_bound) && arena.heap_count() == heaps;
        if !self.stash.has_place_for(arena, way) || !is_alone || arena.slabs() > MAX_PARKED {
            return None;
        }
        let cached = |class: Class| if is_bound { self.bins[class.index()][way].len() } else { 0 };
        if !held.is_none_or(|held| held.is_idle(cached)) {
            return None;
        }
        let slabs = arena.slabs();
        if !self.with_stash(shared, |stash| stash.park(arena, way, slabs, pages)) {
            return None;
        }
        if is_bound {
            self.rename(way, PARKED);
        }
        Some(slabs)
    }

    /// Opens an epoch in a parked arena, if there is one.
    #[inline]
    pub(super) fn reopen(&mut self, shared: &Shared) -> Option<Epoch> {
        let epoch = self.with_stash(shared, Stash::unpark)?.reopen();
        // The stash has one place for each way, so a parked way is this arena's.
        let way = way_of(epoch.id());
        if self.ways[way].epoch == PARKED {
            self.rename(way, epoch.id());
        }
        Some(epoch)
    }

    /// Empties the stash, and returns the number of slabs released.
    pub(super) fn flush_stash(&mut self, shared: &Shared, pages: &Pages, keep: Keep) -> usize {
        for arena in self.stash.parked() {
            self.leave(arena.get());
        }
        self.with_stash(shared, |stash| stash.flush(pages, shared.shard(), keep))
    }

    #[inline]
    fn last_heap<'a>(&self, arena: &Arena) -> Option<&'a Heap> {
        let (_, heap) = (*self.heaps.get(arena.index() as usize)?)?;
        Some(heap.get())
    }

    fn way_bound_to(&self, arena: &Arena) -> Option<usize> {
        let is_bound = |way: &Way| way.arena.is_some_and(|bound| std::ptr::eq(bound.get(), arena));
        self.ways.iter().position(is_bound)
    }

    /// Gets a heap in an arena where the thread has none.
    #[cold]
    fn adopt(&mut self, shared: &Shared, arena: &Arena, epoch: u64) -> Result<Held, Refusal> {
        let index = arena.index() as usize;
        if index >= self.heaps.len() {
            let more = index + 1 - self.heaps.len();
            self.heaps.try_reserve(more).map_err(|_| Refusal::OutOfMemory)?;
            self.heaps.resize(index + 1, None);
        }
        let held = arena.adopt(epoch, self.owner, self.last_heap(arena), shared.shard())?;
        self.heaps[index] = Some((Ref::to(arena), Ref::to(held.heap())));
        let way = &mut self.ways[way_of(epoch)];
        if way.epoch == epoch {
            way.held = Some(held);
        }
        Ok(held)
    }

    /// Says whether a way serves `epoch`, binding it if it is free or has been asked often enough.
    #[inline]
    fn engage(&mut self, arena: &Arena, epoch: u64) -> bool {
        self.ways[way_of(epoch)].epoch == epoch || self.bind(arena, epoch)
    }

    fn bind(&mut self, arena: &Arena, epoch: u64) -> bool {
        let index = way_of(epoch);
        let way = &mut self.ways[index];
        if way.arena.is_some() && way.turned_away < PATIENCE {
            way.turned_away += 1;
            return false;
        }
        self.unbind(index);
        let is_bound = arena.bind(epoch);
        if is_bound {
            let held = self.held(arena);
            self.ways[index] = Way { epoch, held, arena: Some(Ref::to(arena)), turned_away: 0 };
            self.rename(index, epoch);
        }
        is_bound
    }

    fn unbind(&mut self, index: usize) {
        let Way { arena: Some(arena), held, .. } = std::mem::take(&mut self.ways[index]) else {
            return;
        };
        for class in Class::ALL {
            if let Some(held) = held {
                self.bins[class.index()][index].flush(held, class);
            }
            self.outboxes[class.index()].flush(class);
        }
        self.rename(index, NO_EPOCH);
        arena.get().unbind();
    }

    #[inline]
    fn rename(&mut self, way: usize, epoch: u64) {
        self.ways[way].epoch = epoch;
        self.bins.iter_mut().for_each(|bins| bins[way].epoch = epoch);
    }
}

#[inline]
fn context<'a>(
    shared: &'a Shared,
    policy: &'a Policy,
    (arena, epoch): (&'a Arena, u64),
    held: Held,
    class: Class,
) -> Context<'a> {
    let counts = &shared.counts.bins[way_of(epoch)][class.index()];
    let class_counts = &shared.counts.classes[class.index()];
    Context { arena, held, class, policy, counts, class_counts }
}

//! One epoch's slabs, from its opening to the release of the last.
//!
//! An arena serves one epoch after another, and is recycled once its epoch is closed and has no
//! slab. A thread that owns a slot can therefore trust `id`. A thread that only has an `Epoch`
//! cannot, and compares that epoch's id with `open` under a shard's lock before it takes anything.
//!
//! Closing has three steps.
//!
//! 1. `open` is cleared. Step 3 takes every lock, so no slot is taken after it.
//! 2. The caches give up their slots. A cache counts itself in `caches_bound` and then reads `open`;
//!    the closer clears `open` and then reads the count. Both use a read-modify-write on the count,
//!    so either the cache sees the epoch closed, or the closer sees the cache and visits it.
//! 3. Each shard is swept of empty slabs and marked, under its lock. A slab becomes empty only under
//!    its home's lock, so either the sweep releases it or the free that empties it does.
//!
//! A shard is marked in `shards_used` before its lock is first taken, and the closer reads the marks
//! as it does the count. So a closer that finds a shard unmarked may leave it out: whoever marks it
//! later sees the epoch closed.
//!
//! If after step 1 only the closer's own cache is bound, and it and the shards hold every slot, then
//! nobody else can reach the arena. The closer may then *park* it in place of steps 2 and 3, and
//! later reopen it under a new id, with its slabs and the cache's slots where they were.

use std::num::NonZeroU64;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::registry::Registry;
use super::shard::{Chain, Locked, Shard};
use crate::class::{Class, bytes_of};
use crate::epoch::{CloseReport, Epoch, NO_EPOCH, PARKED, way_of};
use crate::error::Refusal;
use crate::pages::{Batch, CHUNK_SLABS, Growth, Keep, Outcome, Owner, Pages, ShardId, Slot};
use crate::sync::{AtomicU8, AtomicU64, AtomicUsize, Mutex, SHARDS, lock};

/// An arena grows by this fraction of its size at a time, and by at most `MAX_GROWTH` slabs.
const GROWTH_DIVISOR: usize = 16;
const MAX_GROWTH: usize = 16;
/// Warm slabs cost nothing to take, so they come in larger steps.
const WARM_GROWTH_DIVISOR: usize = 2;
/// An arena leases chunks once it has this many slabs for each shard in use, which keeps its address
/// space within a small multiple of its memory.
const LEASE_FROM: usize = CHUNK_SLABS / 2;

/// What an arena needs of its heap.
pub(super) struct Common {
    pub(super) id: NonZeroU64,
    pub(super) pages: Arc<Pages>,
    pub(super) registry: Registry,
}

pub(crate) struct Arena {
    /// The epoch served, until the arena is recycled.
    id: AtomicU64,
    /// The same, until the epoch begins to close. `PARKED` while the arena is.
    open: AtomicU64,
    common: Arc<Common>,
    index: u32,
    /// A bit for each shard that the epoch may have slabs in.
    shards_used: AtomicU8,
    // Apart from the fields above, which are read far more often than written.
    ledger: CachePadded<Ledger>,
    shards: [CachePadded<Shard>; SHARDS],
}

#[derive(Default)]
struct Ledger {
    /// One for each slab, and one until the epoch has closed.
    holds: AtomicUsize,
    slabs: AtomicUsize,
    slots: AtomicUsize,
    caches_bound: AtomicUsize,
    inherited: AtomicUsize,
    /// Slots that are out of generations, kept from being handed out until the epoch closes.
    retired: Mutex<Vec<(Slot, Class)>>,
}

impl Arena {
    pub(super) fn new(index: u32, common: Arc<Common>) -> Self {
        Self {
            id: AtomicU64::new(NO_EPOCH),
            open: AtomicU64::new(NO_EPOCH),
            common,
            index,
            shards_used: AtomicU8::new(0),
            ledger: CachePadded::default(),
            shards: Default::default(),
        }
    }

    /// Starts an epoch in an idle arena.
    pub(super) fn open(&self, way: usize) -> Epoch {
        self.ledger.holds.store(1, Relaxed);
        self.shards_used.store(0, Relaxed);
        self.rename(way)
    }

    /// Step 1 of closing has been taken, and the caller's cache has `bins` bound here that hold
    /// `cached` slots. Returns the number of slabs, if the arena can be parked and has up to `most`.
    #[inline]
    pub(crate) fn idle_slabs(&self, bins: usize, cached: usize, most: usize) -> Option<usize> {
        if self.slabs() > most || self.ledger.caches_bound.fetch_add(0, AcqRel) != bins {
            return None;
        }
        let used = self.shards_used.fetch_or(0, AcqRel);
        let free: usize = self.shards_in(used).map(|shard| shard.lock().free_slots()).sum();
        (self.ledger.slots.load(Relaxed) == cached + free).then(|| self.slabs())
    }

    /// Keeps an arena that has `idle_slabs` out of sight, until `reopen` or `finish_close`.
    #[inline]
    pub(crate) fn park(&self) -> ArenaRef {
        self.open.store(PARKED, Relaxed);
        ArenaRef(NonNull::from(self))
    }

    /// Starts an epoch in a parked arena.
    #[inline]
    pub(crate) fn reopen(&self) -> Epoch {
        self.ledger.inherited.store(self.slabs(), Relaxed);
        self.rename(way_of(self.id()))
    }

    #[inline]
    fn rename(&self, way: usize) -> Epoch {
        let id = Epoch::fresh_id(way);
        self.id.store(id.get(), Relaxed);
        self.open.store(id.get(), Release);
        Epoch::new(id, self.common.id, self.index)
    }

    /// How many slabs the epoch started with, which it may have no use for.
    #[inline]
    pub(crate) fn inherited(&self) -> usize {
        self.ledger.inherited.load(Relaxed)
    }

    /// The epoch's id. Stable while the caller owns a slot here.
    #[inline]
    pub(crate) fn id(&self) -> u64 {
        self.id.load(Relaxed)
    }

    pub(crate) fn epoch(&self) -> Option<Epoch> {
        let id = NonZeroU64::new(self.id()).filter(|_| self.open.load(Relaxed) != PARKED)?;
        Some(Epoch::new(id, self.common.id, self.index))
    }

    #[inline]
    pub(crate) fn is_open(&self, id: u64) -> bool {
        self.open.load(Acquire) == id
    }

    /// Stable as the id is, and while the caller's cache is bound.
    pub(crate) fn owner(&self) -> Owner {
        Owner::new(self.index, way_of(self.id()))
    }

    pub(crate) fn slabs(&self) -> usize {
        self.ledger.slabs.load(Relaxed)
    }

    /// How many slots boxes, handles and caches own.
    pub(crate) fn slots_out(&self) -> usize {
        let retired = lock(&self.ledger.retired).len();
        let free: usize = (self.shards.iter().map(|shard| shard.lock().free_slots())).sum();
        (self.ledger.slots.load(Relaxed)).saturating_sub(free + retired)
    }

    /// Hands `sink` a batch of from one to `wanted` slots of epoch `id`. It returns how many more it
    /// wants, and gets further batches while there are any under the same lock.
    #[inline]
    pub(crate) fn take(
        &self,
        id: u64,
        class: Class,
        mut wanted: usize,
        taker: ShardId,
        mut sink: impl FnMut(Batch) -> usize,
    ) -> Result<(), Refusal> {
        let mut shard = self.lock_open(taker, id)?;
        if !shard.has_slots(class) {
            drop(shard);
            shard = self.find_slots(id, class, taker)?;
        }
        while wanted > 0
            && let Some(batch) = shard.take(class, wanted, taker)
        {
            wanted = sink(batch);
        }
        Ok(())
    }

    /// Locks a shard that has a free slot.
    ///
    /// Threads that share slabs share locks and cache lines, so another shard is asked only if it
    /// has more to spare than a step of growth would add, or if growing fails.
    #[inline(never)]
    fn find_slots(&self, id: u64, class: Class, taker: ShardId) -> Result<Locked<'_>, Refusal> {
        let with_more_than = |spare| {
            let used = self.shards_used.load(Relaxed);
            (taker.and_others())
                .filter(|other| used >> other.index() & 1 == 1)
                .filter(|other| self.shards[other.index()].listed(class) > spare)
                .filter_map(|other| self.lock_open(other, id).ok())
                .find(|shard| shard.has_slots(class))
        };
        if let Some(shard) = with_more_than(self.cold_growth()) {
            return Ok(shard);
        }
        let mut shard = self.lock_open(taker, id)?;
        match self.grow(&mut shard, taker, class, true) {
            Ok(()) => Ok(shard),
            Err(refusal) => {
                drop(shard);
                with_more_than(0).ok_or(refusal)
            }
        }
    }

    /// Takes a slot for a caller who already owns one here, even if the epoch is closed or the
    /// limit is reached.
    pub(super) fn take_regardless(&self, class: Class, home: ShardId) -> Option<Slot> {
        let mut shard = self.shards[home.index()].lock();
        if !shard.has_slots(class) {
            self.grow(&mut shard, home, class, false).ok()?;
        }
        shard.take(class, 1, home)?.pop(class)
    }

    /// Frees slots that the caller owns here.
    #[inline]
    pub(crate) fn give(&self, batch: Batch, class: Class) {
        if batch.parts().is_some_and(|(page, bits)| !page.header().try_give(bits, class)) {
            self.give_all(&[], &batch, class);
        }
    }

    /// Frees `batches` and `last`, keeping a lock for as long as it is the right one.
    pub(crate) fn give_all(&self, batches: &[Batch], last: &Batch, class: Class) {
        let (mut held, mut empty) = (None::<(ShardId, Locked<'_>)>, Empties::default());
        for (page, bits) in batches.iter().chain([last]).filter_map(Batch::parts) {
            if page.header().try_give(bits, class) {
                continue;
            }
            let shard = loop {
                let home = page.header().home();
                match &mut held {
                    Some((locked, shard)) if *locked == home => break shard,
                    _ => {
                        drop(held.take());
                        held = Some((home, self.shards[home.index()].lock()));
                    }
                }
            };
            if shard.give(page, bits, class) && shard.state.swept == self.id() {
                shard.unlink(page, class);
                empty.chain.push(page);
                empty.count(1, class);
            }
        }
        drop(held);
        self.release(empty, Keep::IfWanted);
    }

    /// Takes a slot that the caller owns out of use. It is freed once it cannot be handed out.
    pub(super) fn retire(&self, slot: Slot, class: Class) {
        let mut retired = lock(&self.ledger.retired);
        if self.is_open(self.id()) {
            retired.push((slot, class));
        } else {
            drop(retired);
            self.give(Batch::of(slot, class), class);
        }
    }

    /// Lets a cache hold slots of epoch `id`, unless that has begun to close.
    pub(crate) fn bind(&self, id: u64) -> Option<ArenaRef> {
        self.ledger.caches_bound.fetch_add(1, AcqRel);
        if self.is_open(id) {
            return Some(ArenaRef(NonNull::from(self)));
        }
        self.unbind();
        None
    }

    pub(crate) fn unbind(&self) {
        self.ledger.caches_bound.fetch_sub(1, AcqRel);
    }

    /// Step 1 of closing. Of several callers, one gets true.
    #[inline]
    pub(crate) fn begin_close(&self, id: u64) -> bool {
        (self.open.compare_exchange(id, NO_EPOCH, AcqRel, Acquire)).is_ok()
    }

    /// For step 2: whether any cache may still hold a slot.
    pub(crate) fn has_bound_caches(&self) -> bool {
        self.ledger.caches_bound.fetch_add(0, AcqRel) != 0
    }

    /// Step 3 of closing.
    pub(crate) fn finish_close(&self, keep: Keep) -> CloseReport {
        self.open.store(NO_EPOCH, Relaxed);
        let retired = std::mem::take(&mut *lock(&self.ledger.retired));
        for (slot, class) in retired {
            self.give(Batch::of(slot, class), class);
        }
        let (mut empty, mut free_slots) = (Empties::default(), 0);
        for shard in self.shards_in(self.shards_used.fetch_or(0, AcqRel)) {
            let mut shard = shard.lock();
            shard.state.swept = self.id();
            self.end_lease(&mut shard);
            empty.collect(&mut shard);
            free_slots += shard.free_slots();
        }
        let outcome = self.release(empty, keep);
        let live_slabs = self.slabs();
        let report = CloseReport {
            released_slabs: outcome.released as u64,
            released_bytes: bytes_of(outcome.released),
            warm_bytes: bytes_of(outcome.warm),
            live_objects: (self.ledger.slots.load(Relaxed)).saturating_sub(free_slots) as u64,
            live_slabs: live_slabs as u64,
            resident_bytes: bytes_of(live_slabs),
        };
        self.ledger.inherited.store(0, Relaxed);
        self.common.registry.leave_way(way_of(self.id()));
        self.let_go(1);
        report
    }

    /// Gives up an open epoch's empty slabs and leases, and returns the number of slabs released.
    pub(crate) fn trim(&self, keep: Keep) -> usize {
        let id = self.open.load(Acquire);
        if id == NO_EPOCH || id == PARKED {
            return 0;
        }
        self.ledger.inherited.store(0, Relaxed);
        let mut released = 0;
        for shard in self.shards_in(self.shards_used.load(Acquire)) {
            // Held until the ledger is up to date, so that a closer reads true figures.
            let (mut shard, mut empty) = (shard.lock(), Empties::default());
            if self.is_open(id) {
                self.end_lease(&mut shard);
                empty.collect(&mut shard);
                released += self.release(empty, keep).released;
            }
        }
        released
    }

    #[inline]
    fn shards_in(&self, mut used: u8) -> impl Iterator<Item = &Shard> {
        std::iter::from_fn(move || {
            let shard = self.shards.get(used.trailing_zeros() as usize)?;
            used &= used - 1;
            Some(&**shard)
        })
    }

    #[inline]
    fn lock_open(&self, shard: ShardId, id: u64) -> Result<Locked<'_>, Refusal> {
        let mark = 1 << shard.index();
        if self.shards_used.load(Acquire) & mark == 0 {
            self.shards_used.fetch_or(mark, AcqRel);
        }
        let shard = self.shards[shard.index()].lock();
        self.is_open(id).then_some(shard).ok_or(Refusal::Epoch)
    }

    fn grow(
        &self,
        shard: &mut Locked<'_>,
        home: ShardId,
        class: Class,
        within_limit: bool,
    ) -> Result<(), Refusal> {
        let share = self.slabs() / (self.shards_used.load(Relaxed).count_ones() as usize).max(1);
        let growth = Growth {
            warm: if within_limit { (share / WARM_GROWTH_DIVISOR).max(1) } else { 1 },
            cold: if within_limit { self.cold_growth() } else { 1 },
            near: home,
            lease: (within_limit && share >= LEASE_FROM).then_some(&mut shard.state.lease),
            within_limit,
        };
        let (owner, mut count) = (self.owner(), 0);
        for page in self.common.pages.take(growth)? {
            shard.adopt(page, class, owner, home);
            count += 1;
        }
        self.ledger.holds.fetch_add(count, Relaxed);
        self.ledger.slabs.fetch_add(count, Relaxed);
        self.ledger.slots.fetch_add(count * class.slots(), Relaxed);
        Ok(())
    }

    fn end_lease(&self, shard: &mut Locked<'_>) {
        if let Some(lease) = shard.state.lease.take() {
            self.common.pages.end_lease(lease);
        }
    }

    fn cold_growth(&self) -> usize {
        (self.slabs() / GROWTH_DIVISOR).clamp(1, MAX_GROWTH)
    }

    #[inline]
    fn release(&self, empty: Empties, keep: Keep) -> Outcome {
        if empty.slabs == 0 {
            return Outcome::default();
        }
        self.ledger.slabs.fetch_sub(empty.slabs, Relaxed);
        self.ledger.slots.fetch_sub(empty.slots, Relaxed);
        // SAFETY: each slab was found empty and unlisted under its home's lock.
        let outcome = unsafe { self.common.pages.give(empty.chain, keep) };
        self.let_go(empty.slabs);
        outcome
    }

    fn let_go(&self, holds: usize) {
        if self.ledger.holds.fetch_sub(holds, AcqRel) == holds {
            self.id.store(NO_EPOCH, Relaxed);
            self.common.registry.recycle(self.index);
        }
    }
}

/// Empty slabs on their way out.
#[derive(Default)]
struct Empties {
    chain: Chain,
    slabs: usize,
    slots: usize,
}

impl Empties {
    fn collect(&mut self, shard: &mut Locked<'_>) {
        for class in Class::ALL {
            let slabs = shard.sweep(class, &mut self.chain);
            self.count(slabs, class);
        }
    }

    fn count(&mut self, slabs: usize, class: Class) {
        self.slabs += slabs;
        self.slots += slabs * class.slots();
    }
}

/// A cache's reference to the arena that it is bound to.
#[derive(Clone, Copy)]
pub(crate) struct ArenaRef(NonNull<Arena>);

// SAFETY: it stands for a shared reference, and `Arena` is `Sync`.
unsafe impl Send for ArenaRef {}

impl ArenaRef {
    #[inline]
    pub(crate) fn get<'a>(self) -> &'a Arena {
        // SAFETY: an arena never moves, and is dropped with the heap, after the caches.
        unsafe { self.0.as_ref() }
    }
}

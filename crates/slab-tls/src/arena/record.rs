//! One epoch's heaps, from its opening to the release of its last slab.
//!
//! An arena serves one epoch after another, and is recycled once its epoch is closed and has no
//! slab. A thread that owns a slot can therefore trust `id`. A thread that only has an `Epoch`
//! cannot, and compares that epoch's id with `open` under a lock before it takes anything.
//!
//! A *user* is a thread's cache that is bound here, or the owner of an open heap. Closing has three
//! steps.
//!
//! 1. `open` is cleared under the arena's lock, under which alone users and heaps are added.
//! 2. Each user gives back its slots and its heap. The closer visits other threads only if they are
//!    users.
//! 3. Each heap, which is now shared, is swept of empty slabs and closed under its lock. So either
//!    the sweep releases a slab, or the free that empties it does.
//!
//! If after step 1 the closer is the only user, and has every slot, then nobody else can reach the
//! arena. The closer may then *park* it in place of steps 2 and 3, and later reopen it under a new
//! id, with its slabs and the cache's slots where they were.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::heap::{Given, Heap, Held, Locked, Owner};
use crate::class::{Class, bytes_of};
use crate::epoch::{CloseReport, Epoch, NO_EPOCH, PARKED, WAYS, way_of};
use crate::error::Refusal;
use crate::pages::{
    CHUNK_SLABS, Chain, Growth, Keep, Outcome, Page, Pages, SLABS_BEFORE_HUGE, ShardId, Slot,
};
use crate::sync::{
    AtomicU32, AtomicU64, AtomicUsize, Mutex, MutexGuard, OBJECTS_WORTH_AN_OWNER, lock,
};
use crate::table::Table;

/// A heap grows by this fraction of its size at a time, and by at most `MAX_GROWTH` slabs.
const GROWTH_DIVISOR: usize = 16;
const MAX_GROWTH: usize = 16;
/// Warm slabs cost nothing to take, so they come in larger steps.
const WARM_GROWTH_DIVISOR: usize = 2;
/// A heap leases chunks once it has this many slabs, which keeps its address space within a small
/// multiple of its memory.
const LEASE_FROM: usize = CHUNK_SLABS / 2;

/// What the arenas of one allocator share.
pub(super) struct Common {
    pub(super) id: NonZeroU64,
    pub(super) pages: Arc<Pages>,
    pub(super) vacancies: Mutex<Vacancies>,
}

#[derive(Default)]
pub(super) struct Vacancies {
    pub(super) arenas: u32,
    /// Has room for every arena, so that a free never allocates.
    pub(super) idle: Vec<u32>,
    pub(super) open_in_way: [usize; WAYS],
}

pub(crate) struct Arena {
    /// The epoch served, until the arena is recycled.
    id: AtomicU64,
    /// The same, until the epoch begins to close. `PARKED` while the arena is.
    open: AtomicU64,
    common: Arc<Common>,
    index: u32,
    /// How many of the heaps the epoch has opened. The rest are closed, and have no slab.
    heaps_used: AtomicU32,
    heaps: Table<Heap>,
    // Apart from the fields above, which are read far more often than written.
    ledger: CachePadded<Ledger>,
}

/// Slots that are out of generations, kept from being handed out until the epoch closes.
type Retired = Vec<(Slot, Class)>;

#[derive(Default)]
struct Ledger {
    /// One for each slab, and one until the epoch has closed.
    holds: AtomicUsize,
    users: AtomicU32,
    /// The users that are owners.
    owners: AtomicU32,
    inherited: AtomicUsize,
    lock: Mutex<Retired>,
}

impl Arena {
    pub(super) fn new(index: u32, common: Arc<Common>) -> Self {
        Self {
            id: AtomicU64::new(NO_EPOCH),
            open: AtomicU64::new(NO_EPOCH),
            common,
            index,
            heaps_used: AtomicU32::new(0),
            heaps: Table::new(),
            ledger: CachePadded::default(),
        }
    }

    /// Starts an epoch in an idle arena.
    pub(super) fn open(&self, way: usize) -> Epoch {
        self.ledger.holds.store(1, Relaxed);
        self.heaps_used.store(0, Relaxed);
        self.rename(way)
    }

    /// Keeps an arena out of sight, until `reopen` or `finish_close`.
    #[inline]
    pub(crate) fn park(&self) {
        self.open.store(PARKED, Relaxed);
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

    #[inline]
    pub(crate) fn index(&self) -> u32 {
        self.index
    }

    /// How many slabs the epoch started with, which it may have no use for.
    #[inline]
    pub(crate) fn inherited(&self) -> usize {
        self.ledger.inherited.load(Relaxed)
    }

    /// The epoch's id. Stable while the caller owns a slot here, or is a user.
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

    /// The caller knows that step 3 of closing has not begun.
    #[inline]
    pub(crate) fn slabs(&self) -> usize {
        self.ledger.holds.load(Relaxed) - 1
    }

    #[inline]
    pub(crate) fn users(&self) -> u32 {
        self.ledger.users.load(Acquire)
    }

    #[inline]
    pub(crate) fn heap_count(&self) -> u32 {
        self.heaps_used.load(Acquire)
    }

    pub(crate) fn heaps(&self) -> impl Iterator<Item = &Heap> {
        (0..self.heap_count()).filter_map(|index| self.heaps.get(index))
    }

    pub(crate) fn retired_slots(&self) -> usize {
        lock(&self.ledger.lock).len()
    }

    /// Lets a cache hold slots of epoch `id`, and says whether it may.
    pub(crate) fn bind(&self, id: u64) -> bool {
        self.lock_open(id).map(|_lock| self.ledger.users.fetch_add(1, Relaxed)).is_ok()
    }

    pub(crate) fn unbind(&self) {
        self.ledger.users.fetch_sub(1, Release);
    }

    /// Gives `owner` a heap of epoch `id`: its `last` if that is vacant, or another that is, or a
    /// new one.
    pub(crate) fn adopt(
        &self,
        id: u64,
        owner: Owner,
        last: Option<&Heap>,
        near: ShardId,
    ) -> Result<Held, Refusal> {
        let _lock = self.lock_open(id)?;
        let last = last.filter(|heap| heap.is_vacant_for(owner));
        let heap = match last.or_else(|| self.shared_heaps().find(|heap| heap.is_vacant_for(owner)))
        {
            Some(heap) => heap,
            None => self.open_heap(near)?,
        };
        let locked = heap.lock_shared().expect("only the arena's lock ends a heap's sharing");
        self.ledger.users.fetch_add(1, Relaxed);
        self.ledger.owners.fetch_add(1, Relaxed);
        Ok(locked.into_held(owner, near))
    }

    /// Makes `heap` shared if it is `owner`'s. The caller is inside that owner's handshake.
    pub(crate) fn revoke(&self, heap: &Heap, owner: Owner) {
        if heap.revoke(owner) {
            self.ledger.owners.fetch_sub(1, Relaxed);
            self.unbind();
        }
    }

    /// Finds free slots for a heap that has none: those that other threads have freed, then a shared
    /// heap's, then new slabs.
    #[inline(never)]
    pub(crate) fn replenish(&self, held: Held, class: Class) -> Result<(), Refusal> {
        if held.collect(class) {
            return Ok(());
        }
        let mut donors = self.shared_heaps().filter(|heap| heap.spare_slabs(class) > 0);
        if donors.any(|donor| held.take_slabs_from(donor, class, warm_growth(held.heap()))) {
            return Ok(());
        }
        self.grow(&mut held.lock(), class)
    }

    /// Takes a slot of epoch `id` for a thread that has no heap of its own.
    ///
    /// Threads that share a heap share a lock and cache lines, so each shard has its own, and asks
    /// another only if that has more to spare than a step of growth would add.
    pub(crate) fn take(&self, id: u64, class: Class, near: ShardId) -> Result<Slot, Refusal> {
        loop {
            let heap = self.shared_heap(id, near)?;
            if heap.spare_slabs(class) == 0
                && let Some(slot) = self.take_spare(id, class, MAX_GROWTH)
            {
                return Ok(slot);
            }
            let Some(mut locked) = heap.lock_shared().filter(|_| self.is_open(id)) else {
                continue;
            };
            if heap.spare_slabs(class) == 0 {
                self.grow(&mut locked, class)?;
            }
            return Ok(locked.take_slot(class).expect("a listed slab has a free slot"));
        }
    }

    /// Takes a slot of epoch `id` from any shared heap that has at least `slabs` to spare.
    pub(crate) fn take_spare(&self, id: u64, class: Class, slabs: usize) -> Option<Slot> {
        let mut donors = self.heaps().filter(|heap| heap.spare_slabs(class) >= slabs);
        donors.find_map(|heap| heap.lock_shared().filter(|_| self.is_open(id))?.take_slot(class))
    }

    /// Adds a slab beside `slot`, which the caller owns, even if the epoch is closed or the limit is
    /// reached. All its slots are the caller's.
    pub(crate) fn take_slab_regardless(&self, slot: Slot, class: Class) -> Option<Page> {
        let heap = Heap::of(slot.page());
        let growth = Growth {
            warm: 1,
            cold: 1,
            huge: false,
            near: heap.near(),
            lease: None,
            within_limit: false,
        };
        let page = self.common.pages.take(growth).ok()?.next()?;
        self.ledger.holds.fetch_add(1, Relaxed);
        heap.add_full(page, class);
        Some(page)
    }

    /// Takes a slot that the caller owns out of use, and says whether it did. It does not once the
    /// epoch has begun to close, when the slot can be freed and never handed out.
    pub(crate) fn retire(&self, slot: Slot, class: Class) -> bool {
        self.lock_open(self.id()).map(|mut retired| retired.push((slot, class))).is_ok()
    }

    /// Step 1 of closing. Of several callers, one gets true.
    #[inline]
    pub(crate) fn begin_close(&self, id: u64) -> bool {
        self.lock_open(id).map(|_lock| self.open.store(NO_EPOCH, Relaxed)).is_ok()
    }

    /// Step 3 of closing. The closer gets its `own` heap back, if enough frees are still to come.
    pub(crate) fn finish_close(&self, keep: Keep, own: Option<(&Heap, Owner)>) -> CloseReport {
        self.open.store(NO_EPOCH, Relaxed);
        let retired = std::mem::take(&mut *lock(&self.ledger.lock));
        for (slot, class) in retired {
            assert!(Heap::give(slot.page(), slot.bit(class), class) == Given::Done);
        }
        let mut report = CloseReport::default();
        for heap in self.heaps() {
            let mut locked = heap.lock_shared().expect("step 2 leaves no heap an owner");
            let empty = self.sweep(&mut locked);
            let live_objects = locked.slots_out();
            report.live_objects += live_objects as u64;
            report.live_slabs += heap.slabs() as u64;
            let is_kept = |own| std::ptr::eq(own, heap) && live_objects >= OBJECTS_WORTH_AN_OWNER;
            locked.close(own.filter(|&(own, _)| is_kept(own)).map(|(_, owner)| owner));
            let outcome = self.release(empty, heap.near(), keep);
            report.released_slabs += outcome.released as u64;
            report.warm_bytes += bytes_of(outcome.warm);
        }
        report.released_bytes = bytes_of(report.released_slabs as usize);
        report.resident_bytes = bytes_of(report.live_slabs as usize);
        self.ledger.inherited.store(0, Relaxed);
        lock(&self.common.vacancies).open_in_way[way_of(self.id())] -= 1;
        self.let_go(1);
        report
    }

    /// Gives up the empty slabs and leases of the shared heaps, and returns the number released.
    pub(crate) fn trim(&self, keep: Keep) -> usize {
        self.heaps().map(|heap| self.trim_heap(heap, keep)).sum()
    }

    pub(crate) fn trim_heap(&self, heap: &Heap, keep: Keep) -> usize {
        // The lock keeps the heap open, and so the arena from being recycled.
        let Some(mut locked) = heap.lock_shared() else {
            return 0;
        };
        self.ledger.inherited.store(0, Relaxed);
        let empty = self.sweep(&mut locked);
        self.release(empty, heap.near(), keep).released
    }

    /// Releases a slab that a free has emptied.
    pub(crate) fn release_slab(&self, page: Page) {
        let mut empty = Chain::default();
        empty.push(page);
        self.release(empty, Heap::of(page).near(), Keep::IfWanted);
    }

    #[inline]
    fn lock_open(&self, id: u64) -> Result<MutexGuard<'_, Retired>, Refusal> {
        Some(lock(&self.ledger.lock)).filter(|_| self.is_open(id)).ok_or(Refusal::Epoch)
    }

    fn shared_heaps(&self) -> impl Iterator<Item = &Heap> {
        let has_any = self.ledger.owners.load(Relaxed) < self.heap_count();
        self.heaps().take_while(move |_| has_any).filter(|heap| heap.is_open_and_shared())
    }

    /// A heap of shard `near` that was shared a moment ago.
    fn shared_heap(&self, id: u64, near: ShardId) -> Result<&Heap, Refusal> {
        let find = || self.heaps().find(|heap| heap.is_open_and_shared() && heap.near() == near);
        if let Some(heap) = find().filter(|_| self.is_open(id)) {
            return Ok(heap);
        }
        let _lock = self.lock_open(id)?;
        find().map_or_else(|| self.open_heap(near), Ok)
    }

    /// The caller has the lock.
    fn open_heap(&self, near: ShardId) -> Result<&Heap, Refusal> {
        let index = self.heap_count();
        if self.heaps.get(index).is_none() {
            self.heaps.insert(index, Heap::new(self.index));
        }
        let heap = self.heaps.get(index).ok_or(Refusal::OutOfMemory)?;
        heap.open(near);
        self.heaps_used.store(index + 1, Release);
        Ok(heap)
    }

    fn grow(&self, locked: &mut Locked<'_>, class: Class) -> Result<(), Refusal> {
        let heap = locked.heap();
        let slabs = heap.slabs();
        let growth = Growth {
            warm: warm_growth(heap),
            cold: (slabs / GROWTH_DIVISOR).clamp(1, MAX_GROWTH),
            huge: heap.slabs_of(class) >= SLABS_BEFORE_HUGE,
            near: heap.near(),
            lease: (slabs >= LEASE_FROM).then_some(locked.lease()),
            within_limit: true,
        };
        let pages = self.common.pages.take(growth)?;
        self.ledger.holds.fetch_add(locked.add(pages, class), Relaxed);
        Ok(())
    }

    fn sweep(&self, locked: &mut Locked<'_>) -> Chain {
        if let Some(lease) = locked.lease().take() {
            self.common.pages.end_lease(lease);
        }
        locked.sweep()
    }

    fn release(&self, empty: Chain, near: ShardId, keep: Keep) -> Outcome {
        let slabs = empty.len();
        if slabs == 0 {
            return Outcome::default();
        }
        // SAFETY: each slab is on no list, and the caller alone found it empty.
        let outcome = unsafe { self.common.pages.give(empty, near, keep) };
        self.let_go(slabs);
        outcome
    }

    fn let_go(&self, holds: usize) {
        if self.ledger.holds.fetch_sub(holds, AcqRel) == holds {
            self.id.store(NO_EPOCH, Relaxed);
            lock(&self.common.vacancies).idle.push(self.index);
        }
    }
}

fn warm_growth(heap: &Heap) -> usize {
    (heap.slabs() / WARM_GROWTH_DIVISOR).clamp(1, CHUNK_SLABS)
}

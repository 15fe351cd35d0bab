//! Routes each operation to the calling thread's state, or past it to a shared heap.
//!
//! That state is reached only through `thread-slots`, whose handshake lets another thread empty it
//! and revoke its heaps, while its own thread pays a plain store. A thread that cannot get in,
//! because it is being visited or is exiting, acts as one without a cache. No user code runs inside,
//! and no visit starts there or under a lock.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::Tally;
use thread_slots::{SlotGuard, ThreadSlots};

use super::blocks::Blocks;
use super::counts::{ClassCounts, Counts};
use super::local::{Freed, Local, Shared};
use super::policy::Policy;
use crate::arena::{Arena, Given, Heap};
use crate::class::{CLASSES, Class, bytes_of};
use crate::epoch::{CloseReport, Epoch};
use crate::error::Refusal;
use crate::pages::{Keep, Page, Pages, ShardId, Slot, Span};
use crate::stats::Counters;
use crate::sync::SURPLUS_SLABS;

pub(crate) struct Caches {
    threads: ThreadSlots<Local, Shared>,
    pages: Arc<Pages>,
    policy: Policy,
    numbered: AtomicUsize,
    /// The counts of threads that are too far into their exit to have their own.
    exiting: Counts,
    // Never held across a call, so the models need not see it.
    exiting_writer: std::sync::Mutex<()>,
}

impl Caches {
    pub(crate) fn new(policy: Policy, pages: Arc<Pages>, may_start_thread: bool) -> Self {
        let store = Arc::clone(&pages);
        let on_exit = move |local: &mut Local, shared: &Shared| {
            local.leave_all();
            local.flush_stash(shared, &store, Keep::IfWanted);
        };
        let threads = ThreadSlots::builder(Local::default).on_exit(on_exit);
        Self {
            threads: threads.background_registration(may_start_thread).build(),
            pages,
            policy,
            numbered: AtomicUsize::new(0),
            exiting: Counts::default(),
            exiting_writer: std::sync::Mutex::new(()),
        }
    }

    /// The calling thread's state, for the fast paths.
    #[inline(always)]
    pub(crate) fn enter(&self) -> Option<Entered<'_>> {
        if cfg!(not(feature = "tls-cache")) {
            return None;
        }
        self.threads.enter_if_recent_or_present().map(Entered)
    }

    /// The same for a second try, which also works where the thread has to fence.
    #[inline(always)]
    pub(crate) fn enter_fenced(&self) -> Option<Entered<'_>> {
        if cfg!(not(feature = "tls-cache")) {
            return None;
        }
        self.threads.enter_if_recent().map(Entered)
    }

    /// Allocates in epoch `epoch`, whose arena `arena` was a moment ago.
    #[inline]
    pub(crate) fn alloc(&self, arena: &Arena, epoch: u64, class: Class) -> Result<Slot, Refusal> {
        let owned = self.with_recent(|local, shared| {
            // Taking a heap back is not growth, or two busy threads would revoke each other in turn.
            let held = local.held(arena).filter(|_| arena.heap_count() > 1);
            let before = held.map(|held| (held.heap(), held.heap().slabs()));
            let slot = local.alloc(shared, &self.policy, (arena, epoch), class)?;
            Ok((slot, before.is_some_and(|(heap, slabs)| is_step_of_growth(slabs, heap.slabs()))))
        });
        let taken = match owned {
            Some(Ok((slot, has_grown))) => {
                if has_grown {
                    self.revoke_surplus(arena, Heap::of(slot.page()), class);
                }
                return Ok(slot);
            }
            Some(Err(refusal)) => Err(refusal),
            None => arena.take(epoch, class, self.own_shard()),
        };
        let slot = taken.or_else(|refusal| self.scavenge(arena, epoch, class).ok_or(refusal))?;
        self.count(self.threads.current(), class, |counts| &counts.direct_allocs);
        Ok(slot)
    }

    /// Takes their heaps from the other threads that have many free slots. One that is at work takes
    /// its heap back at once. An idle one's stays shared, and others use it up before they grow.
    #[cold]
    fn revoke_surplus(&self, arena: &Arena, own: &Heap, class: Class) {
        let has_surplus =
            |heap: &Heap| !std::ptr::eq(heap, own) && heap.spare_slabs(class) >= SURPLUS_SLABS;
        if arena.heaps().any(|heap| !heap.is_open_and_shared() && has_surplus(heap)) {
            self.visit(|local, _| {
                if local.held(arena).is_some_and(|held| has_surplus(held.heap())) {
                    local.leave(arena);
                }
            });
        }
    }

    /// Any free slot of the epoch, for an allocation that could not grow a heap.
    #[cold]
    fn scavenge(&self, arena: &Arena, epoch: u64, class: Class) -> Option<Slot> {
        let mut slot = arena.take_spare(epoch, class, 0);
        let has_spare = |heap: &Heap| heap.spare_slabs(class) > 0;
        if slot.is_none() && arena.is_open(epoch) && arena.heaps().any(has_spare) {
            // Inside the visit, where the owner cannot take its heap back.
            self.visit(|local, _| {
                if slot.is_none() && local.held(arena).is_some_and(|held| has_spare(held.heap())) {
                    local.leave(arena);
                    slot = arena.take_spare(epoch, class, 1);
                }
            });
        }
        slot
    }

    /// Frees a slot that the caller owns in `arena`.
    #[inline]
    pub(crate) fn free(&self, arena: &Arena, slot: Slot, class: Class) {
        let free = |local: &mut Local, shared: &Shared| {
            local.free(shared, &self.policy, arena, slot, class)
        };
        match self.with_recent(free).unwrap_or(Freed::NotYet) {
            Freed::Done => {}
            Freed::SlabIsEmpty => arena.release_slab(slot.page()),
            Freed::NotYet => {
                self.give(arena, slot.page(), slot.bit(class), class);
                self.count(self.threads.current(), class, |counts| &counts.direct_frees);
            }
        }
    }

    /// Frees slots without using the calling thread's state, or counting them.
    pub(crate) fn give(&self, arena: &Arena, page: Page, bits: u64, class: Class) {
        loop {
            match Heap::give(page, bits, class) {
                Given::Done => return,
                Given::SlabIsEmpty => return arena.release_slab(page),
                Given::NeedsRevocation => self.visit(|local, _| local.leave(arena)),
            }
        }
    }

    /// Opens an epoch in an arena that the calling thread has parked.
    #[inline]
    pub(crate) fn reopen(&self) -> Option<Epoch> {
        self.with_local(Local::reopen)?
    }

    /// Parks the arena of an epoch that has begun to close, or else takes the last two steps.
    #[inline]
    pub(crate) fn close(&self, arena: &Arena, epoch: u64) -> CloseReport {
        let mut own = None;
        let parked = self.with_local(|local, shared| {
            let parked = local.park(shared, arena, epoch, &self.pages);
            if parked.is_none() {
                own = local.held(arena).map(|held| (held.heap(), local.owner()));
                local.leave(arena);
            }
            parked
        });
        if let Some(slabs) = parked.flatten() {
            return CloseReport { warm_bytes: bytes_of(slabs), ..CloseReport::default() };
        }
        // An epoch that only this thread used closes without disturbing the others.
        if arena.users() > 0 {
            self.visit(|local, _| local.leave(arena));
        }
        arena.finish_close(Keep::IfWanted, own)
    }

    /// Takes from `needed` to about `wanted` adjacent slabs for a region.
    #[inline]
    pub(crate) fn take_block(&self, needed: usize, wanted: usize) -> Result<Span, Refusal> {
        let take = |local: &mut Local, shared: &Shared| {
            local.with_stash(shared, |stash| stash.take_block(needed, wanted))
        };
        match self.with_local(take).flatten() {
            Some(span) => Ok(span),
            None => self.pages.take_span(needed, wanted, self.own_shard()),
        }
    }

    /// # Safety
    /// The blocks came from `take_block`, and nothing in them is used again.
    pub(crate) unsafe fn give_blocks(&self, mut blocks: Blocks) {
        self.with_local(|local, shared| {
            local.with_stash(shared, |stash| stash.give_blocks(&mut blocks, &self.pages));
        });
        if !blocks.is_empty() {
            // SAFETY: the caller's promise.
            unsafe { self.pages.give_spans(blocks, self.own_shard(), Keep::IfWanted) };
        }
    }

    /// Empties every stash, and has every thread leave the open arenas that `choose` picks and give
    /// up its empty slabs there. Returns the number of slabs released.
    pub(crate) fn trim(&self, choose: fn(&Arena) -> bool, keep: Keep) -> usize {
        let mut released = 0;
        self.visit(|local, shared| {
            released += local.flush_stash(shared, &self.pages, keep);
            released += local.trim(choose, keep);
        });
        released
    }

    /// Tells `count` of the slots that the caches hold, with the index of their arena.
    pub(crate) fn count_cached(&self, mut count: impl FnMut(u32, usize)) {
        self.visit(|local, _| local.count_cached(&mut count));
    }

    /// Takes no lock.
    pub(crate) fn stashed_slabs(&self) -> usize {
        self.threads.shared().map(|shared| shared.stashed.load(Relaxed)).sum()
    }

    /// Takes no lock.
    pub(crate) fn counters(&self) -> [Counters; CLASSES] {
        let start = Class::ALL.map(|class| self.exiting.read(class));
        self.threads.shared().fold(start, |sums, shared| {
            Class::ALL.map(|class| sums[class.index()].plus(shared.counts.read(class)))
        })
    }

    pub(crate) fn count_failure(&self, class: Class) {
        self.count(self.threads.current(), class, |counts| &counts.failures);
    }

    /// Runs `f` on the calling thread's state, if it can have that.
    #[inline]
    fn with_local<R>(&self, f: impl FnOnce(&mut Local, &Shared) -> R) -> Option<R> {
        let mut local = self.policy.is_enabled().then(|| self.threads.enter())??;
        let shared = local.shared();
        Some(f(&mut local, shared))
    }

    fn visit(&self, f: impl FnMut(&mut Local, &Shared)) {
        if self.policy.is_enabled() {
            self.threads.visit(f);
        }
    }

    /// Like `with_local`, and lets the fast paths serve this allocator from now on.
    #[inline]
    fn with_recent<R>(&self, f: impl FnOnce(&mut Local, &Shared) -> R) -> Option<R> {
        let mut local = self.policy.is_enabled().then(|| self.threads.enter_as_recent())??;
        let shared = local.shared();
        self.shard(shared);
        Some(f(&mut local, shared))
    }

    /// Threads take the shards in turn.
    #[inline]
    fn shard(&self, shared: &Shared) -> ShardId {
        if shared.number.load(Relaxed) == 0 {
            (shared.number).store(self.numbered.fetch_add(1, Relaxed) + 1, Relaxed);
        }
        shared.shard()
    }

    fn own_shard(&self) -> ShardId {
        self.threads.current().map_or(ShardId::default(), |shared| self.shard(shared))
    }

    #[inline]
    fn count(&self, shared: Option<&Shared>, class: Class, tally: fn(&ClassCounts) -> &Tally) {
        match shared {
            Some(shared) => tally(&shared.counts.classes[class.index()]).increment(),
            None => {
                let _writer = self.exiting_writer.lock();
                tally(&self.exiting.classes[class.index()]).increment();
            }
        }
    }
}

/// Whether a heap has passed one of the sizes, about a quarter apart, at which it looks for a surplus.
fn is_step_of_growth(before: usize, after: usize) -> bool {
    let unit = after.max(4).ilog2() - 2;
    after > SURPLUS_SLABS / 4 && before >> unit < after >> unit
}

/// Access to the calling thread's state. Its methods are the fast paths.
pub(crate) struct Entered<'a>(SlotGuard<'a, Local, Shared>);

impl Entered<'_> {
    #[inline(always)]
    pub(crate) fn try_alloc(mut self, epoch: u64, class: Class) -> Option<Slot> {
        let shared = self.0.shared();
        self.0.try_alloc(shared, epoch, class)
    }

    #[inline(always)]
    pub(crate) fn try_next_slab(mut self, epoch: u64, class: Class) -> Option<Slot> {
        let shared = self.0.shared();
        self.0.advance(shared, epoch, class);
        self.0.try_alloc(shared, epoch, class)
    }

    #[inline(always)]
    pub(crate) fn serves(&self, way: usize, heap: &Heap) -> bool {
        self.0.serves(way, heap)
    }

    #[inline(always)]
    pub(crate) fn try_free(&mut self, way: usize, slot: Slot, class: Class) -> bool {
        let shared = self.0.shared();
        self.0.try_free(shared, way, slot, class)
    }

    #[inline(always)]
    pub(crate) fn try_free_in_full_slab(mut self, way: usize, slot: Slot, class: Class) -> bool {
        let shared = self.0.shared();
        self.0.try_free_in_full_slab(shared, way, slot, class)
    }

    #[inline(always)]
    pub(crate) fn try_free_unserved(mut self, heap: &Heap, slot: Slot, class: Class) -> Freed {
        let shared = self.0.shared();
        self.0.try_free_unserved(shared, heap, slot, class)
    }
}

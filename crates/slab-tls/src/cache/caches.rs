//! Routes each operation to a bin, or past the bins to the heap.
//!
//! A thread has a `bin` for each size class in each of a few ways, and an epoch always uses the same
//! way. A bin is bound to one epoch at a time, and is unbound or parked before its closing returns.
//! Epoch ids are unique in the process, so one comparison of ids shows that an epoch is this
//! allocator's, is open, and owns every slot in the bin. A free compares `Owner`s instead.
//!
//! Bins are reached only through `thread-slots`, whose handshake lets a closing or trimming thread
//! drain them while their owner pays a plain store. An owner that cannot get in, because it is being
//! visited or is exiting, goes straight to the heap. No user code runs inside.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::Tally;
use thread_slots::{SlotGuard, ThreadSlots};

use super::bin::{Bin, Context};
use super::blocks::Blocks;
use super::counts::{ClassCounts, Counts};
use super::local::{Local, Shared};
use super::policy::Policy;
use crate::class::{CLASSES, Class};
use crate::epoch::{Epoch, way_of};
use crate::epochs::Arena;
use crate::error::Refusal;
use crate::pages::{Batch, Keep, Pages, ShardId, Slot, Span};
use crate::stats::Counters;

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
            local.release(|_| true);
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

    /// Allocates in epoch `epoch`, whose arena `arena` was a moment ago.
    #[inline]
    pub(crate) fn alloc(&self, arena: &Arena, epoch: u64, class: Class) -> Result<Slot, Refusal> {
        if let Some(result) = self.with_bin(arena, epoch, class, Bin::alloc) {
            return result;
        }
        let shared = self.threads.current();
        let shard = shared.map_or(ShardId::default(), |shared| self.shard(shared));
        let mut slot = None;
        arena.take(epoch, class, 1, shard, |mut batch| {
            slot = batch.pop(class);
            0
        })?;
        self.count(shared, class, |counts| &counts.direct_allocs);
        Ok(slot.expect("a batch that was taken has a slot"))
    }

    /// The calling thread's bins, for the fast paths.
    #[inline(always)]
    pub(crate) fn enter(&self) -> Option<Entered<'_>> {
        if cfg!(not(feature = "tls-cache")) {
            return None;
        }
        self.threads.enter_if_recent().map(Entered)
    }

    /// Frees a slot that the caller owns in `arena`.
    #[inline]
    pub(crate) fn free(&self, arena: &Arena, slot: Slot, class: Class) {
        let (epoch, free) = (arena.id(), |bin: &mut Bin, cx: &Context<'_>| bin.free(slot, cx));
        if !arena.is_open(epoch) || self.with_bin(arena, epoch, class, free).is_none() {
            arena.give(Batch::of(slot, class), class);
            self.count(self.threads.current(), class, |counts| &counts.direct_frees);
        }
    }

    /// Opens an epoch in an arena that the calling thread has parked.
    #[inline]
    pub(crate) fn reopen(&self) -> Option<Epoch> {
        self.with_local(Local::reopen)?
    }

    /// Parks a closing epoch's arena with the calling thread, and returns the number of its slabs.
    /// Failing that, takes every slot of the epoch out of every cache.
    #[inline]
    pub(crate) fn park_or_evict(&self, arena: &Arena, epoch: u64) -> Option<usize> {
        let parked = self.with_local(|local, shared| {
            let parked = local.park(shared, arena, epoch, &self.pages);
            if parked.is_none() {
                local.evict(epoch);
            }
            parked
        });
        // An epoch that only this thread used closes without disturbing the others.
        if parked.flatten().is_none() && arena.has_bound_caches() {
            self.threads.visit(|local, _| local.evict(epoch));
        }
        parked.flatten()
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

    /// Empties every bin and stash, and returns the number of stashed slabs that were released.
    pub(crate) fn drain(&self) -> usize {
        let mut released = 0;
        self.visit(|local, shared| {
            local.release(|_| true);
            released += local.flush_stash(shared, &self.pages, Keep::Never);
        });
        released
    }

    /// Moves every stash to the shared reserve, and empties the bins that may hold inherited slabs.
    pub(crate) fn recall(&self) {
        self.visit(|local, shared| {
            local.release(Bin::is_heir);
            local.flush_stash(shared, &self.pages, Keep::IfWanted);
        });
    }

    /// How many slots the caches hold, by epoch id.
    pub(crate) fn slots_by_epoch(&self) -> HashMap<u64, usize> {
        let mut slots = HashMap::new();
        self.visit(|local, _| {
            for (bin, _) in local.bound_bins() {
                *slots.entry(bin.epoch()).or_default() += bin.len();
            }
        });
        slots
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

    /// Runs `f` on the calling thread's bin for `epoch`, if it can have one.
    #[inline]
    fn with_bin<R>(
        &self,
        arena: &Arena,
        epoch: u64,
        class: Class,
        f: impl FnOnce(&mut Bin, &Context<'_>) -> R,
    ) -> Option<R> {
        if !self.policy.is_enabled() {
            return None;
        }
        let mut local = self.threads.enter_as_recent()?;
        let (shared, way) = (local.shared(), way_of(epoch));
        let cx = Context {
            arena,
            class,
            shard: self.shard(shared),
            policy: &self.policy,
            counts: &shared.counts.bins[way][class.index()],
            class_counts: &shared.counts.classes[class.index()],
        };
        let bin = &mut local.bins[class.index()][way];
        bin.engage(epoch, &cx).then(|| f(bin, &cx))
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

/// Access to the calling thread's bins. Its methods are the fast paths.
pub(crate) struct Entered<'a>(SlotGuard<'a, Local, Shared>);

impl Entered<'_> {
    #[inline(always)]
    pub(crate) fn try_alloc(mut self, epoch: u64, class: Class) -> Option<Slot> {
        let way = way_of(epoch);
        let counts = &self.0.shared().counts.bins[way][class.index()];
        self.0.bins[class.index()][way].try_alloc(epoch, class, counts)
    }

    #[inline(always)]
    pub(crate) fn try_alloc_fresh(mut self, epoch: u64, class: Class) -> Option<Slot> {
        let (way, counts) = (way_of(epoch), &self.0.shared().counts);
        let (counts, misses) =
            (&counts.bins[way][class.index()], &counts.classes[class.index()].misses);
        self.0.bins[class.index()][way].try_alloc_fresh(epoch, class, counts, misses)
    }

    /// Takes a slot that the caller owns, and says whether it did.
    #[inline(always)]
    pub(crate) fn try_free(mut self, slot: Slot, class: Class) -> bool {
        let (owner, counts) = (slot.page().owner(), &self.0.shared().counts.bins);
        let bins = &mut self.0.bins[class.index()];
        // A search, because the processor predicts a branch but has to wait for a computed index.
        // Written out, so that each way gets code of its own with constant offsets.
        macro_rules! search {
            ($($way:literal)*) => {$(
                if let Some((bin, counts)) = bins.get_mut($way).zip(counts.get($way))
                    && bin.owner() == owner
                {
                    return bin.try_free(slot, class, &counts[class.index()]);
                }
            )*};
        }
        search!(0 1 2 3);
        false
    }
}

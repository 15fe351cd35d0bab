//! The threads' caches: routes each operation to a bin, or past the bins to the heap.
//!
//! A thread has a `bin` for each size class in each of a few ways, and an epoch always uses the same
//! way. A bin is bound to one epoch at a time, and is unbound before that epoch's closing returns.
//! Epoch ids are unique in the process, so one comparison of ids shows that an epoch is this
//! allocator's, is open, and owns every slot in the bin. A free compares `Owner`s instead.
//!
//! Bins are reached only through `thread-slots`, whose handshake lets a closing or trimming thread
//! drain them while their owner pays a plain store. An owner that cannot get in, because it is being
//! visited or is exiting, goes straight to the heap. No user code runs inside.

mod bin;
mod bypass;
mod counts;
mod policy;
mod stack;
mod transit;

use std::collections::HashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::Tally;
use thread_slots::{SlotGuard, ThreadSlots};

use self::bin::{Bin, Context};
use self::counts::{BinCounts, ClassCounts, Counts};
pub(crate) use self::policy::{Policy, Settings};
use crate::Counters;
use crate::class::{CLASSES, Class};
use crate::epoch::{WAYS, way_of};
use crate::heap::{Arena, Batch, Refusal, ShardId, Slot};

type Bins = [[Bin; CLASSES]; WAYS];

/// The part of a thread's state that needs no handshake. It passes to a later thread.
#[derive(Default)]
struct Shared {
    counts: Counts,
    /// One more than the thread's number in this allocator, or zero until it needs one.
    number: AtomicUsize,
}

pub(crate) struct Caches {
    threads: ThreadSlots<Bins, Shared>,
    policy: Policy,
    numbered: AtomicUsize,
    /// The counts of threads that are too far into their exit to have their own.
    exiting: Counts,
    // Never held across a call, so the models need not see it.
    exiting_writer: std::sync::Mutex<()>,
}

impl Caches {
    pub(crate) fn new(policy: Policy) -> Self {
        let threads = ThreadSlots::builder(Bins::default).on_exit(release_all);
        Self {
            threads: threads.build(),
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

    /// Takes every slot of a closing epoch out of every cache.
    pub(crate) fn evict(&self, arena: &Arena, epoch: u64) {
        let evict = |bins: &mut Bins, shared: &Shared| {
            let way = way_of(epoch);
            for class in Class::ALL {
                let bin = &mut bins[way][class.index()];
                if bin.epoch() == epoch {
                    bin.release(class, &shared.counts.bins[way][class.index()]);
                }
            }
        };
        // An epoch that only this thread used closes without disturbing the others.
        if arena.has_bound_caches() {
            if let Some(mut bins) = self.threads.enter() {
                let shared = bins.shared();
                evict(&mut bins, shared);
            }
            if arena.has_bound_caches() {
                self.threads.visit(evict);
            }
        }
    }

    /// Empties every cache.
    pub(crate) fn drain(&self) {
        if self.policy.is_enabled() {
            self.threads.visit(release_all);
        }
    }

    /// How many slots the caches hold, by epoch id.
    pub(crate) fn slots_by_epoch(&self) -> HashMap<u64, usize> {
        let mut slots = HashMap::new();
        if self.policy.is_enabled() {
            self.threads.visit(|bins, shared| {
                for (bin, _, counts) in each_bin(bins, shared).filter(|(bin, ..)| bin.epoch() != 0)
                {
                    *slots.entry(bin.epoch()).or_default() += bin.len(counts);
                }
            });
        }
        slots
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
        let mut bins = self.threads.enter_as_recent()?;
        let (shared, way) = (bins.shared(), way_of(epoch));
        let cx = Context {
            arena,
            class,
            shard: self.shard(shared),
            policy: &self.policy,
            counts: &shared.counts.bins[way][class.index()],
            class_counts: &shared.counts.classes[class.index()],
        };
        let bin = &mut bins[way][class.index()];
        bin.engage(epoch, &cx).then(|| f(bin, &cx))
    }

    /// Threads take the shards in turn.
    #[inline]
    fn shard(&self, shared: &Shared) -> ShardId {
        if shared.number.load(Relaxed) == 0 {
            (shared.number).store(self.numbered.fetch_add(1, Relaxed) + 1, Relaxed);
        }
        ShardId::new(shared.number.load(Relaxed) - 1)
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
pub(crate) struct Entered<'a>(SlotGuard<'a, Bins, Shared>);

impl Entered<'_> {
    #[inline(always)]
    pub(crate) fn try_alloc(mut self, epoch: u64, class: Class) -> Option<Slot> {
        let way = way_of(epoch);
        let counts = &self.0.shared().counts.bins[way][class.index()];
        self.0[way][class.index()].try_alloc(epoch, class, counts)
    }

    /// Takes a slot that the caller owns, and says whether it did.
    #[inline(always)]
    pub(crate) fn try_free(mut self, slot: Slot, class: Class) -> bool {
        let (owner, counts) = (slot.page().owner(), &self.0.shared().counts.bins);
        // A search, because the processor predicts a branch but has to wait for a computed index.
        for (way, counts) in self.0.iter_mut().zip(counts) {
            let bin = &mut way[class.index()];
            if bin.owner() == owner {
                return bin.try_free(slot, class, &counts[class.index()]);
            }
        }
        false
    }
}

fn release_all(bins: &mut Bins, shared: &Shared) {
    for (bin, class, counts) in each_bin(bins, shared) {
        bin.release(class, counts);
    }
}

fn each_bin<'a>(
    bins: &'a mut Bins,
    shared: &'a Shared,
) -> impl Iterator<Item = (&'a mut Bin, Class, &'a BinCounts)> {
    let classes = Class::ALL.into_iter().cycle();
    let counts = shared.counts.bins.as_flattened();
    (bins.as_flattened_mut().iter_mut().zip(classes).zip(counts))
        .map(|((bin, class), counts)| (bin, class, counts))
}

//! Statistics, and the snapshot that every hotcache crate gives.

use std::collections::HashMap;

use cache_metrics::{Capacity, Figure, Observe, Snapshot};

use crate::class::{CLASSES, Class, SLAB_BYTES};
use crate::{Epoch, Slab};

/// An allocator's figures, from [`Slab::stats`]. They are exact once other threads are quiet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The counters of all size classes together.
    pub total: Counters,
    /// Each size class, smallest first.
    pub classes: Vec<ClassStats>,
    /// Each epoch that is open or still has live objects, oldest first.
    pub epochs: Vec<EpochStats>,
    /// Objects allocated and not yet freed.
    pub live_objects: u64,
    /// Slabs that belong to an epoch.
    pub slabs: u64,
    /// The size of those slabs, which is what the limit applies to.
    pub resident_bytes: u64,
    /// Address space reserved for slabs and their metadata.
    pub reserved_bytes: u64,
}

impl Stats {
    /// The figures of `epoch`, unless it is closed and empty, or another allocator's.
    pub fn epoch(&self, epoch: Epoch) -> Option<&EpochStats> {
        self.epochs.iter().find(|stats| stats.epoch == epoch)
    }
}

/// One size class's counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClassStats {
    /// The size of the class's slots.
    pub size_bytes: u64,
    /// What happened in it.
    pub counters: Counters,
}

/// What allocations and frees have met, since the allocator was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Allocations asked for. Objects too large or too aligned for any class are not counted.
    pub alloc_attempts: u64,
    /// Attempts that were refused.
    pub alloc_failures: u64,
    /// Allocations that went past the stack, because it had stepped aside, was off or was in use.
    pub alloc_bypassed: u64,
    /// Allocations that reused a slot that the same thread had freed.
    pub alloc_hits: u64,
    /// Times that an empty stack was refilled.
    pub alloc_refills: u64,
    /// Frees that put their slot on the stack.
    pub frees_cached: u64,
    /// Times that a free returned a few slots from a draining stack.
    pub free_dribbles: u64,
    /// Frees that went past the stack, as allocations do, or because their epoch was closed.
    pub frees_bypassed: u64,
}

impl Counters {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            alloc_attempts: self.alloc_attempts + other.alloc_attempts,
            alloc_failures: self.alloc_failures + other.alloc_failures,
            alloc_bypassed: self.alloc_bypassed + other.alloc_bypassed,
            alloc_hits: self.alloc_hits + other.alloc_hits,
            alloc_refills: self.alloc_refills + other.alloc_refills,
            frees_cached: self.frees_cached + other.frees_cached,
            free_dribbles: self.free_dribbles + other.free_dribbles,
            frees_bypassed: self.frees_bypassed + other.frees_bypassed,
        }
    }

    /// Saturates, because a reading may catch a free and miss its allocation.
    pub(crate) fn live_objects(&self) -> u64 {
        (self.alloc_attempts - self.alloc_failures)
            .saturating_sub(self.frees_cached + self.frees_bypassed)
    }
}

/// One epoch's figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EpochStats {
    /// The epoch.
    pub epoch: Epoch,
    /// Whether it accepts allocations.
    pub is_open: bool,
    /// Objects allocated and not yet freed.
    pub live_objects: u64,
    /// Free slots that threads' caches hold.
    pub cached_slots: u64,
    /// Its slabs, empty ones included.
    pub slabs: u64,
    /// The size of those slabs.
    pub resident_bytes: u64,
}

impl Slab {
    /// The counters of each size class, and the state of each epoch.
    ///
    /// This visits every thread's cache and every slab that has a free slot. For frequent polling
    /// use [`Observe::snapshot`], which has the totals and takes no lock.
    pub fn stats(&self) -> Stats {
        let counters = self.allocator.caches.counters();
        let total = sum(counters);
        let cached: HashMap<u64, usize> = self.allocator.caches.slots_by_epoch();
        let mut epochs: Vec<_> = (self.allocator.heap.arenas())
            .filter_map(|arena| {
                let epoch = arena.epoch()?;
                let cached_slots = cached.get(&epoch.id()).copied().unwrap_or(0);
                Some(EpochStats {
                    epoch,
                    is_open: arena.is_open(epoch.id()),
                    live_objects: arena.slots_out().saturating_sub(cached_slots) as u64,
                    cached_slots: cached_slots as u64,
                    slabs: arena.slabs() as u64,
                    resident_bytes: (arena.slabs() * SLAB_BYTES) as u64,
                })
            })
            .collect();
        epochs.sort_unstable_by_key(|stats| stats.epoch.id());
        let slabs = self.allocator.heap.pages().in_use() as u64;
        Stats {
            total,
            classes: Vec::from(Class::ALL.map(|class| ClassStats {
                size_bytes: class.size() as u64,
                counters: counters[class.index()],
            })),
            epochs,
            live_objects: total.live_objects(),
            slabs,
            resident_bytes: slabs * SLAB_BYTES as u64,
            reserved_bytes: self.allocator.heap.pages().reserved_bytes(),
        }
    }

    pub(crate) fn total_counters(&self) -> Counters {
        sum(self.allocator.caches.counters())
    }
}

fn sum(classes: [Counters; CLASSES]) -> Counters {
    classes.into_iter().fold(Counters::default(), Counters::plus)
}

/// A hit is an allocation that reused a slot freed by its own thread, and any other attempt is a
/// miss. Entries are live objects, and bytes are resident slabs. Nothing is ever evicted.
impl Observe for Slab {
    fn snapshot(&self) -> Snapshot {
        let total = self.total_counters();
        let pages = self.allocator.heap.pages();
        let mut snapshot = Snapshot::new(total.alloc_hits, total.alloc_attempts - total.alloc_hits)
            .with_entries(total.live_objects())
            .with_bytes((pages.in_use() * SLAB_BYTES) as u64);
        if let Some(limit_bytes) = pages.limit_bytes() {
            snapshot = snapshot.with_capacity(Capacity::Bytes(limit_bytes as u64));
        }
        #[rustfmt::skip]
        let counters = [
            ("alloc_failures", "Allocations that were refused.", total.alloc_failures),
            ("alloc_bypassed", "Allocations that went past the thread's stack.", total.alloc_bypassed),
            ("alloc_refills", "Refills of an empty stack.", total.alloc_refills),
            ("frees_cached", "Frees that put their slot on the thread's stack.", total.frees_cached),
            ("free_dribbles", "Partial drains of a full stack.", total.free_dribbles),
            ("frees_bypassed", "Frees that went past the thread's stack.", total.frees_bypassed),
        ];
        for (name, help, count) in counters {
            snapshot = snapshot.with_figure(Figure::counter(name, help, count));
        }
        snapshot
    }
}

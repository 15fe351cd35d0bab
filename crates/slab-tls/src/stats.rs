//! The figures that an allocator reports.

use crate::epoch::Epoch;

/// An allocator's figures, from [`Slab::stats`](crate::Slab::stats).
///
/// They are exact once other threads are quiet.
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
    /// Slabs that belong to an epoch or a region. A large block counts as the slabs that it equals.
    pub slabs: u64,
    /// The size of those slabs. The limit applies to this and `warm_bytes` together.
    pub resident_bytes: u64,
    /// The part of `resident_bytes` that regions hold. They are not among the `epochs`, and their
    /// objects are not counted.
    pub region_bytes: u64,
    /// Empty slabs that stay resident in the warm reserve.
    pub warm_bytes: u64,
    /// All that has gone back to the system since the allocator was made.
    pub released_bytes: u64,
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
    /// Frees that went past the stack, as allocations do, or because their slab was another
    /// thread's or their epoch was closed.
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

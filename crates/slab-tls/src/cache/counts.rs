//! One thread's counters, which any thread may read.
//!
//! They double as the state of the bypass, whose every window ends at a value of one of them.

use cache_metrics::Tally;

use crate::class::{CLASSES, Class};
use crate::epoch::WAYS;
use crate::stats::Counters;

/// What one bin's fast paths count.
#[derive(Default)]
pub(super) struct BinCounts {
    pub(super) hits: Tally,
    pub(super) frees_cached: Tally,
    pub(super) allocs_bypassed: Tally,
    pub(super) frees_bypassed: Tally,
}

/// What is counted outside the bins, or rarely.
#[derive(Default)]
pub(super) struct ClassCounts {
    /// Allocations served from a refill.
    pub(super) misses: Tally,
    pub(super) refills: Tally,
    pub(super) dribbles: Tally,
    pub(super) failures: Tally,
    /// Operations that used no bin at all.
    pub(super) direct_allocs: Tally,
    pub(super) direct_frees: Tally,
}

#[derive(Default)]
pub(super) struct Counts {
    pub(super) bins: [[BinCounts; CLASSES]; WAYS],
    pub(super) classes: [ClassCounts; CLASSES],
}

impl Counts {
    pub(super) fn read(&self, class: Class) -> Counters {
        let slow = &self.classes[class.index()];
        let fast = |tally: fn(&BinCounts) -> &Tally| -> u64 {
            self.bins.iter().map(|way| tally(&way[class.index()]).get()).sum()
        };
        let alloc_hits = fast(|bin| &bin.hits);
        let alloc_bypassed = fast(|bin| &bin.allocs_bypassed) + slow.direct_allocs.get();
        let alloc_failures = slow.failures.get();
        Counters {
            alloc_attempts: alloc_hits + alloc_bypassed + alloc_failures + slow.misses.get(),
            alloc_failures,
            alloc_bypassed,
            alloc_hits,
            alloc_refills: slow.refills.get(),
            frees_cached: fast(|bin| &bin.frees_cached),
            free_dribbles: slow.dribbles.get(),
            frees_bypassed: fast(|bin| &bin.frees_bypassed) + slow.direct_frees.get(),
        }
    }
}

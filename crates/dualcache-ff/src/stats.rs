//! A cache's counts, and their form as a shared snapshot.

use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::{Capacity, Cause, Figure, Snapshot};

use crate::upkeep::Upkeep;

/// A cache's counts, from [`DualCacheFF::stats`](crate::DualCacheFF::stats).
///
/// They are exact once other threads are quiet. An entry counts as expired when it is removed, which
/// [`sync`](crate::DualCacheFF::sync) sees to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Reads that found a live value.
    pub hits: u64,
    /// Reads that did not.
    pub misses: u64,
    /// The hits that T1 served.
    pub t1_hits: u64,
    /// The hits that T2 served.
    pub t2_hits: u64,
    /// Sampled hits that the tiers never heard of, because their queue was full or contended.
    pub dropped_hits: u64,
    /// Calls to `offer` that returned false.
    pub declined_offers: u64,
    /// Entries that left to make room, or were too heavy to keep.
    pub evicted: u64,
    /// Entries whose time ran out.
    pub expired: u64,
    /// Entries that the user removed.
    pub removed: u64,
    /// Values that were overwritten.
    pub replaced: u64,
    /// Ticks on which the daemon did a round of maintenance.
    pub polls: u64,
    /// Panics that were contained in the listener, or in dropping keys and values.
    pub panics: u64,
    /// Reloads for [`refresh_after`](crate::Builder::refresh_after) that failed or panicked.
    pub failed_reloads: u64,
    /// Entries held.
    pub entries: usize,
    /// Their total weight.
    pub weight: u64,
    /// The bound on the weight.
    pub capacity: usize,
}

impl Stats {
    pub(crate) fn of<K, V>(upkeep: &Upkeep<K, V>) -> Self {
        let (shards, budget) = (&upkeep.store.shards, &upkeep.common().budget);
        let departures = |cause: Cause| {
            (0..shards.len()).map(|n| shards.gauges(n).departures[cause as usize].get()).sum()
        };
        let mut stats = Self {
            evicted: departures(Cause::Size),
            expired: departures(Cause::Expired),
            removed: departures(Cause::Explicit),
            replaced: departures(Cause::Replaced),
            polls: upkeep.polls.get(),
            panics: upkeep.panics.load(Relaxed),
            failed_reloads: upkeep.failed_reloads.load(Relaxed),
            entries: budget.len() as usize,
            weight: budget.weight(),
            capacity: budget.capacity() as usize,
            ..Self::default()
        };
        upkeep.store.readers().for_each(|reader| {
            stats.hits += reader.hits.get();
            stats.misses += reader.misses.get();
            stats.t1_hits += reader.tier_hits[0].get();
            stats.t2_hits += reader.tier_hits[1].get();
            stats.dropped_hits += reader.dropped_hits.get();
            stats.declined_offers += reader.declined_offers.get();
        });
        stats
    }

    /// Hits as a fraction of reads, from 0 to 1. It is 0 with no reads.
    pub fn hit_ratio(&self) -> f64 {
        Snapshot::new(self.hits, self.misses).hit_ratio()
    }

    pub(crate) fn into_snapshot(self, weighted: bool) -> Snapshot {
        let unit = if weighted { Capacity::Weight } else { Capacity::Entries };
        let figures = [
            Figure::gauge("weight", "Total weight of the entries.", self.weight as f64),
            Figure::counter("t1_hits", "Hits served by the first hot tier.", self.t1_hits),
            Figure::counter("t2_hits", "Hits served by the second hot tier.", self.t2_hits),
            Figure::counter("dropped_hits", "Hits that the tiers missed.", self.dropped_hits),
            Figure::counter("declined_offers", "Offers that were declined.", self.declined_offers),
            Figure::counter("polls", "Rounds of maintenance by the daemon.", self.polls),
            Figure::counter("panics", "Panics contained in user code.", self.panics),
            Figure::counter("failed_reloads", "Reloads that failed.", self.failed_reloads),
        ];
        let snapshot = Snapshot::new(self.hits, self.misses)
            .with_entries(self.entries as u64)
            .with_capacity(unit(self.capacity as u64))
            .with_evictions(Cause::Size, self.evicted)
            .with_evictions(Cause::Expired, self.expired)
            .with_evictions(Cause::Explicit, self.removed)
            .with_evictions(Cause::Replaced, self.replaced);
        figures.into_iter().fold(snapshot, Snapshot::with_figure)
    }
}

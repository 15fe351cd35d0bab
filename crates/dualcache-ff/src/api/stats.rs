//! A cache's counts, and their form as a shared snapshot.

use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::{Capacity, Cause, Figure, Snapshot};

use crate::maintenance::Inner;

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
    /// Reloads for [`refresh_after`](crate::Builder::refresh_after) that failed, panicked or were
    /// cancelled.
    pub failed_reloads: u64,
    /// Loads and computes that went on before the listener had finished with their key. See
    /// [`listener_timeout`](crate::Builder::listener_timeout).
    pub listener_timeouts: u64,
    /// Entries held.
    pub entries: usize,
    /// Their total weight.
    pub weight: u64,
    /// The bound on the weight.
    pub capacity: usize,
}

impl Stats {
    pub(crate) fn of<K, V>(inner: &Inner<K, V>) -> Self {
        let shards = inner.shards();
        let counts = &inner.counts;
        let departures =
            |cause: Cause| shards.sum(|gauges| gauges.departures[cause as usize].get());
        let mut stats = Self {
            evicted: departures(Cause::Size),
            expired: departures(Cause::Expired),
            removed: departures(Cause::Explicit),
            replaced: departures(Cause::Replaced),
            polls: counts.polls.get(),
            panics: counts.panics.load(Relaxed),
            failed_reloads: counts.failed_reloads.load(Relaxed),
            listener_timeouts: counts.listener_timeouts.load(Relaxed),
            entries: shards.len() as usize,
            weight: shards.weight(),
            capacity: inner.shared().budget.capacity() as usize,
            ..Self::default()
        };
        inner.store.readers().for_each(|reader| {
            let local = &reader.local;
            stats.hits += local.hits.get();
            stats.misses += local.misses.get();
            stats.t1_hits += local.voter.hits[0].get();
            stats.t2_hits += local.voter.hits[1].get();
            stats.dropped_hits += local.voter.dropped_hits.get();
            stats.declined_offers += local.declined_offers.get();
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
            Figure::counter(
                "listener_timeouts",
                "Loads that did not wait for the listener.",
                self.listener_timeouts,
            ),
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

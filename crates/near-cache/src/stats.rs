//! A cache's counts, and their form as a shared snapshot.

use cache_metrics::{Capacity, Cause, Figure, Snapshot};

/// A cache's counts, from [`NearCache::stats`](crate::NearCache::stats).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Keys answered locally, those known to be absent included.
    pub hits: u64,
    /// Keys that had to wait for the server.
    pub misses: u64,
    /// Keys that the server was asked for. Misses that share a request count once.
    pub server_reads: u64,
    /// Keys that the server said had changed.
    pub invalidations: u64,
    /// Times that all the values from one node were dropped: for a flush, a lost or silent
    /// connection, a failover or a moved slot.
    pub resets: u64,
    /// Connections that replaced a lost one.
    pub reconnects: u64,
    /// Entries that left to make room, or were too large to keep.
    pub evicted: u64,
    /// Entries that left after their key's time to live had run out.
    pub expired: u64,
    /// Entries that left for a notice, a write, a reset or [`clear`](crate::NearCache::clear).
    pub removed: u64,
    /// Entries whose place a newer answer took.
    pub replaced: u64,
    /// Calls that the origin answered without the server, under
    /// [`fall_back_to_origin`](crate::Builder::fall_back_to_origin).
    pub fallbacks: u64,
    /// Entries held.
    pub entries: usize,
    /// Their share of the budget.
    pub used_bytes: u64,
    /// The budget.
    pub capacity_bytes: u64,
}

impl Stats {
    /// Hits as a fraction of reads, from 0 to 1. It is 0 with no reads.
    pub fn hit_ratio(&self) -> f64 {
        Snapshot::new(self.hits, self.misses).hit_ratio()
    }

    pub(crate) fn into_snapshot(self) -> Snapshot {
        Snapshot::new(self.hits, self.misses)
            .with_entries(self.entries as u64)
            .with_bytes(self.used_bytes)
            .with_capacity(Capacity::Bytes(self.capacity_bytes))
            .with_evictions(Cause::Size, self.evicted)
            .with_evictions(Cause::Expired, self.expired)
            .with_evictions(Cause::Explicit, self.removed)
            .with_evictions(Cause::Replaced, self.replaced)
            .with_figure(Figure::counter("server_reads", "Keys fetched.", self.server_reads))
            .with_figure(Figure::counter("invalidations", "Notices of keys.", self.invalidations))
            .with_figure(Figure::counter("resets", "Drops of a node's values.", self.resets))
            .with_figure(Figure::counter("reconnects", "Connections remade.", self.reconnects))
            .with_figure(Figure::counter("fallbacks", "Calls without the server.", self.fallbacks))
    }
}

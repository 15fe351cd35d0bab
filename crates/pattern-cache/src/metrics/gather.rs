//! Reads the figures from where they are counted.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::SystemTime;

use cache_metrics::{Cause, Counter, Figure, Snapshot, Tally};

use super::report::*;
use crate::shared::Shared;
use crate::store::Budget;

const DEFERRED_REFERENCE_BYTES: f64 = (10 << 20) as f64;

/// The counts that no store keeps.
#[derive(Default)]
pub(crate) struct Counts {
    /// Pattern hits that went to the shared table. The rest are tallied in the threads' slots.
    pub(crate) shared_hits: Counter,
    pub(crate) misses: Counter,
    pub(crate) compilation_errors: Counter,
    pub(crate) get_errors: Counter,
    pub(crate) put_errors: Counter,
    pub(crate) scratch_drops: Counter,
    /// The sum of the slots' tallies at the last reset.
    tallied_before: AtomicU64,
}

impl Shared {
    fn tallied(&self) -> u64 {
        self.threads.shared().map(Tally::get).sum()
    }

    fn pattern_hits(&self) -> u64 {
        let before = self.counts.tallied_before.load(Acquire);
        self.tallied().saturating_sub(before) + self.counts.shared_hits.get()
    }

    pub(crate) fn clear_metrics(&self) {
        let Counts {
            shared_hits,
            misses,
            compilation_errors,
            get_errors,
            put_errors,
            scratch_drops,
            tallied_before,
        } = &self.counts;
        for counter in
            [shared_hits, misses, compilation_errors, get_errors, put_errors, scratch_drops]
        {
            counter.reset();
        }
        tallied_before.fetch_max(self.tallied(), Release);
        self.patterns.reset_counts();
        self.results.reset_counts();
    }

    pub(crate) fn metrics(&self) -> Metrics {
        let counts = self.patterns.counts();
        let (evicted, moved, deferred) = (counts.evicted, counts.moved, counts.deferred);
        let (hits, misses) = (self.pattern_hits(), self.counts.misses.get());
        Metrics {
            pattern_result_cache: self.result_metrics(),
            pattern_cache: PatternMetrics {
                hits,
                misses,
                hit_rate: percentage(hits, misses),
                compilation_errors: self.counts.compilation_errors.get(),
                evictions: PatternEvictions {
                    ttl: evicted.ttl.entries,
                    ttl_bytes_freed: evicted.ttl.bytes,
                    lru: evicted.lru.entries,
                    lru_bytes_freed: evicted.lru.bytes,
                    total: evicted.ttl.entries + evicted.lru.entries,
                    total_bytes_freed: evicted.ttl.bytes + evicted.lru.bytes,
                    moved_to_deferred: moved.ttl.entries + moved.lru.entries,
                    ttl_moved_to_deferred: moved.ttl.entries,
                    ttl_moved_to_deferred_bytes_freed: moved.ttl.bytes,
                    lru_moved_to_deferred: moved.lru.entries,
                    lru_moved_to_deferred_bytes_freed: moved.lru.bytes,
                },
                capacity: capacity(&self.patterns.budget, counts.entries),
            },
            deferred_cache: DeferredMetrics {
                evictions: DeferredEvictions {
                    immediate: deferred.released.entries,
                    immediate_bytes_freed: deferred.released.bytes,
                    forced: deferred.leaked.entries,
                    forced_bytes_freed: deferred.leaked.bytes,
                    total: deferred.released.entries + deferred.leaked.entries,
                    total_bytes_freed: deferred.released.bytes + deferred.leaked.bytes,
                },
                capacity: DeferredCapacity {
                    actual_bytes: deferred.bytes as u64,
                    entry_count: deferred.entries as u64,
                    utilization_ratio: deferred.bytes as f64 / DEFERRED_REFERENCE_BYTES,
                },
            },
            generated_at: SystemTime::now(),
        }
    }

    fn result_metrics(&self) -> ResultMetrics {
        let results = &self.results;
        let (hits, misses, evicted) = (results.hits.get(), results.misses.get(), results.evicted());
        ResultMetrics {
            enabled: results.enabled,
            hits,
            misses,
            hit_rate: percentage(hits, misses),
            get_errors: self.counts.get_errors.get(),
            put_errors: self.counts.put_errors.get(),
            evictions: ResultEvictions {
                ttl: evicted.ttl.entries,
                ttl_bytes_freed: evicted.ttl.bytes,
                lru: evicted.lru.entries,
                lru_bytes_freed: evicted.lru.bytes,
                total: evicted.ttl.entries + evicted.lru.entries,
                total_bytes_freed: evicted.ttl.bytes + evicted.lru.bytes,
            },
            capacity: capacity(&results.budget, results.len()),
        }
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let Metrics { pattern_cache: own, pattern_result_cache: results, deferred_cache, .. } =
            self.metrics();
        let counters = [
            ("compilation_errors", "Patterns that failed to compile.", own.compilation_errors),
            ("scratch_drops", "Search scratch freed for room.", self.counts.scratch_drops.get()),
            ("result_hits", "Lookups that found a match result.", results.hits),
            ("result_misses", "Lookups that found no match result.", results.misses),
            ("result_evictions", "Match results evicted.", results.evictions.total),
            ("result_errors", "Gets and puts refused.", results.get_errors + results.put_errors),
            (
                "leaked_patterns",
                "Patterns held past deferred_ttl.",
                deferred_cache.evictions.forced,
            ),
        ];
        let (deferred, scratch) = (deferred_cache.capacity, self.scratch_bytes.load(Relaxed));
        let gauges = [
            ("scratch_bytes", "The part of the memory held that is scratch.", scratch as u64),
            ("result_entries", "Match results held.", results.capacity.entry_count),
            ("result_bytes", "Memory held by match results.", results.capacity.actual_bytes),
            ("deferred_entries", "Evicted patterns that users hold.", deferred.entry_count),
            ("deferred_bytes", "Memory held by deferred patterns.", deferred.actual_bytes),
        ];
        let snapshot = Snapshot::new(own.hits, own.misses)
            .with_entries(own.capacity.entry_count)
            .with_bytes(own.capacity.actual_bytes)
            .with_capacity(cache_metrics::Capacity::Bytes(own.capacity.target_bytes))
            .with_evictions(Cause::Size, own.evictions.lru)
            .with_evictions(Cause::Expired, own.evictions.ttl)
            .with_evictions(Cause::Explicit, self.patterns.counts().evicted.cleared.entries);
        let counters = counters.map(|(name, help, count)| Figure::counter(name, help, count));
        let gauges = gauges.map(|(name, help, level)| Figure::gauge(name, help, level as f64));
        counters.into_iter().chain(gauges).fold(snapshot, Snapshot::with_figure)
    }
}

fn percentage(hits: u64, misses: u64) -> f64 {
    100.0 * Snapshot::new(hits, misses).hit_ratio()
}

fn capacity(budget: &Budget, entries: usize) -> Capacity {
    let used = budget.used();
    Capacity {
        target_bytes: budget.target() as u64,
        actual_bytes: used as u64,
        entry_count: entries as u64,
        utilization_ratio: used as f64 / budget.target() as f64,
    }
}

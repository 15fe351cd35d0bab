//! The figures as users see them. The fields' names are the JSON's keys.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Serialize, Serializer};

/// The figures of all three caches, from [`PatternCache::metrics`](crate::PatternCache::metrics).
///
/// Counts are exact once other threads are quiet. Clearing a cache is not counted as eviction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Metrics {
    /// Match results.
    pub pattern_result_cache: ResultMetrics,
    /// Compiled patterns.
    pub pattern_cache: PatternMetrics,
    /// Patterns that were evicted while users held them.
    pub deferred_cache: DeferredMetrics,
    /// When the figures were read. It is serialized in RFC 3339, in UTC.
    #[serde(serialize_with = "rfc3339")]
    pub generated_at: SystemTime,
}

/// The result cache's figures. A call that does not consult it is neither a hit nor a miss.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ResultMetrics {
    /// Whether results are cached.
    pub enabled: bool,
    /// Lookups that found the result.
    pub hits: u64,
    /// Lookups that did not.
    pub misses: u64,
    /// Hits as a percentage of both, or 0 if there were none.
    pub hit_rate: f64,
    /// Lookups refused because the handle came from another cache.
    pub get_errors: u64,
    /// Results refused with a [`PutError`](crate::PutError).
    pub put_errors: u64,
    /// What has left.
    pub evictions: ResultEvictions,
    /// What is held.
    pub capacity: Capacity,
}

/// The pattern cache's figures. Each lookup of a compiled pattern, by a call or by a set, is one
/// hit or one miss.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PatternMetrics {
    /// Calls that needed no compilation, those given a remembered failure included.
    pub hits: u64,
    /// Calls that compiled, or were refused for the pattern's length.
    pub misses: u64,
    /// Hits as a percentage of both, or 0 if there were none.
    pub hit_rate: f64,
    /// The misses that ended in an error.
    pub compilation_errors: u64,
    /// What has left.
    pub evictions: PatternEvictions,
    /// What is held, search scratch included.
    pub capacity: Capacity,
}

/// The deferred cache's figures.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DeferredMetrics {
    /// What has left, other than by being revived.
    pub evictions: DeferredEvictions,
    /// What is held.
    pub capacity: DeferredCapacity,
}

/// Results that were evicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ResultEvictions {
    /// Entries that went unused for their TTL.
    pub ttl: u64,
    /// Their bytes.
    pub ttl_bytes_freed: u64,
    /// Entries evicted to make room.
    pub lru: u64,
    /// Their bytes.
    pub lru_bytes_freed: u64,
    /// Both together.
    pub total: u64,
    /// Their bytes.
    pub total_bytes_freed: u64,
}

/// Patterns that were evicted. Their bytes include their scratch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PatternEvictions {
    /// Entries that went unused for their TTL.
    pub ttl: u64,
    /// Their bytes.
    pub ttl_bytes_freed: u64,
    /// Entries evicted to make room.
    pub lru: u64,
    /// Their bytes.
    pub lru_bytes_freed: u64,
    /// Both together.
    pub total: u64,
    /// Their bytes.
    pub total_bytes_freed: u64,
    /// Those of `total` that were in use, and so were deferred.
    pub moved_to_deferred: u64,
    /// Those of `ttl` that were deferred.
    pub ttl_moved_to_deferred: u64,
    /// Their bytes.
    pub ttl_moved_to_deferred_bytes_freed: u64,
    /// Those of `lru` that were deferred.
    pub lru_moved_to_deferred: u64,
    /// Their bytes.
    pub lru_moved_to_deferred_bytes_freed: u64,
}

/// Patterns that left the deferred cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DeferredEvictions {
    /// Patterns whose last handle was dropped.
    pub immediate: u64,
    /// Their bytes.
    pub immediate_bytes_freed: u64,
    /// Patterns held unused for `deferred_ttl`, which were reported as leaks.
    pub forced: u64,
    /// Their bytes.
    pub forced_bytes_freed: u64,
    /// Both together.
    pub total: u64,
    /// Their bytes.
    pub total_bytes_freed: u64,
}

/// What the result cache or the pattern cache holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Capacity {
    /// The size to which eviction returns it.
    pub target_bytes: u64,
    /// Its size now.
    pub actual_bytes: u64,
    /// The number of entries.
    pub entry_count: u64,
    /// Its size over its target, which may pass 1.
    pub utilization_ratio: f64,
}

/// What the deferred cache holds. It has no target, since users decide what is in it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DeferredCapacity {
    /// The size of its compiled patterns.
    pub actual_bytes: u64,
    /// The number of patterns.
    pub entry_count: u64,
    /// Its size over a reference of 10 MiB.
    pub utilization_ratio: f64,
}

fn rfc3339<S: Serializer>(time: &SystemTime, to: S) -> Result<S::Ok, S::Error> {
    // The formatter panics on a clock that is set before 1970.
    to.collect_str(&humantime::format_rfc3339_millis((*time).max(UNIX_EPOCH)))
}

//! What a cache counts.

use cache_metrics::Counter;

/// A cache's counts since it was built. A call that failed counts as nothing.
///
/// A level that is off, or that the tokenizer does not allow, has no hits and no misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Calls answered whole, without tokenizing.
    pub l0_hits: u64,
    /// Calls that L0 could not answer.
    pub l0_misses: u64,
    /// Calls that L0 did not answer and that reused a prefix.
    pub l1_hits: u64,
    /// Calls that L0 did not answer and that reused nothing.
    pub l1_misses: u64,
    /// Bytes of text whose ids came from the cache.
    pub bytes_reused: u64,
    /// Bytes of text whose ids came from the tokenizer.
    pub bytes_tokenized: u64,
    /// Entries dropped to stay within `max_bytes`.
    pub evictions: u64,
    /// Entries held now, as in [`len`](crate::PrefixCache::len).
    pub entries: u64,
    /// Heap held now. Never above `max_bytes`.
    pub heap_bytes: u64,
    /// Hits that were tokenized again, under [`verify_every`](crate::Builder::verify_every).
    pub verified: u64,
    /// Verified hits whose cached ids were wrong.
    pub mismatches: u64,
}

/// Each call adds to exactly one of the first three.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub(crate) whole_hits: Counter,
    pub(crate) prefix_hits: Counter,
    pub(crate) misses: Counter,
    pub(crate) bytes_reused: Counter,
    pub(crate) bytes_tokenized: Counter,
    pub(crate) verified: Counter,
    pub(crate) mismatches: Counter,
}

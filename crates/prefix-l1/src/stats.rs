//! What a cache counts.

use cache_metrics::Counter;

use crate::walk::Progress;

/// A cache's counts since it was built. A call that failed counts as nothing.
///
/// [`reused_share`](Self::reused_share) says how well the cache works. The counts of calls do not:
/// one reused line in a long prompt makes an L1 hit. A level that is off, or that the tokenizer does
/// not allow, has no hits and no misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Bytes of text whose ids came from the cache.
    pub bytes_reused: u64,
    /// Bytes of text whose ids came from the tokenizer.
    pub bytes_tokenized: u64,
    /// Calls whose ids all came from the cache.
    pub l0_hits: u64,
    /// Calls that L0 could not answer.
    pub l0_misses: u64,
    /// Calls that L0 did not answer and that reused a prefix or a passage, however short.
    pub l1_hits: u64,
    /// Calls that L0 did not answer and that reused nothing.
    pub l1_misses: u64,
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

impl Stats {
    /// The share of all text whose ids came from the cache, by bytes, from 0 to 1. It is 0 with no
    /// text.
    pub fn reused_share(&self) -> f64 {
        match self.bytes_reused {
            0 => 0.0,
            reused => reused as f64 / (reused as f64 + self.bytes_tokenized as f64),
        }
    }
}

/// Each call adds to exactly one of the first four.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub(crate) whole_hits: Counter,
    /// Calls that reused at least half of their bytes.
    pub(crate) major_hits: Counter,
    pub(crate) minor_hits: Counter,
    pub(crate) misses: Counter,
    pub(crate) bytes_reused: Counter,
    pub(crate) bytes_tokenized: Counter,
    pub(crate) verified: Counter,
    pub(crate) mismatches: Counter,
}

impl Counters {
    /// Counts a call. Without `l0` none is a whole hit, not even a count that stopped early.
    #[inline]
    pub(crate) fn record(&self, call: &Progress, l0: bool) {
        let calls = if !call.reused {
            &self.misses
        } else if !call.tokenized && l0 {
            &self.whole_hits
        } else if call.bytes_reused >= call.bytes_tokenized {
            &self.major_hits
        } else {
            &self.minor_hits
        };
        calls.increment();
        if call.reused {
            self.bytes_reused.add(call.bytes_reused as u64);
        }
        if call.tokenized {
            self.bytes_tokenized.add(call.bytes_tokenized as u64);
        }
    }
}

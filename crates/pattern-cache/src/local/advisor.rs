//! Decides whether the result cache pays for one pattern on one thread.
//!
//! It pays if a search costs more than a lookup, and enough inputs repeat to cover the misses. The
//! first is learned by timing a few searches. The second is learned from a fixed eighth of the
//! inputs, chosen by hash, which go through the cache even while the rest do not. A wrong decision
//! costs time, and never changes an answer.

/// What a lookup costs, with the clock reads that time a search, and a margin for contention.
const LOOKUP_NANOS: i32 = 250;
/// How many bytes of input a lookup hashes and compares in a nanosecond.
const LOOKUP_BYTES_PER_NANO: usize = 8;
/// What a miss costs: the lookup, the timing, storing the result and evicting it later.
const MISS_NANOS: i32 = 600;
/// From this gain, misses are too cheap beside the search to be worth avoiding.
const SURE_GAIN: i32 = 16 * MISS_NANOS;
/// Longer samples count as this, so that one preempted search is soon forgotten.
const MAX_GAIN: i32 = 4 * SURE_GAIN;
/// The most untimed searches between two timed ones. Prime, so as not to keep step with a loop.
const MAX_GAP: u16 = 251;
/// Hits pay for repeating a search to time it at this rate.
const AUDIT_NANOS_PER_HIT: u64 = 4;
const MIN_AUDIT_GAP: i32 = 16;
/// The lookups of sampled inputs that make one verdict.
const WINDOW: u8 = 16;
/// After this many inputs in a row outside the sample, the verdict on repeats lapses.
const MAX_UNSAMPLED: u8 = u8::MAX;

#[derive(Default)]
pub(super) struct Advisor {
    /// Searches that may still run with no lookup and no timing.
    direct: u16,
    gap: u16,
    /// A moving average of what a hit saves. `None` before the first search.
    gain: Option<i32>,
    /// Hits since the last audit, less those that went to pay for it.
    audit_credit: i32,
    lookups: u8,
    hits: u8,
    unsampled: u8,
    /// Whether inputs repeat too rarely, so that only the sample uses the cache.
    sample_only: bool,
}

fn is_sampled(hash: u64) -> bool {
    (hash >> 40) & 7 == 0
}

impl Advisor {
    /// Whether this search just runs.
    #[inline]
    pub(super) fn take_direct(&mut self) -> bool {
        let Some(left) = self.direct.checked_sub(1) else { return false };
        self.direct = left;
        true
    }

    /// There is no result cache to ask about.
    pub(super) fn rest(&mut self) {
        self.direct = u16::MAX;
    }

    /// Whether a search costs more than a lookup, or may.
    #[inline]
    pub(super) fn is_slow(&self) -> bool {
        self.gain.is_none_or(|gain| gain > 0)
    }

    /// Whether the input with this hash goes through the cache, for a slow pattern.
    #[inline]
    pub(super) fn admits(&mut self, hash: u64) -> bool {
        if !self.sample_only {
            return true;
        }
        self.unsampled = if is_sampled(hash) { 0 } else { self.unsampled + 1 };
        if self.unsampled == MAX_UNSAMPLED {
            (self.sample_only, self.unsampled) = (false, 0);
        }
        self.unsampled == 0
    }

    #[inline]
    pub(super) fn looked_up(&mut self, hash: u64, hit: bool) {
        if !is_sampled(hash) {
            return;
        }
        self.lookups += 1;
        self.hits += u8::from(hit);
        if self.lookups == WINDOW {
            let (gain, hits) = (self.gain.unwrap_or(0), i32::from(self.hits));
            let misses = i32::from(WINDOW) - hits;
            self.sample_only = gain < SURE_GAIN && hits * gain < misses * MISS_NANOS;
            (self.lookups, self.hits) = (0, 0);
        }
    }

    /// Whether to search in spite of a hit. A pattern's first searches are slow while its scratch
    /// warms up, and without this nothing would show that it has become quick.
    #[inline]
    pub(super) fn audit_is_due(&mut self) -> bool {
        self.audit_credit = self.audit_credit.saturating_add(1);
        self.audit_credit >= MIN_AUDIT_GAP
    }

    /// Records a timed search of `len` bytes.
    pub(super) fn searched(&mut self, nanos: u64, len: usize) {
        let lookup = (len / LOOKUP_BYTES_PER_NANO) as i64 + i64::from(LOOKUP_NANOS);
        let sample = i64::try_from(nanos).unwrap_or(i64::MAX) - lookup;
        let sample = sample.clamp((-MAX_GAIN).into(), MAX_GAIN.into()) as i32;
        self.gain = Some(self.gain.map_or(sample, |gain| gain + (sample - gain) / 4));
        if !self.is_slow() {
            self.gap = (2 * self.gap + 1).min(MAX_GAP);
            self.direct = self.gap;
            self.audit_credit = 0;
        }
    }

    /// Records that the timed search was an audit, which later hits must pay for.
    pub(super) fn audited(&mut self, nanos: u64) {
        self.audit_credit = -((nanos / AUDIT_NANOS_PER_HIT).min(1 << 20) as i32);
    }
}

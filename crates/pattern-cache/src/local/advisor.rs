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
/// Longer samples count as this, so that the searches that warm the scratch are soon forgotten.
const MAX_GAIN: i32 = 4 * SURE_GAIN;
/// The most untimed searches between two timed ones. Prime, so as not to keep step with a loop.
const MAX_GAP: u16 = 251;
/// For this many samples the average moves fast, to forget the cold start. Then it moves slowly,
/// so that a pattern which is slow on only some inputs keeps one verdict.
const WARM_UP_SAMPLES: u8 = 24;
/// The quick samples that it takes to forget one slow one.
const DOUBT_PER_SAMPLE: u8 = 32;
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
    /// A moving average of what a hit saves. `None` before the second search.
    gain: Option<i32>,
    samples: u8,
    /// Hits since the last audit, less those that went to pay for it.
    audit_credit: i32,
    /// Raised by slow samples of a quick pattern, and worn down by quick ones.
    doubt: u8,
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

    /// Whether a search with warm scratch has been timed, and cost more than a lookup.
    pub(super) fn is_known_slow(&self) -> bool {
        self.gain.is_some_and(|gain| gain > 0)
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
        self.samples = self.samples.saturating_add(1);
        // A first search builds the scratch, and is slow whatever the pattern.
        if self.samples == 1 {
            return;
        }
        let memory = if self.samples <= WARM_UP_SAMPLES { 4 } else { 16 };
        let gain = self.gain.map_or(sample, |gain| gain + (sample - gain) / memory);
        // A quick pattern seems slow when its thread is preempted, so it takes three such samples
        // close together to change the verdict. Until that is settled, every search is timed.
        if gain > 0 && !self.is_slow() && self.doubt <= DOUBT_PER_SAMPLE {
            self.doubt += DOUBT_PER_SAMPLE;
            return;
        }
        self.gain = Some(gain);
        self.doubt = if self.is_slow() { 0 } else { self.doubt.saturating_sub(1) };
        if !self.is_slow() && self.doubt == 0 {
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

#[cfg(all(test, not(loom)))]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// Drives an advisor as a request does, with made-up search times.
    #[derive(Default)]
    struct Simulation {
        advisor: Advisor,
        cached: HashSet<u64>,
    }

    impl Simulation {
        /// Returns the number of lookups and of searches.
        fn run(&mut self, nanos: u64, inputs: impl Iterator<Item = u64>) -> (usize, usize) {
            let (advisor, mut lookups, mut searches) = (&mut self.advisor, 0, 0);
            for hash in inputs.map(|input| fastrand::Rng::with_seed(input).u64(..)) {
                let mut is_audit = false;
                if advisor.take_direct() || (advisor.is_slow() && !advisor.admits(hash)) {
                    searches += 1;
                    continue;
                }
                if advisor.is_slow() {
                    lookups += 1;
                    let hit = self.cached.contains(&hash);
                    advisor.looked_up(hash, hit);
                    is_audit = hit && advisor.audit_is_due();
                    if hit && !is_audit {
                        continue;
                    }
                }
                searches += 1;
                advisor.searched(nanos, 100);
                if is_audit {
                    advisor.audited(nanos);
                } else if advisor.is_known_slow() {
                    self.cached.insert(hash);
                }
            }
            (lookups, searches)
        }
    }

    fn cycling(calls: u64) -> impl Iterator<Item = u64> {
        (0..calls).map(|call| call % 1000)
    }

    #[test]
    fn a_quick_pattern_stops_using_the_cache_though_its_first_search_was_slow() {
        let mut simulation = Simulation::default();
        simulation.run(5_000_000, 0..1);
        simulation.run(80, std::iter::repeat_n(0, 1000));
        assert_eq!(simulation.run(80, cycling(10_000)), (0, 10_000));
    }

    #[test]
    fn a_pattern_that_turns_slow_starts_using_the_cache_and_is_seldom_audited() {
        let mut simulation = Simulation::default();
        simulation.run(80, cycling(10_000));
        simulation.run(300_000, cycling(2000));
        let (lookups, searches) = simulation.run(300_000, cycling(100_000));
        assert!(lookups == 100_000 && searches <= 2, "{lookups} lookups, {searches} searches");
    }

    #[test]
    fn one_preempted_search_does_not_make_a_quick_pattern_use_the_cache() {
        let mut simulation = Simulation::default();
        for _ in 0..5 {
            simulation.run(80, cycling(1000));
            simulation.advisor.searched(5_000_000, 100);
        }
        assert!(simulation.cached.is_empty());
    }

    #[test]
    fn a_middling_pattern_uses_the_cache_only_while_inputs_repeat() {
        let mut simulation = Simulation::default();
        let (lookups, _) = simulation.run(1000, 1000..101_000);
        assert!(lookups < 14_000, "{lookups} lookups of new inputs");
        simulation.run(1000, cycling(3000));
        let (_, searches) = simulation.run(1000, cycling(10_000));
        assert!(searches < 100, "{searches} searches of repeated inputs");
    }

    #[test]
    fn one_repeated_input_is_cached_even_if_it_is_outside_the_sample() {
        for input in 0..20 {
            let mut simulation = Simulation::default();
            simulation.run(1000, 1000..5000);
            simulation.run(1000, std::iter::repeat_n(input, 300));
            assert!(simulation.run(1000, std::iter::repeat_n(input, 1000)).1 < 10);
        }
    }

    #[test]
    fn a_long_input_raises_the_cost_of_a_lookup() {
        let is_slow = |len| {
            let mut advisor = Advisor::default();
            (0..2).for_each(|_| advisor.searched(1000, len));
            advisor.is_slow()
        };
        assert!(is_slow(100) && !is_slow(10_000));
    }
}

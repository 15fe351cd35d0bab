//! What is known of keys that are not cached: ghosts, and a sketch of how often each was wanted.
//!
//! A key's ghosts and counters share one cache line. Each line's ghosts are a tiny FIFO, so together
//! they hold about the last four capacities of evictions. A false match only misplaces an entry.

use alloc::boxed::Box;
use alloc::vec;

use super::split::{Age, Ghost, Region};
use crate::hash::ShortHash;
use crate::simd::{position, prefetch};

const ENTRIES_PER_LINE: usize = 3;
const LEAST_ENTRIES: usize = 16;
const GHOSTS: usize = 12;
/// Counters are halved after this many increments per cached entry.
const PERIOD_PER_ENTRY: u32 = 24;
const COUNTER_MAX: u64 = 15;
/// A region's time advances this often while it evicts as many entries as the shard holds.
const STEPS_PER_TURNOVER: u64 = 20;
const TIME_MASK: u8 = 0x7f;

/// For each counter of a word, a count of one and a full count.
const NIBBLES: [(u64, u64); 16] = {
    let (mut nibbles, mut at) = ([(0, 0); 16], 0);
    while at < 16 {
        nibbles[at] = (1 << (4 * at), COUNTER_MAX << (4 * at));
        at += 1;
    }
    nibbles
};

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Line {
    /// Zero is an empty way.
    fingerprints: [u16; GHOSTS],
    /// A region bit above a time.
    stamps: [u8; GHOSTS],
    oldest: u8,
    /// A count-min sketch of 4-bit counters, in which a key has one in each word.
    counters: [u64; 3],
}

pub(super) struct History {
    lines: Box<[Line]>,
    /// By region, in steps, with 24 bits of fraction.
    times: [u32; 2],
    step: u32,
    until_halving: u32,
    /// What it was made for.
    entries: u32,
}

impl History {
    pub(super) fn new(entries: usize) -> Self {
        let entries = entries.max(LEAST_ENTRIES);
        let lines = vec![Line::default(); entries.div_ceil(ENTRIES_PER_LINE)].into();
        let step = ((STEPS_PER_TURNOVER << 24) / entries as u64).max(1) as u32;
        let mut history =
            Self { lines, times: [0; 2], step, until_halving: 0, entries: entries as u32 };
        history.until_halving = history.period();
        history
    }

    /// Whether it was made for between half and twice as many entries.
    #[inline(always)]
    pub(super) fn suits(&self, entries: usize) -> bool {
        let (entries, own) = (entries.max(LEAST_ENTRIES), self.entries as usize);
        entries <= 2 * own && own <= 2 * entries
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: ShortHash) {
        prefetch(self.lines.as_ptr().wrapping_add(hash.index(self.lines.len())));
    }

    #[inline(always)]
    pub(super) fn bury(&mut self, hash: ShortHash, region: Region) {
        let time = &mut self.times[region as usize];
        *time = time.wrapping_add(self.step);
        let stamp = (region as u8) << 7 | (*time >> 24) as u8 & TIME_MASK;
        let line = self.line(hash);
        let way = usize::from(line.oldest).min(GHOSTS - 1);
        (line.fingerprints[way], line.stamps[way]) = (fingerprint(hash), stamp);
        line.oldest = if way == GHOSTS - 1 { 0 } else { way as u8 + 1 };
    }

    /// Counts a miss. Returns the key's ghost if it has one, and then also its count.
    #[inline(always)]
    pub(super) fn miss(&mut self, hash: ShortHash) -> Option<(Ghost, u64)> {
        self.increment(hash);
        Some((self.exhume(hash)?, self.estimate(hash)))
    }

    #[inline(always)]
    fn exhume(&mut self, hash: ShortHash) -> Option<Ghost> {
        let line = self.line(hash);
        let way = position(&line.fingerprints, fingerprint(hash))?;
        line.fingerprints[way] = 0;
        let stamp = line.stamps[way];
        let region = if stamp >> 7 == 0 { Region::Fifo } else { Region::Clock };
        let steps = ((self.times[region as usize] >> 24) as u8).wrapping_sub(stamp) & TIME_MASK;
        let age = match u64::from(steps) {
            steps if steps <= STEPS_PER_TURNOVER / 10 => Age::Recent,
            steps if steps < STEPS_PER_TURNOVER => Age::Middling,
            _ => Age::Old,
        };
        Some(Ghost { region, age })
    }

    #[inline]
    pub(super) fn estimate(&mut self, hash: ShortHash) -> u64 {
        let counters = self.line(hash).counters.iter().zip(nibbles(hash));
        counters.fold(COUNTER_MAX, |least, (word, at)| least.min((word >> (4 * at)) & COUNTER_MAX))
    }

    #[inline(always)]
    pub(super) fn increment(&mut self, hash: ShortHash) {
        for (word, nibble) in self.line(hash).counters.iter_mut().zip(nibbles(hash)) {
            let (one, full) = NIBBLES[nibble];
            *word += if *word & full == full { 0 } else { one };
        }
        self.until_halving -= 1;
        if self.until_halving == 0 {
            self.halve();
        }
    }

    #[cold]
    fn halve(&mut self) {
        self.until_halving = self.period() / 2;
        for word in self.lines.iter_mut().flat_map(|line| &mut line.counters) {
            *word = (*word >> 1) & 0x7777_7777_7777_7777;
        }
    }

    fn period(&self) -> u32 {
        self.entries.saturating_mul(PERIOD_PER_ENTRY)
    }

    #[inline(always)]
    fn line(&mut self, hash: ShortHash) -> &mut Line {
        &mut self.lines[hash.index(self.lines.len())]
    }
}

#[inline(always)]
fn fingerprint(hash: ShortHash) -> u16 {
    (hash.0 as u16).max(1)
}

/// Where the key's counter lies in each word.
#[inline(always)]
fn nibbles(hash: ShortHash) -> [usize; 3] {
    let bits = hash.0 as usize;
    [bits & 15, bits >> 4 & 15, bits >> 8 & 15]
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;
    use crate::hash::KeyHash;

    fn hash(key: u64) -> ShortHash {
        KeyHash::mix(key).short()
    }

    #[test]
    fn a_ghost_knows_its_region_and_whether_it_just_left() {
        let mut history = History::new(1000);
        history.bury(hash(5000), Region::Clock);
        (1..=500).for_each(|key| history.bury(hash(key), Region::Fifo));

        let ghost = |region, age| Some(Ghost { region, age });
        assert_eq!(history.exhume(hash(300)), ghost(Region::Fifo, Age::Middling));
        assert_eq!(history.exhume(hash(450)), ghost(Region::Fifo, Age::Recent));
        assert_eq!(history.exhume(hash(5000)), ghost(Region::Clock, Age::Recent));
        assert_eq!(history.exhume(hash(5000)), None);
    }

    #[test]
    fn about_four_capacities_of_evictions_are_remembered() {
        let mut history = History::new(1000);
        (0..20_000).for_each(|key| history.bury(hash(key), Region::Fifo));
        let known = (0..20_000).filter(|&key| history.exhume(hash(key)).is_some());
        let known: Vec<u64> = known.collect();
        assert!((3900..=4100).contains(&known.len()), "{}", known.len());
        assert!(known[known.len() / 20] > 12_000);
    }

    #[test]
    fn counts_saturate_and_then_fade() {
        let mut history = History::new(99);
        for count in 1..=20 {
            history.increment(hash(1));
            assert_eq!(history.estimate(hash(1)), count.min(15));
        }
        assert_eq!(history.estimate(hash(2)), 0);
        (20..99 * PERIOD_PER_ENTRY).for_each(|_| history.increment(hash(2)));
        assert_eq!(history.estimate(hash(1)), 7);
    }
}

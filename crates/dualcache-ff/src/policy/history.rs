//! What is known of keys that are not cached: ghost entries, and a TinyLFU frequency sketch.
//!
//! A key's ghosts and counters share one cache line. Each line's ghosts are a tiny ring, so together
//! they hold about the last four capacities of evictions. A false match only misplaces an entry.

use alloc::boxed::Box;
use alloc::vec;

use super::split::{Age, Ghost, Region};
use crate::entry::hash::ShortHash;
use crate::entry::simd::{position, prefetch};

const ENTRIES_PER_LINE: usize = 3;
const LEAST_ENTRIES: usize = 16;
const GHOSTS: usize = 12;
/// Counters are halved after this many increments per cached entry.
const PERIOD_PER_ENTRY: u32 = 16;
const COUNTER_MAX: u64 = 15;
/// A region's time advances this often while as many entries leave it as the shard holds.
const STEPS_PER_TURNOVER: u64 = 20;
const TIME_MASK: u8 = 0x7f;
/// More steps than an entry spends in the small queue.
const PAST: usize = 32;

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

impl Line {
    #[inline]
    fn estimate(&self, hash: ShortHash) -> u64 {
        let counts = self.counters.iter().zip(shifts(hash)).map(|(word, shift)| word >> shift);
        1 + counts.fold(COUNTER_MAX, |least, count| least.min(count & COUNTER_MAX))
    }

    #[inline]
    fn increment(&mut self, hash: ShortHash) {
        for (word, shift) in self.counters.iter_mut().zip(shifts(hash)) {
            *word += u64::from((*word >> shift) & COUNTER_MAX != COUNTER_MAX) << shift;
        }
    }
}

pub(super) struct History {
    lines: Box<[Line]>,
    /// In steps, with 24 bits of fraction.
    small_time: u32,
    main_time: u32,
    step: u32,
    until_halving: u32,
    /// What it was made for.
    entries: u32,
    /// The main queue's time at each of the small one's latest steps.
    main_steps: [u8; PAST],
}

impl History {
    pub(super) fn new(entries: usize) -> Self {
        let entries = entries.max(LEAST_ENTRIES);
        let lines = vec![Line::default(); entries.div_ceil(ENTRIES_PER_LINE)].into();
        let step = ((STEPS_PER_TURNOVER << 24) / entries as u64).max(1) as u32;
        let mut history = Self {
            lines,
            small_time: 0,
            main_time: 0,
            main_steps: [0; PAST],
            step,
            until_halving: 0,
            entries: entries as u32,
        };
        history.until_halving = history.period();
        history
    }

    /// Whether it was made for between half and twice as many entries.
    #[inline]
    pub(super) fn suits(&self, entries: usize) -> bool {
        let entries = entries.max(LEAST_ENTRIES);
        let own = self.entries as usize;
        entries <= 2 * own && own <= 2 * entries
    }

    /// Whether it was made for many times as many entries.
    pub(super) fn dwarfs(&self, entries: usize) -> bool {
        self.entries as usize / 8 > entries.max(LEAST_ENTRIES)
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: ShortHash) {
        prefetch(self.lines.as_ptr().wrapping_add(hash.index(self.lines.len())));
    }

    #[inline]
    pub(super) fn add_ghost(&mut self, hash: ShortHash, region: Region) {
        if region == Region::Main {
            self.main_time = self.main_time.wrapping_add(self.step);
        }
        let stamp = match region {
            Region::Small => steps(self.small_time) & TIME_MASK,
            Region::Main => steps(self.main_time) | !TIME_MASK,
        };
        let line = self.line(hash);
        let way = usize::from(line.oldest).min(GHOSTS - 1);
        line.fingerprints[way] = fingerprint(hash);
        line.stamps[way] = stamp;
        line.oldest = if way == GHOSTS - 1 { 0 } else { way as u8 + 1 };
    }

    /// Counts the miss of an entry that leaves the small queue with `behind` entries after it. If the key
    /// has a ghost, removes and returns it, as it was at that miss, and the key's count.
    #[inline(always)]
    pub(super) fn miss(&mut self, hash: ShortHash, behind: usize) -> Option<(Ghost, u64)> {
        self.small_time = self.small_time.wrapping_add(self.step);
        self.main_steps[usize::from(steps(self.small_time)) % PAST] = steps(self.main_time);
        self.age();
        let line = self.line(hash);
        // A ghost stands for a key's first miss, so the many keys that have only one cost no counter.
        let way = position(&line.fingerprints, fingerprint(hash))?;
        line.fingerprints[way] = 0;
        line.increment(hash);
        let stamp = line.stamps[way];
        let count = line.estimate(hash);
        let then = steps(self.small_time.wrapping_sub(self.step.wrapping_mul(behind as u32)));
        let (region, then) = match stamp & !TIME_MASK {
            0 => (Region::Small, then),
            _ => (Region::Main, self.main_steps[usize::from(then) % PAST]),
        };
        // The small queue has changed its length since, so a ghost may seem a step younger than new.
        let age = match u64::from(then.wrapping_sub(stamp).wrapping_add(1) & TIME_MASK) {
            steps if steps <= STEPS_PER_TURNOVER / 10 => Age::Recent,
            steps if steps <= STEPS_PER_TURNOVER => Age::Middling,
            _ => Age::Old,
        };
        Some((Ghost { region, age }, count))
    }

    #[inline]
    pub(super) fn estimate(&self, hash: ShortHash) -> u64 {
        self.lines[hash.index(self.lines.len())].estimate(hash)
    }

    #[inline]
    pub(super) fn increment(&mut self, hash: ShortHash) {
        self.line(hash).increment(hash);
        self.age();
    }

    #[inline]
    fn age(&mut self) {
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

    #[inline]
    fn line(&mut self, hash: ShortHash) -> &mut Line {
        &mut self.lines[hash.index(self.lines.len())]
    }
}

#[inline]
fn steps(time: u32) -> u8 {
    (time >> 24) as u8
}

#[inline]
fn fingerprint(hash: ShortHash) -> u16 {
    (hash.0 as u16).max(1)
}

/// Where the key's counter lies in each word.
#[inline]
fn shifts(hash: ShortHash) -> [u32; 3] {
    [hash.0 << 2 & 60, hash.0 >> 2 & 60, hash.0 >> 6 & 60]
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;
    use crate::entry::hash::KeyHash;

    fn hash(key: u64) -> ShortHash {
        KeyHash::mix(key).short()
    }

    #[test]
    fn a_ghost_knows_its_region_and_whether_it_just_left() {
        let mut history = History::new(1000);
        history.add_ghost(hash(5000), Region::Main);
        for key in 1..=500 {
            history.miss(hash(key), 0);
            history.add_ghost(hash(key), Region::Small);
        }

        let ghost = |region, age| Some(Ghost { region, age });
        let mut take_ghost = |key, behind| history.miss(hash(key), behind).map(|(ghost, _)| ghost);
        assert_eq!(take_ghost(300, 0), ghost(Region::Small, Age::Middling));
        assert_eq!(take_ghost(200, 280), ghost(Region::Small, Age::Recent));
        assert_eq!(take_ghost(470, 0), ghost(Region::Small, Age::Recent));
        assert_eq!(take_ghost(5000, 0), ghost(Region::Main, Age::Recent));
        assert_eq!(take_ghost(5000, 0), None);
    }

    #[test]
    fn about_four_capacities_of_evictions_are_remembered() {
        let mut history = History::new(1000);
        (0..20_000).for_each(|key| history.add_ghost(hash(key), Region::Small));
        let known = (0..20_000).filter(|&key| history.miss(hash(key), 0).is_some());
        let known: Vec<u64> = known.collect();
        assert!((3900..=4100).contains(&known.len()), "{}", known.len());
        assert!(known[known.len() / 20] > 12_000);
    }

    #[test]
    fn counts_saturate_and_then_fade() {
        let mut history = History::new(99);
        for count in 1..=20 {
            history.increment(hash(1));
            assert_eq!(history.estimate(hash(1)), 1 + count.min(15));
        }
        assert_eq!(history.estimate(hash(2)), 1);
        (20..99 * PERIOD_PER_ENTRY).for_each(|_| history.increment(hash(2)));
        assert_eq!(history.estimate(hash(1)), 8);
    }
}

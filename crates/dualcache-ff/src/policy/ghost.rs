//! The ghost set: fingerprints of recently evicted keys.
//!
//! Each bucket is a tiny FIFO, so together they hold about the last `GHOSTS_PER_ENTRY × entries`
//! evictions. A false match only misplaces an entry; it never affects an answer.

use alloc::vec;
use alloc::vec::Vec;

use super::Region;
use crate::hash::KeyHash;
use crate::sync::prefetch;

const GHOSTS_PER_ENTRY: usize = 4;
const WAYS: usize = 8;

// A ghost is a fingerprint above a region bit above a time. Zero is an empty way.
const TIME_BITS: u32 = 12;
const TIME_MASK: u32 = (1 << TIME_BITS) - 1;
const FINGERPRINT_SHIFT: u32 = TIME_BITS + 1;

/// A region's time advances about this often while it evicts as many entries as the cache holds.
const STEPS_PER_TURNOVER: usize = 128;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Bucket([u32; WAYS]);

/// What is remembered of an evicted key.
#[derive(Debug, PartialEq)]
pub(super) struct Ghost {
    pub(super) region: Region,
    pub(super) age: Age,
}

/// How many entries the ghost's region has evicted since, against the number that the cache holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Age {
    /// Under a tenth, so a slightly larger region would have kept it.
    Recent,
    /// Fewer, so a much larger region might have.
    Middling,
    Old,
}

pub(super) struct GhostSet {
    buckets: Vec<Bucket>,
    /// By region.
    evictions: [u64; 2],
    /// A step of time is `1 << step_shift` evictions.
    step_shift: u32,
    recent_steps: u32,
}

impl GhostSet {
    pub(super) fn new(entries: usize) -> Self {
        let step_shift = (entries / STEPS_PER_TURNOVER).max(1).ilog2();
        Self {
            buckets: vec![Bucket::default(); entries * GHOSTS_PER_ENTRY / WAYS + 1],
            evictions: [0; 2],
            step_shift,
            recent_steps: ((entries / 10) >> step_shift).max(1) as u32,
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, hash: KeyHash, region: Region) {
        self.evictions[region as usize] += 1;
        let ghost = (fingerprint(hash) << FINGERPRINT_SHIFT)
            | ((region as u32) << TIME_BITS)
            | self.time(region);
        let ways = self.ways(hash);
        ways.copy_within(..WAYS - 1, 1);
        ways[0] = ghost;
    }

    /// Removes and returns the key's ghost.
    #[inline]
    pub(super) fn take(&mut self, hash: KeyHash) -> Option<Ghost> {
        let ways = self.ways(hash);
        let wanted = fingerprint(hash);
        let way = ways.iter().position(|g| g >> FINGERPRINT_SHIFT == wanted)?;
        let ghost = ways[way];
        ways.copy_within(way + 1.., way);
        ways[WAYS - 1] = 0;

        let region = match (ghost >> TIME_BITS) & 1 {
            0 => Region::Probation,
            _ => Region::Clock,
        };
        let age = match self.time(region).wrapping_sub(ghost) & TIME_MASK {
            steps if steps < self.recent_steps => Age::Recent,
            steps if steps < self.recent_steps * 10 => Age::Middling,
            _ => Age::Old,
        };
        Some(Ghost { region, age })
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash) {
        prefetch(&self.buckets[hash.index(self.buckets.len())]);
    }

    #[inline]
    fn ways(&mut self, hash: KeyHash) -> &mut [u32; WAYS] {
        let index = hash.index(self.buckets.len());
        &mut self.buckets[index].0
    }

    #[inline]
    fn time(&self, region: Region) -> u32 {
        (self.evictions[region as usize] >> self.step_shift) as u32 & TIME_MASK
    }
}

fn fingerprint(hash: KeyHash) -> u32 {
    (hash.bits() & (u32::MAX >> FINGERPRINT_SHIFT)).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ghost_knows_its_region_and_whether_it_just_left() {
        let mut set = GhostSet::new(1000);
        set.insert(KeyHash::mix(5000), Region::Clock);
        (1..=500).for_each(|key| set.insert(KeyHash::mix(key), Region::Probation));

        let ghost = |region, age| Some(Ghost { region, age });
        assert_eq!(set.take(KeyHash::mix(300)), ghost(Region::Probation, Age::Middling));
        assert_eq!(set.take(KeyHash::mix(450)), ghost(Region::Probation, Age::Recent));
        assert_eq!(set.take(KeyHash::mix(5000)), ghost(Region::Clock, Age::Recent));
        assert_eq!(set.take(KeyHash::mix(5000)), None);
    }

    #[test]
    fn about_four_capacities_of_evictions_are_remembered() {
        let mut set = GhostSet::new(1000);
        (0..20_000).for_each(|key| set.insert(KeyHash::mix(key), Region::Probation));
        let known = (0..20_000).filter(|&key| set.take(KeyHash::mix(key)).is_some());
        let known: Vec<u64> = known.collect();
        assert!((3900..=4100).contains(&known.len()), "{}", known.len());
        assert!(known[known.len() / 20] > 12_000);
    }
}

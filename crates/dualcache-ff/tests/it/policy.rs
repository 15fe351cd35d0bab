//! What is evicted, on one thread and with a fixed hash.

use std::hash::{BuildHasherDefault, Hasher};

use dualcache_ff::{DefaultHashBuilder, DualCacheFF};

use crate::support::*;

fn cache(capacity: usize) -> DualCacheFF<u64, ()> {
    unpolled(builder(capacity).threads(2).hasher(DefaultHashBuilder::with_seed(1)))
}

fn hit_ratio(cache: &DualCacheFF<u64, ()>, keys: impl ExactSizeIterator<Item = u64>) -> f64 {
    let requests = keys.len() as f64;
    let hits = keys.filter(|&key| cache.get(&key).ok_or_else(|| cache.insert(key, ())).is_ok());
    hits.count() as f64 / requests
}

#[test]
fn a_loop_larger_than_the_cache_hits_nearly_as_often_as_it_can() {
    for capacity in [300, 500, 700, 900] {
        let ratio = hit_ratio(&cache(capacity), (0..200_000_u32).map(|n| u64::from(n % 1000)));
        assert!(ratio > 0.87 * capacity as f64 / 1000.0, "capacity {capacity}: {ratio}");
    }
}

#[test]
fn a_loop_longer_than_the_ghosts_keeps_part_of_itself_cached() {
    let ratio = hit_ratio(&cache(100), (0..60_000_u32).map(|n| u64::from(n % 1000)));
    assert!(ratio > 0.07, "{ratio}");
}

#[test]
fn a_new_working_set_replaces_an_old_one() {
    let (cache, mut rng) = (cache(1000), fastrand::Rng::with_seed(5));
    for phase in 0..4 {
        let mut run = || hit_ratio(&cache, (0..10_000).map(|_| phase * 1000 + rng.u64(..800)));
        let [_, settled] = [run(), run()];
        assert!(settled > 0.95, "phase {phase}: {settled}");
    }
}

#[test]
fn the_fifo_grows_when_keys_come_back_after_leaving_it() {
    let cache = cache(1000);
    hit_ratio(&cache, (0..10_000_u32).map(|n| u64::from(n % 950)));
    // Each key is asked for twice, 150 new keys apart.
    let ratio = hit_ratio(&cache, (20_000..100_000_u32).map(|n| u64::from(n / 2 - n % 2 * 150)));
    assert!(ratio > 0.45, "{ratio}");
}

#[test]
fn the_capacity_follows_keys_that_all_fall_in_one_shard() {
    /// Spreads the keys below a million, and leaves the top bits of the others' mixed hashes zero.
    #[derive(Default)]
    struct Skewed(u64);

    impl Hasher for Skewed {
        fn write(&mut self, bytes: &[u8]) {
            self.0 = u64::from_ne_bytes(bytes.try_into().unwrap());
        }

        fn finish(&self) -> u64 {
            const UNMIX: u64 = 0xf1de_83e1_9937_733d;
            let low = self.0.wrapping_mul(0xd6e8_feb8_6659_fd93) >> 6;
            if self.0 < 1_000_000 { self.0 } else { low.wrapping_mul(UNMIX) }
        }
    }

    let cache = unpolled(builder(2000).threads(2).hasher(BuildHasherDefault::<Skewed>::default()));
    (0..2000_u64).for_each(|key| cache.insert(key, ()));
    let skewed = || 1_000_000..1_001_800_u64;
    (0..30).flat_map(|_| skewed()).for_each(|key| cache.get_or_insert_with(key, || ()));
    let kept = skewed().filter(|key| cache.contains_key(key)).count();
    assert!(kept > 1600, "{kept}");
}

#[test]
fn a_few_heavy_entries_in_use_outlast_a_stream_of_others() {
    let cache = unpolled(builder(20_000).threads(2).weigher(|_, _| 1000));
    let mut misses = 0;
    for key in 100..2100 {
        (0..5).for_each(|hot| cache.get_or_insert_with(hot, || misses += 1));
        cache.insert(key, ());
    }
    assert!(misses < 100, "{misses}");
}

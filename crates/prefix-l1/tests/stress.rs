//! Threads that share prefixes and passages while entries are evicted and cleared under them.

#![cfg(not(loom))]

mod common;

use std::sync::Barrier;
use std::thread;

use common::{ATOMS, Collage, Family, KEY_MODES, Words, check, prose};
use test_support::watchdog;

const THREADS: u64 = 6;

#[test]
fn ids_stay_right_under_eviction_and_clearing() {
    const CALLS: u64 = 3000;
    for (key_mode, granularity) in KEY_MODES.into_iter().flat_map(|keys| [(keys, 2), (keys, 32)]) {
        let builder = Words::builder().max_bytes(20_000).shards(2);
        let cache = &builder.key_mode(key_mode).granularity(granularity).build().unwrap();
        let run = |thread: u64| {
            // Pairs of threads send the same texts, and all start them alike.
            let mut family = Family::new(thread / 2);
            let mut collage = Collage::new(thread / 2, &ATOMS, 60);
            for call in 1..=CALLS {
                match call % 2 {
                    0 => check(cache, &(prose(call % 3, 100) + &family.next(&ATOMS, 40))),
                    _ => check(cache, &collage.next()),
                }
                assert!(cache.stats().heap_bytes <= 20_000);
                if thread == 0 && call % 200 == 0 {
                    cache.clear();
                }
            }
        };
        watchdog(|| thread::scope(|s| (0..THREADS).for_each(|t| _ = s.spawn(move || run(t)))));
        let stats = cache.stats();
        assert_eq!(stats.l0_hits + stats.l1_hits + stats.l1_misses, THREADS * CALLS);
        assert!(stats.l0_hits > 0 && stats.l1_hits > 0 && stats.evictions > 0);
        cache.clear();
        assert_eq!(cache.stats().heap_bytes, 0);
    }
}

#[test]
fn text_that_many_threads_miss_at_once_is_stored_once() {
    let cache = Words::builder().build().unwrap();
    let together = Barrier::new(THREADS as usize);
    let run = || {
        for seed in 0..100 {
            let text = prose(seed, 8000);
            together.wait();
            check(&cache, &text);
        }
    };
    watchdog(|| thread::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(run))));
    assert_eq!(cache.len(), 100);
}

//! The cache's count of its heap, against the allocator's.

#![cfg(not(loom))]

mod common;

use common::{KEY_MODES, Words, check, prose};
use prefix_l1::PrefixCache;
use test_support::Heap;

#[global_allocator]
static HEAP: Heap = Heap::new();

/// What the test harness may allocate once it has started the test.
const NOISE_BYTES: usize = 2048;

/// One test, because the harness allocates whenever another ends.
#[test]
fn heap_is_small_bounded_and_reported_truly() {
    whole_text_hit_into_a_buffer_or_a_count_allocates_nothing();
    eight_kilobyte_prompt_fits_its_budget_and_is_reported_truly();
    heap_stays_within_max_bytes_as_the_texts_change();
}

/// The live heap once this thread has its counters in `cache`.
fn baseline(cache: &PrefixCache<Words>) -> usize {
    [500, 500, 600].iter().for_each(|&bytes| check(cache, &prose(0, bytes)));
    cache.clear();
    HEAP.live_bytes()
}

fn eight_kilobyte_prompt_fits_its_budget_and_is_reported_truly() {
    for (key_mode, budget) in KEY_MODES.into_iter().zip([21_000, 13_000]) {
        let cache = Words::builder().key_mode(key_mode).build().unwrap();
        let empty = baseline(&cache);
        (0..200).for_each(|n| check(&cache, &prose(n, 8192)));
        let held = HEAP.live_bytes() - empty;
        assert!(held / 200 <= budget, "{} bytes each", held / 200);
        assert!(held.abs_diff(cache.stats().heap_bytes as usize) < NOISE_BYTES);
        cache.clear();
        assert!(HEAP.live_bytes() < empty + NOISE_BYTES);
    }
}

fn heap_stays_within_max_bytes_as_the_texts_change() {
    const MAX_BYTES: usize = 2_000_000;
    for key_mode in KEY_MODES {
        let cache = Words::builder().max_bytes(MAX_BYTES).key_mode(key_mode).build().unwrap();
        let empty = baseline(&cache);
        // Shared bytes, own bytes, texts.
        for (shared, own, texts) in
            [(0, 12, 30_000), (0, 40_000, 100), (500, 60, 8000), (0, 900, 3000)]
        {
            for n in 1..=texts {
                check(&cache, &(prose(0, shared) + &prose(n + own as u64 * 100_000, own)));
                assert!(HEAP.live_bytes() <= empty + MAX_BYTES + NOISE_BYTES);
            }
            let (held, reported) = (HEAP.live_bytes() - empty, cache.stats().heap_bytes as usize);
            assert!(held.abs_diff(reported) < NOISE_BYTES, "{held} held, {reported} reported");
            assert!(held > MAX_BYTES * 8 / 10, "{held}");
        }
        for n in 0..2000 {
            check(&cache, &[n, n * 7 % 40, n * 11 % 41].map(|seed| prose(seed, 900)).concat());
            assert!(HEAP.live_bytes() <= empty + MAX_BYTES + NOISE_BYTES);
        }
        assert!(
            (HEAP.live_bytes() - empty).abs_diff(cache.stats().heap_bytes as usize) < NOISE_BYTES
        );
    }
}

fn whole_text_hit_into_a_buffer_or_a_count_allocates_nothing() {
    let (cache, text) = (PrefixCache::new(Words::default()), prose(1, 40_000));
    let mut ids = Vec::new();
    (0..2).for_each(|_| cache.encode_into(&text, true, &mut ids).unwrap());
    let before = HEAP.thread_allocations();
    cache.encode_into(&text, true, &mut ids).unwrap();
    assert_eq!(cache.count(&text), Ok(ids.len() - 2));
    assert_eq!(HEAP.thread_allocations(), before);
}

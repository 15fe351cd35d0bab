//! What stays when the cache is full.

use crate::common::{KEY_MODES, Words, check, prose};

#[test]
fn hot_prefix_survives_a_stream_of_texts_that_never_repeat() {
    for key_mode in KEY_MODES {
        let cache = Words::builder().max_bytes(100_000).key_mode(key_mode).build().unwrap();
        for n in 1..=500 {
            check(&cache, &(prose(0, 8000) + &prose(n, 200)));
            check(&cache, &prose(1000 + n, 4000));
        }
        let stats = cache.stats();
        assert_eq!(stats.l1_hits, 499);
        assert!(stats.evictions > 900);
        assert!((80_000..=100_000).contains(&stats.heap_bytes));
    }
}

#[test]
fn text_in_use_outlives_newer_texts_that_are_not() {
    let cache = Words::builder().max_bytes(50_000).build().unwrap();
    for n in 1..=100 {
        check(&cache, &prose(n, 1000));
        check(&cache, &prose(0, 1000));
    }
    assert_eq!(cache.stats().l0_hits, 99);
    check(&cache, &prose(100, 1000));
    assert_eq!(cache.stats().l0_hits, 100);
    check(&cache, &prose(1, 1000));
    assert_eq!(cache.stats().l0_hits, 100);
}

#[test]
fn long_text_loses_its_end_before_its_start() {
    let cache = Words::builder().max_bytes(200_000).build().unwrap();
    let text = prose(0, 45_000);
    check(&cache, &text);
    let mut fillers = (1..).map(|n| prose(n, 1000));
    while cache.stats().evictions == 0 {
        check(&cache, &fillers.next().unwrap());
    }
    check(&cache, &text);
    assert!((30_000..45_000).contains(&cache.stats().bytes_reused));
}

#[test]
fn index_of_many_small_entries_gives_way_to_large_ones() {
    let cache = Words::builder().max_bytes(400_000).build().unwrap();
    (0..10_000).for_each(|n| check(&cache, &format!("{n}")));
    (0..100).for_each(|n| check(&cache, &prose(n, 10_000)));
    let hits = cache.stats().l0_hits;
    (82..100).for_each(|n| check(&cache, &prose(n, 10_000)));
    assert_eq!(cache.stats().l0_hits, hits + 18);
}

#[test]
fn flood_of_unrelated_texts_stops_being_stored_until_texts_come_back() {
    let cache = Words::builder().max_bytes(200_000).build().unwrap();
    (0..3000).for_each(|n| check(&cache, &prose(n, 300)));
    let evictions = cache.stats().evictions;
    (3000..6000).for_each(|n| check(&cache, &prose(n, 300)));
    assert!(cache.stats().evictions < evictions + 200);

    (0..2).for_each(|_| check(&cache, &prose(9000, 5000)));
    assert_eq!(cache.stats().l0_hits, 1, "a much longer text is no part of the flood");

    // The first text to come back is stored then, and the next ones at first sight.
    (6000..6100).for_each(|n| (0..2).for_each(|_| check(&cache, &prose(n, 300))));
    assert!(cache.stats().l0_hits >= 90, "{:?}", cache.stats());

    cache.clear();
    assert_eq!(cache.stats().heap_bytes, 0);
}

#[test]
fn new_texts_are_stored_at_first_sight_while_some_come_back() {
    let cache = Words::builder().max_bytes(50_000).build().unwrap();
    for n in 0..6000 {
        check(&cache, &prose(n, 300));
        if n % 10 == 0 {
            check(&cache, &prose(n, 300));
        }
    }
    assert_eq!(cache.stats().l0_hits, 600);
}

#[test]
fn long_texts_with_no_cuts_leave_the_hot_entries() {
    for (hot, long_bytes) in [(30, 190_000), (30, 70_000), (70, 70_000)] {
        let cache = Words::builder().max_bytes(200_000).build().unwrap();
        let use_hot = || (0..hot).for_each(|n| check(&cache, &prose(n, 1000)));
        (0..2).for_each(|_| use_hot());
        for letter in ["a", "b", "c", "d"] {
            check(&cache, &letter.repeat(long_bytes));
            let hits = cache.stats().l0_hits;
            use_hot();
            assert_eq!(cache.stats().l0_hits, hits + hot, "{hot} beside {long_bytes} bytes");
        }
    }
}

#[test]
fn long_text_with_no_cuts_takes_the_place_of_entries_that_have_gone_cold() {
    let cache = Words::builder().max_bytes(200_000).build().unwrap();
    (0..2).for_each(|_| (0..70).for_each(|n| check(&cache, &prose(n, 1000))));
    let hits = cache.stats().l0_hits;
    (0..3).for_each(|_| check(&cache, &"a".repeat(70_000)));
    assert_eq!(cache.stats().l0_hits, hits + 1);
}

//! Settings, entry points and statistics.

use std::convert::Infallible;

use cache_metrics::{Capacity, Cause, Observe, Value};
use prefix_l1::{ConfigError, Mode, PrefixCache, Reason, Tokenizer};

use crate::common::{Words, check, expected, prose};

#[test]
fn settings_out_of_range_are_named() {
    let refused = [
        (Words::builder().granularity(0), ConfigError::ZeroGranularity, "granularity is 0"),
        (Words::builder().max_bytes(0), ConfigError::ZeroMaxBytes, "max_bytes is 0"),
        (Words::builder().shards(0), ConfigError::InvalidShards(0), "shards is 0"),
        (Words::builder().shards(12), ConfigError::InvalidShards(12), "shards is 12"),
        (Words::builder().verify_every(0), ConfigError::ZeroVerifyEvery, "verify_every is 0"),
    ];
    for (builder, error, message) in refused {
        assert!(error.to_string().starts_with(message));
        assert_eq!(builder.build().unwrap_err(), error);
    }
}

#[test]
fn extreme_settings_give_the_right_ids() {
    for (max_bytes, granularity) in [(1, 1), (usize::MAX, usize::MAX), (300, usize::MAX)] {
        let cache = Words::builder().max_bytes(max_bytes).granularity(granularity).build().unwrap();
        for bytes in [0, 3000, 3000, 5000, 10] {
            check(&cache, &prose(1, bytes));
            assert!(cache.stats().heap_bytes <= max_bytes as u64);
        }
    }
}

#[test]
fn special_tokens_are_added_once_in_either_order() {
    for first in [false, true] {
        let cache = PrefixCache::new(Words::default());
        for text in [prose(1, 1000), prose(1, 1200), String::new()] {
            for special in [first, !first, first] {
                assert_eq!(cache.encode(&text, special).unwrap(), expected(&text, special));
            }
        }
        assert_eq!(cache.stats().l0_hits, 6);
    }
}

#[test]
fn every_entry_point_gives_the_same_ids() {
    let cache = PrefixCache::new(Words::default());
    let texts = [prose(1, 900), prose(1, 1100), String::new(), prose(1, 900)];
    let right = texts.each_ref().map(|text| expected(text, true));
    assert_eq!(cache.encode_batch(&texts, true).unwrap(), right);
    assert_eq!((cache.stats().l0_hits, cache.stats().l1_hits), (1, 1));

    let mut ids = vec![99; 5];
    for (text, right) in texts.iter().zip(right) {
        cache.encode_into(text, true, &mut ids).unwrap();
        assert_eq!(ids, right);
        assert_eq!(cache.count_tokens(text, true), Ok(right.len()));
    }
}

#[test]
fn each_level_counts_its_own_hits_and_misses() {
    let cases = [
        (true, true, Mode::L1, [1, 2, 1, 1]),
        (false, true, Mode::L1, [0, 0, 2, 1]),
        (true, false, Mode::L0Only(Reason::Disabled), [1, 2, 0, 0]),
        (false, false, Mode::Off(Reason::Disabled), [0; 4]),
    ];
    for (l0, l1, mode, counts) in cases {
        let cache = Words::builder().l0(l0).l1(l1).build().unwrap();
        for bytes in [1000, 1000, 1500] {
            check(&cache, &prose(1, bytes));
        }
        let stats = cache.stats();
        assert_eq!(*cache.mode(), mode);
        assert_eq!([stats.l0_hits, stats.l0_misses, stats.l1_hits, stats.l1_misses], counts);
        assert_eq!(stats.bytes_reused + stats.bytes_tokenized, 3500);
        assert_eq!(cache.is_empty(), !l0 && !l1);
    }
}

#[test]
fn tokenizer_without_a_cut_rule_gets_whole_texts_only() {
    struct Length;
    impl Tokenizer for Length {
        type Error = Infallible;
        fn tokenize(&self, text: &str) -> Result<Vec<u32>, Infallible> {
            Ok(vec![text.len() as u32])
        }
    }

    let cache = PrefixCache::new(Length);
    assert_eq!(cache.mode().to_string(), "L0 only: the tokenizer has no rule for safe cuts");
    for bytes in [500, 900, 500] {
        assert_eq!(cache.encode(&prose(1, bytes), true), Ok(vec![bytes as u32]));
    }
    assert_eq!((cache.stats().l0_hits, cache.stats().bytes_reused), (1, 500));
}

#[test]
fn clear_forgets_the_entries_and_keeps_the_counts() {
    let cache = PrefixCache::new(Words::default());
    let text = prose(1, 1000);
    (0..2).for_each(|_| check(&cache, &text));
    assert_eq!(cache.len(), 1);
    cache.clear();
    assert_eq!((cache.len(), cache.stats().heap_bytes), (0, 0));
    check(&cache, &text);
    assert_eq!((cache.stats().l0_hits, cache.stats().l0_misses), (1, 2));
}

#[test]
fn snapshot_agrees_with_the_stats() {
    let cache = Words::builder().max_bytes(30_000).build().unwrap();
    for seed in 0..40 {
        [1000, 1000, 1200].iter().for_each(|&bytes| check(&cache, &prose(seed, bytes)));
    }
    let (stats, snapshot) = (cache.stats(), cache.snapshot());
    assert_eq!((snapshot.hits, snapshot.misses), (80, 40));
    assert_eq!((snapshot.entries, snapshot.bytes), (stats.entries, Some(stats.heap_bytes)));
    assert_eq!(snapshot.capacity, Some(Capacity::Bytes(30_000)));
    assert!(stats.evictions > 0);
    assert_eq!(snapshot.evictions(Cause::Size), stats.evictions);
    assert_eq!(snapshot.figure("reused_bytes"), Some(Value::Counter(stats.bytes_reused)));
}

#[test]
fn exported_figures_lead_with_the_share_of_bytes_and_a_sliver_of_reuse_is_no_hit() {
    let cache = PrefixCache::new(Words::default());
    assert_eq!(cache.stats().reused_share(), 0.0);
    (1..=50).for_each(|n| check(&cache, &(prose(0, 66) + &prose(n, 8000))));
    let (stats, snapshot) = (cache.stats(), cache.snapshot());
    assert!((0.007..0.009).contains(&stats.reused_share()), "{stats:?}");
    assert_eq!((stats.l1_hits, snapshot.hits, snapshot.misses), (49, 0, 50));
    let first = snapshot.figures()[0];
    assert_eq!((first.name, first.value), ("reused_share", Value::Gauge(stats.reused_share())));
}

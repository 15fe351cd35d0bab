use std::time::Duration;

use dualcache_ff::{Builder, ConfigError, DualCacheFF};

use crate::support::builder;

#[test]
fn each_contradiction_has_an_error_that_names_it() {
    let cases: [(Builder<u8, u8>, _, _); 6] = [
        (DualCacheFF::builder(), ConfigError::MissingCapacity, "capacity"),
        (builder(1).threads(0), ConfigError::ZeroThreads, "threads"),
        (builder(1).poll_interval(Duration::ZERO), ConfigError::ZeroPollInterval, "poll_interval"),
        (builder(1).flush_tick_threshold(0), ConfigError::ZeroFlushTickThreshold, "flush_tick"),
        (
            builder(1).t2_slots(usize::MAX),
            ConfigError::TierTooLarge { slots: usize::MAX, max: 1 << 20 },
            "1048576",
        ),
        (
            builder(1).t1_slots(9).t2_slots(8),
            ConfigError::TiersOutOfOrder { t1_slots: 9, t2_slots: 8 },
            "t1_slots (9)",
        ),
    ];
    for (builder, expected, words) in cases {
        assert_eq!(builder.build().unwrap_err(), expected);
        assert!(expected.to_string().contains(words), "{expected}");
    }
}

#[test]
fn extreme_settings_work() {
    test_support::watchdog(|| {
        let builder = builder(usize::MAX).threads(usize::MAX).t1_slots(3);
        let builder = builder.poll_interval(Duration::MAX).flush_tick_threshold(u64::MAX);
        let builder = builder.time_to_live(Duration::MAX).time_to_idle(Duration::MAX);
        let cache = builder.weigher(|_, _| u32::MAX).build().unwrap();
        (0..5000).for_each(|key| cache.insert(key, key));
        cache.sync();
        assert!((0..5000).all(|key| cache.get(&key) == Some(key)));
        assert_eq!(cache.weight(), 5000 * u64::from(u32::MAX));
    });
}

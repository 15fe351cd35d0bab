use std::thread;
use std::time::Duration;

use pattern_cache::PatternCache;
use test_support::{in_forked_child, in_own_process};

use crate::common::*;

/// Uses a new cache until its background sweep has evicted something.
fn use_a_new_cache() {
    let cache = cache(|config| {
        config.auto_start_eviction_thread = true;
        (config.pattern_ttl, config.eviction_interval) =
            (Duration::from_nanos(1), Duration::from_millis(1));
    });
    assert_eq!(cache.set([r"a\d", "b+"]).unwrap().first_match("bb"), Some(1));
    while cache.metrics().pattern_cache.evictions.ttl == 0 {
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn the_child_of_a_fork_can_use_a_cache_that_it_creates() {
    in_own_process(&[], || {
        // Keeps the scheduler's threads, so that none starts or ends during a fork.
        let _parent = PatternCache::new();
        use_a_new_cache();
        (0..5).for_each(|_| in_forked_child(use_a_new_cache));
    });
}

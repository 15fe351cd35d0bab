use std::time::SystemTime;

use cache_metrics::{Capacity, Cause, Observe, Value};
use serde_json::json;

use crate::common::*;

#[test]
fn the_json_of_an_idle_cache_has_exactly_the_documented_keys() {
    let mut report: serde_json::Value = cache(|_| ()).metrics_json().parse().unwrap();
    let time = report.as_object_mut().unwrap().remove("generated_at").unwrap();
    let time = humantime::parse_rfc3339(time.as_str().unwrap()).unwrap();
    assert!(SystemTime::now().duration_since(time).unwrap().as_secs() < 3600);

    let capacity = json!({
        "target_bytes": 100 * MIB, "actual_bytes": 0, "entry_count": 0, "utilization_ratio": 0.0,
    });
    let expected = json!({
        "pattern_result_cache": {
            "enabled": true, "hits": 0, "misses": 0, "hit_rate": 0.0,
            "get_errors": 0, "put_errors": 0, "capacity": capacity,
            "evictions": {
                "ttl": 0, "ttl_bytes_freed": 0, "lru": 0, "lru_bytes_freed": 0,
                "total": 0, "total_bytes_freed": 0,
            },
        },
        "pattern_cache": {
            "hits": 0, "misses": 0, "hit_rate": 0.0, "compilation_errors": 0, "capacity": capacity,
            "evictions": {
                "ttl": 0, "ttl_bytes_freed": 0, "lru": 0, "lru_bytes_freed": 0,
                "total": 0, "total_bytes_freed": 0, "moved_to_deferred": 0,
                "ttl_moved_to_deferred": 0, "ttl_moved_to_deferred_bytes_freed": 0,
                "lru_moved_to_deferred": 0, "lru_moved_to_deferred_bytes_freed": 0,
            },
        },
        "deferred_cache": {
            "evictions": {
                "immediate": 0, "immediate_bytes_freed": 0, "forced": 0, "forced_bytes_freed": 0,
                "total": 0, "total_bytes_freed": 0,
            },
            "capacity": {"actual_bytes": 0, "entry_count": 0, "utilization_ratio": 0.0},
        },
    });
    assert_eq!(report, expected);
}

#[test]
fn clearing_metrics_restarts_the_counts_and_keeps_the_contents() {
    let cache = cache(|_| ());
    let ask = || cache.is_match(SLOW_PATTERN, &slow_input(0)).unwrap();
    assert!((0..4).all(|_| ask()));
    let before = cache.metrics();
    assert_eq!((before.pattern_cache.hit_rate, before.pattern_result_cache.hit_rate), (75.0, 50.0));

    cache.clear_metrics();
    let after = cache.metrics();
    assert_eq!((after.pattern_cache.hits, after.pattern_cache.misses), (0, 0));
    assert_eq!((after.pattern_result_cache.hits, after.pattern_result_cache.misses), (0, 0));
    assert_eq!(after.pattern_cache.capacity, before.pattern_cache.capacity);
    assert_eq!(after.pattern_result_cache.capacity, before.pattern_result_cache.capacity);
    assert!(ask());
    assert_eq!(cache.metrics().pattern_cache.hits, 1);
}

#[test]
fn the_snapshot_describes_patterns_and_carries_the_rest_as_figures() {
    let cache = cache(|_| ());
    let _held = cache.get_or_compile("a").unwrap();
    cache.force_clear(pattern_cache::Scope::Patterns);
    assert!(cache.is_match("(", "").is_err() && cache.is_match("(", "").is_err());

    let snapshot = cache.snapshot();
    assert_eq!((snapshot.hits, snapshot.misses, snapshot.entries), (1, 2, 1));
    assert_eq!(snapshot.bytes, Some(pattern_bytes(&cache) as u64));
    assert_eq!(snapshot.capacity, Some(Capacity::Bytes(100 << 20)));
    assert_eq!(snapshot.evictions(Cause::Explicit), 1);
    assert_eq!(snapshot.figure("compilation_errors"), Some(Value::Counter(1)));
    assert_eq!(snapshot.figure("deferred_entries"), Some(Value::Gauge(1.0)));
    let deferred = cache.metrics().deferred_cache.capacity;
    assert_eq!(deferred.utilization_ratio, deferred.actual_bytes as f64 / (10 * MIB) as f64);
}

use std::time::Duration;

use pattern_cache::{Config, PatternCache};
use serde_json::json;

use crate::common::*;

fn load(value: serde_json::Value) -> Result<Config, String> {
    serde_json::from_value(value).map_err(|error| error.to_string())
}

fn refusal(value: serde_json::Value) -> String {
    PatternCache::with_config(load(value).unwrap()).unwrap_err().to_string()
}

#[test]
fn the_defaults_are_the_documented_ones() {
    let expected = json!({
        "enabled": true, "result_cache_enabled": true,
        "result_target_bytes": 100 * MIB, "result_max_input_bytes": 10 * KIB, "result_ttl": "5m",
        "pattern_target_bytes": 100 * MIB, "pattern_ttl": "5m", "max_pattern_bytes": 64 * KIB,
        "deferred_ttl": "10m", "ceiling_ratio": 2.0,
        "auto_start_eviction_thread": true, "eviction_interval": "100ms",
    });
    assert_eq!(serde_json::to_value(PatternCache::new().config()).unwrap(), expected);
    assert_eq!(load(expected), Ok(Config::default()));
}

#[test]
fn partial_input_changes_only_what_it_names() {
    let mut expected = Config::default();
    assert_eq!(load(json!({})).as_ref(), Ok(&expected));
    (expected.result_ttl, expected.pattern_target_bytes) = (Duration::from_secs(5400), 7);
    assert_eq!(load(json!({"result_ttl": "1h 30m", "pattern_target_bytes": 7})), Ok(expected));
}

#[test]
fn unknown_fields_and_unclear_durations_are_rejected() {
    assert!(load(json!({"patern_ttl": "1s"})).unwrap_err().contains("patern_ttl"));
    assert!(load(json!({"pattern_ttl": 300})).unwrap_err().contains(r#"such as "100ms""#));
    for text in ["300", "soon", "-1s", ""] {
        assert!(load(json!({"pattern_ttl": text})).unwrap_err().contains(&format!("{text:?}")));
    }
}

#[test]
fn a_zero_size_or_time_is_refused_by_name() {
    let defaults = serde_json::to_value(Config::default()).unwrap();
    let fields = defaults.as_object().unwrap().iter();
    let zeroes = fields.filter(|(_, value)| value.is_u64() || value.is_string());
    assert_eq!(zeroes.clone().count(), 8);
    for (field, value) in zeroes {
        let zero = if value.is_u64() { json!(0) } else { json!("0s") };
        assert_eq!(refusal(json!({field: zero})), format!("{field} must be above zero"));
    }
}

#[test]
fn the_pattern_ttl_must_be_below_the_deferred_ttl() {
    let message = refusal(json!({"pattern_ttl": "10m"}));
    assert_eq!(message, "pattern_ttl (600s) must be below deferred_ttl (600s)");
}

#[test]
fn the_ceiling_cannot_be_below_the_target() {
    for ratio in [0.99, -1.0, f64::NAN, f64::INFINITY] {
        let config = Config { ceiling_ratio: ratio, ..Config::default() };
        let error = PatternCache::with_config(config).unwrap_err();
        assert!(error.to_string().starts_with("ceiling_ratio"));
    }
}

#[test]
fn the_largest_and_smallest_settings_work() {
    for (bytes, time) in [(usize::MAX, Duration::MAX), (1, Duration::from_nanos(2))] {
        let cache = cache(|config| {
            (config.pattern_target_bytes, config.result_target_bytes) = (bytes, bytes);
            (config.result_max_input_bytes, config.max_pattern_bytes) = (bytes, bytes);
            (config.result_ttl, config.deferred_ttl, config.eviction_interval) = (time, time, time);
            (config.pattern_ttl, config.auto_start_eviction_thread) = (time / 2, true);
        });
        let held = cache.get_or_compile("a").unwrap();
        assert_eq!(cache.is_match("a", "a"), Ok(true));
        cache.force_eviction_check();
        assert_eq!(cache.len(), usize::from(bytes > 1));
        cache.force_clear(pattern_cache::Scope::Main);
        assert!(held.is_match("a"));
    }
}

#[test]
fn with_caching_off_every_call_works_and_nothing_is_kept() {
    let cache = cache(|config| config.enabled = false);
    cache.start_eviction_thread().unwrap();
    let held = cache.get_or_compile("(a)").unwrap();
    assert_eq!(cache.is_match("(a)", "a"), Ok(true));
    assert_eq!(cache.captures("(a)", "ba").unwrap(), held.captures("ba"));
    assert!(cache.is_match("(", "").is_err());
    assert!(held.as_regex().is_match("a"));
    assert_eq!(cache.put_match_result(&held, "a", &held.captures("a")), Ok(false));
    assert!(cache.get_match_result(&held, "a").is_none());
    cache.force_eviction_check();
    assert_eq!(compilations(&cache), 4);
    assert_eq!((pattern_bytes(&cache), result_bytes(&cache), deferred(&cache)), (0, 0, 0));
    assert!(!cache.metrics().pattern_result_cache.enabled);
}

use std::time::Duration;

use pattern_cache::{Config, Options, PatternCache};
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
    let message = refusal(json!({"pattern_ttl": "10m", "deferred_ttl": "10m"}));
    assert_eq!(message, "pattern_ttl (600s) must be below deferred_ttl (600s)");
}

#[test]
fn a_ttl_that_was_not_set_moves_to_allow_the_one_that_was() {
    let minutes = |config: Config| {
        let again = load(serde_json::to_value(&config).unwrap()).unwrap();
        let config = PatternCache::with_config(config).unwrap().config().clone();
        assert_eq!(PatternCache::with_config(again).unwrap().config(), &config);
        [config.pattern_ttl, config.deferred_ttl].map(|ttl| ttl.as_secs() / 60)
    };
    assert_eq!(minutes(load(json!({"pattern_ttl": "1h"})).unwrap()), [60, 120]);
    assert_eq!(minutes(load(json!({"deferred_ttl": "2m"})).unwrap()), [1, 2]);
    assert_eq!(minutes(load(json!({"pattern_ttl": "9m"})).unwrap()), [9, 10]);
    let literal = Config { pattern_ttl: Duration::from_hours(1), ..Config::default() };
    assert_eq!(minutes(literal), [60, 120]);
}

#[test]
fn a_capital_m_is_not_taken_for_months() {
    let ttl = |text| load(json!({"result_ttl": text})).map(|config| config.result_ttl);
    assert!(ttl("5M").unwrap_err().ends_with(r#"write "5m" or "5months""#));
    assert!(ttl("1h 30 M").unwrap_err().contains(r#""1h 30 m""#));
    assert!(ttl("5months").unwrap() > Duration::from_hours(24 * 150));
}

#[test]
fn a_size_may_be_text_with_a_unit() {
    let size = |value| load(json!({"pattern_target_bytes": value})).map(|c| c.pattern_target_bytes);
    let good = [
        ("64 MiB", 64 * MIB),
        ("64MB", 64_000_000),
        ("4096", 4096),
        (" 1.5gib ", 1536 * MIB),
        ("512Ki", 512 * KIB),
        ("10\u{a0}kB", 10_000),
        ("7 bytes", 7),
    ];
    good.into_iter().for_each(|(text, bytes)| assert_eq!(size(json!(text)), Ok(bytes), "{text}"));
    assert_eq!(size(json!(1e8)), Ok(100_000_000));
    assert!(size(json!("64M")).unwrap_err().ends_with(r#"write "64 MiB" or "64 MB""#));
    for text in
        ["", "MiB", "-1", "4,096", "4.096", "1,5 GB", "1.2.3 MB", "9 XB", "5 é", "99999999 TiB"]
    {
        assert!(size(json!(text)).unwrap_err().contains(&format!("{text:?}")), "{text}");
    }
    assert!([json!(-1), json!(0.5), json!(1e30), json!(null)].map(size).iter().all(Result::is_err));
}

#[test]
fn settings_that_are_not_given_by_name_are_refused() {
    for text in ["[false]", "[]", "false", "null", r#""off""#] {
        let message = serde_json::from_str::<Config>(text).unwrap_err().to_string();
        assert!(message.contains("expected a map of the cache's settings"), "{message}");
        assert!(serde_json::from_str::<Options>(text).is_err());
    }
}

#[test]
fn options_come_from_flags_and_survive_serde() {
    let plain = Options::new();
    let ims = plain.case_insensitive(true).multi_line(true).dot_matches_new_line(true);
    let rest = plain.ignore_whitespace(true).crlf(true).swap_greed(true).unicode(false);
    assert_eq!(["ims", "xRU-u", ""].map(str::parse), [Ok(ims), Ok(rest), Ok(plain)]);
    let refusal = |flags: &str| flags.parse::<Options>().unwrap_err().to_string();
    assert!(refusal("ig").starts_with("unknown flag 'g'") && refusal("i-i").contains("on and off"));

    let limits = plain.size_limit(1).dfa_size_limit(2).nest_limit(3).work_limit(4);
    for options in [ims, rest, limits.octal(true).line_terminator(0)] {
        assert_eq!(serde_json::from_value(json!(options)).ok(), Some(options));
    }
    let read = |value| serde_json::from_value::<Options>(value).ok();
    assert_eq!(read(json!({"size_limit": "1 MiB"})), Some(plain.size_limit(MIB)));
    assert_eq!(read(json!({"ignore_case": true})), None);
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

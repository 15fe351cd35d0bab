use std::collections::HashSet;
use std::sync::Arc;

use cache_metrics::{Capacity, Cause, Figure, Registry, Snapshot};
use serde_json::json;

use crate::{Fixed, fixed};

const AWKWARD: &str = "a\"b\\c\nd} 1";
const AWKWARD_SERIES: &str = r#"cache_gets_total{cache="a\"b\\c\nd} 1",result="hit"} 3"#;

fn registry_of<const N: usize>(caches: [(&str, Snapshot); N]) -> (Registry, [Arc<Fixed>; N]) {
    let registry = Registry::new();
    let caches = caches.map(|(name, snapshot)| {
        let cache = fixed(snapshot);
        registry.register(name, &cache).unwrap();
        cache
    });
    (registry, caches)
}

fn busy() -> Snapshot {
    Snapshot::new(3, 1)
        .with_entries(2)
        .with_bytes(64)
        .with_capacity(Capacity::Entries(100))
        .with_evictions(Cause::Size, 5)
        .with_figure(Figure::counter("loads", "Loads run.", 7))
}

fn clashing() -> Snapshot {
    Snapshot::default()
        .with_figure(Figure::gauge("size", "Shared.", 1.0))
        .with_figure(Figure::gauge("loads", "Another\nkind \\.", f64::INFINITY))
        .with_figure(Figure::counter("odd name", "", 3))
        .with_figure(Figure::counter("odd_name_total", "Same once mended.", 4))
}

#[test]
fn json_holds_every_figure_under_the_exact_name() {
    let (registry, _caches) = registry_of([(AWKWARD, busy())]);
    let expected = json!({AWKWARD: {
        "hits": 3, "misses": 1, "hit_ratio": 0.75, "entries": 2, "bytes": 64,
        "capacity": {"entries": 100},
        "evictions": {"size": 5, "expired": 0, "explicit": 0, "replaced": 0},
        "figures": {"loads": 7},
    }});
    assert_eq!(serde_json::from_str::<serde_json::Value>(&registry.to_json()).unwrap(), expected);
}

#[test]
fn an_empty_registry_exports_valid_nothing() {
    assert_eq!(
        (Registry::new().to_json(), Registry::new().to_prometheus()),
        ("{}".into(), "".into())
    );
}

#[test]
fn prometheus_text_uses_the_names_that_dashboards_know() {
    let (registry, _caches) = registry_of([("a", busy())]);
    let text = registry.to_prometheus();
    let expected = r#"# TYPE cache_gets_total counter
cache_gets_total{cache="a",result="hit"} 3
cache_gets_total{cache="a",result="miss"} 1
# TYPE cache_evictions_total counter
cache_evictions_total{cache="a",cause="size"} 5
cache_evictions_total{cache="a",cause="expired"} 0
cache_evictions_total{cache="a",cause="explicit"} 0
cache_evictions_total{cache="a",cause="replaced"} 0
# TYPE cache_size gauge
cache_size{cache="a"} 2
# TYPE cache_memory_bytes gauge
cache_memory_bytes{cache="a"} 64
# TYPE cache_capacity_entries gauge
cache_capacity_entries{cache="a"} 100
# TYPE cache_loads_total counter
cache_loads_total{cache="a"} 7"#;
    let lines: Vec<_> = text.lines().filter(|line| !line.starts_with("# HELP")).collect();
    assert_eq!(lines.join("\n"), expected);
}

#[test]
fn figures_with_clashing_or_invalid_names_are_all_kept_apart() {
    let (registry, _caches) = registry_of([("a", busy()), ("b", clashing())]);
    let text = registry.to_prometheus();
    for line in [
        r#"cache_size{cache="b"} 0"#,
        r#"cache_size_own{cache="b"} 1"#,
        r#"cache_loads_own{cache="b"} +Inf"#,
        r#"cache_odd_name_total{cache="b"} 3"#,
        r#"cache_odd_name_own_total{cache="b"} 4"#,
    ] {
        assert!(text.lines().any(|other| other == line), "no {line} in\n{text}");
    }
    let mut seen = HashSet::new();
    assert!(text.lines().all(|line| seen.insert(line)), "a repeated line in\n{text}");
}

#[test]
fn an_awkward_name_stays_text_in_both_prometheus_outputs() {
    let (registry, _caches) = registry_of([(AWKWARD, busy()), ("b", clashing())]);
    let mut client = prometheus_client::registry::Registry::default();
    client.register_collector(Box::new(registry.clone()));
    let mut collected = String::new();
    prometheus_client::encoding::text::encode(&mut collected, &client).unwrap();
    for text in [registry.to_prometheus(), collected] {
        assert!(text.lines().any(|line| line == AWKWARD_SERIES), "{text}");
        assert!(text.lines().all(|line| line.starts_with("# ") || line.starts_with("cache_")));
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_awkward_names_and_clashing_figures() {
    let (registry, _caches) = registry_of([(AWKWARD, busy()), ("b", clashing()), ("c", busy())]);
    test_support::promtool_check(&registry.to_prometheus());
}

use serde_json::json;

use super::*;
use crate::harness::{Latencies, Measured, Metric, Role, Sample, Workload};

fn comparison(workload: Workload, sample: &Sample) -> Comparison {
    let roles = [
        Role::Ours,
        Role::Variant("cache off".into()),
        Role::Peer("other".into()),
        Role::Floor("vec".into()),
    ];
    let measured = |role| Measured { role, samples: vec![sample.clone()] };
    Comparison { suite: Suite::SlabTls, workload, subjects: roles.map(measured).into() }
}

#[test]
fn the_page_has_every_kind_of_chart_and_names_stay_text() {
    let mut latencies = Latencies::default();
    latencies.time(|| ());
    let sample = (latencies.into_sample().with(Metric::TIME, 4.0))
        .with(Metric::THROUGHPUT, 250.0)
        .with(Metric::HIT_RATIO, 50.0);
    let named = || Workload::new("<script>alert('x')</script>&\"");
    let workloads =
        [named().threads(1), named().threads(2), named().capacity(1), named().capacity(9)];
    let page = html::render("", &workloads.map(|workload| comparison(workload, &sample)));
    for axes in ["by threads", "by capacity", "by percentile"] {
        assert!(page.contains(axes), "no chart {axes}");
    }
    assert!(page.contains("&lt;script&gt;alert(&#39;x&#39;)&lt;/script&gt;&amp;&quot;"));
    assert!(!page.contains("<script"));
}

#[test]
fn a_json_subject_is_our_crate_a_peer_or_the_floor() {
    let results = [comparison(Workload::new("pair").threads(2), &Sample::of(Metric::TIME, 4.0))];
    let rows: serde_json::Value = serde_json::from_str(&json::render(&results).unwrap()).unwrap();
    let row = |workload, subject| {
        json!({"crate": "slab-tls", "workload": workload, "subject": subject,
               "metric": "time", "value": 4.0, "unit": "ns/op"})
    };
    let expected = json!([
        row("pair, 2 threads", "slab-tls"),
        row("pair, 2 threads [cache off]", "slab-tls"),
        row("pair, 2 threads", "other"),
        row("pair, 2 threads", "floor"),
    ]);
    assert_eq!(rows, expected);
}

#[test]
fn numbers_keep_three_significant_digits() {
    let shown = [0.0, 0.01234, 0.5, 1.234, 12.34, 1234.6].map(number);
    assert_eq!(shown, ["0", "0.0123", "0.500", "1.23", "12.3", "1235"]);
}

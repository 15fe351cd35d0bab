//! `--publish`.

use std::process::Output;

use serde_json::json;

use crate::Scratch;
use crate::command::{assert_fails, bench};

const README: &str = "a <!-- tlcache -->old<!-- end --> b <!-- tlcache losses --><!-- end --> c";
const PAGE: &str = "Prose.\n<!-- tlcache -->\nold\n<!-- end -->\nMore prose.\n";

/// A checkout whose docs show the workload `pair`.
fn checkout() -> Scratch {
    let scratch = Scratch::new();
    for folder in ["docs", "benches"] {
        std::fs::create_dir(scratch.path(folder)).unwrap();
    }
    scratch.write("README.md", README);
    scratch.write("docs/benchmarks.md", PAGE);
    let selection = json!([{
        "crate": "tlcache",
        "evidence": "{lead:Pair} {name:Pair}'s speed, {lead2:Pair} on two",
        "rows": [{"label": "Pair", "workload": "pa*", "chart": true}],
    }]);
    scratch.write("benches/published.json", selection.to_string());
    scratch
}

/// Writes a run in which ours takes these times, beside peers that take 20 and 90 ns.
fn run(scratch: &Scratch, name: &str, times: &[(&str, f64)]) {
    let rows = times.iter().flat_map(|&(workload, ours)| {
        [("tlcache", ours), ("slow", 90.0), ("Mutex<Vec>", 20.0), ("floor", 1.0)].map(
            |(subject, value)| {
                json!({"crate": "tlcache", "workload": workload, "subject": subject,
                   "metric": "time", "value": value, "unit": "ns/op"})
            },
        )
    });
    scratch.write(name, json!(rows.collect::<Vec<_>>()).to_string());
}

fn publish(scratch: &Scratch, args: &str) -> Output {
    let args = ["--checkout=.", "--publish"].into_iter().chain(args.split(' '));
    bench(scratch, &args.collect::<Vec<_>>())
}

fn read(scratch: &Scratch, name: &str) -> String {
    std::fs::read_to_string(scratch.path(name)).unwrap()
}

#[test]
fn the_docs_get_the_medians_and_the_losses_that_nobody_named() {
    let scratch = checkout();
    run(&scratch, "a", &[("pair, 1 thread", 5.0), ("pair, 2 threads", 40.0), ("new", 80.0)]);
    run(&scratch, "b", &[("pair, 1 thread", 900.0), ("tie", 20.0)]);
    run(&scratch, "c", &[("pair, 1 thread", 10.0)]);
    for _ in 0..2 {
        assert!(publish(&scratch, "a b c").status.success());
        let page = "Prose.\n<!-- tlcache -->\n\
            | Workload | Ours | Peer | Lead (1 / 2 threads) |\n|---|--:|--:|--:|\n\
            | Pair | 10.0 ns | Mutex&lt;Vec> 20.0 ns | 2.00× / **0.50×** |\n\
            | *new* | 80.0 ns | Mutex&lt;Vec> 20.0 ns | **0.25×** |\n\n\
            In the whole run, 2 of 4 figures lose to the best peer.\n<!-- end -->\nMore prose.\n";
        assert_eq!(read(&scratch, "docs/benchmarks.md"), page);
    }
    let readme = read(&scratch, "README.md");
    assert!(readme.starts_with("a <!-- tlcache -->2.00× Mutex&lt;Vec>'s speed, 0.50× on two<!--"));
    assert!(readme.contains("new: 0.25× against") && readme.ends_with("<!-- end --> c"));
    let chart = read(&scratch, "docs/leads.svg");
    assert!(chart.contains("tlcache: Pair, 2 threads") && chart.contains("tlcache: new"));

    assert!(publish(&scratch, "a b --replace c").status.success());
    assert!(read(&scratch, "docs/benchmarks.md").contains("| Pair | 10.0 ns |"));
}

#[test]
fn a_row_or_a_marker_that_is_gone_is_named_and_nothing_is_written() {
    let scratch = checkout();
    run(&scratch, "renamed", &[("couple", 5.0)]);
    assert_fails(&publish(&scratch, "renamed"), 1, r#"tlcache: no workload "pa*" has the metric"#);
    run(&scratch, "two", &[("pair", 5.0), ("page", 5.0)]);
    assert_fails(&publish(&scratch, "two"), 1, r#""pa*" fits both "page" and "pair""#);
    run(&scratch, "single", &[("pair", 5.0)]);
    assert_fails(&publish(&scratch, "single"), 1, r#"the row "Pair" has no lead2"#);

    run(&scratch, "good", &[("pair, 1 thread", 5.0), ("pair, 2 threads", 5.0)]);
    scratch.write("docs/benchmarks.md", "<!-- tlcache -->\nProse.\n<!-- next --><!-- end -->");
    assert_fails(&publish(&scratch, "good"), 1, "no <!-- end --> after <!-- tlcache -->");
    assert_eq!(read(&scratch, "README.md"), README);
}

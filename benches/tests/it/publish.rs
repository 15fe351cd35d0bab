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
    run_of("tlcache", scratch, name, times);
}

fn run_of(suite: &str, scratch: &Scratch, name: &str, times: &[(&str, f64)]) {
    let rows = times.iter().flat_map(|&(workload, ours)| {
        [(suite, ours), ("slow", 90.0), ("Mutex<Vec>", 20.0), ("floor", 1.0)].map(
            |(subject, value)| {
                json!({"crate": suite, "workload": workload, "subject": subject,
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

#[test]
fn a_suite_that_the_files_do_not_hold_keeps_its_text_and_its_bars() {
    let scratch = checkout();
    scratch.write("README.md", README.replace("tlcache", "slab-tls") + README);
    scratch.write("docs/benchmarks.md", PAGE.replace("tlcache", "slab-tls") + PAGE);
    let selection = ["slab-tls", "tlcache"].map(|suite| {
        let row = json!({"label": "A <pair> &lt; \"two\"", "workload": "pair", "chart": true});
        json!({"crate": suite, "evidence": "", "rows": [row]})
    });
    scratch.write("benches/published.json", json!(selection).to_string());
    run_of("slab-tls", &scratch, "slab", &[("pair", 19.91), ("churn", 77.7)]);
    run(&scratch, "old", &[("pair", 5.0)]);
    run(&scratch, "new", &[("pair, 1 thread", 20.01), ("pair, 2 threads", 8.0)]);
    let docs = || ["README.md", "docs/benchmarks.md", "docs/leads.svg"].map(|f| read(&scratch, f));

    assert!(publish(&scratch, "slab new").status.success());
    let expected = docs();
    assert!(publish(&scratch, "slab old").status.success());
    assert_ne!(docs(), expected);
    for alone in ["new", "slab"] {
        assert!(publish(&scratch, alone).status.success());
        assert_eq!(docs(), expected);
    }

    run_of("slab-tls", &scratch, "partial", &[("churn", 5.0)]);
    assert_fails(&publish(&scratch, "old partial"), 1, r#"slab-tls: no workload "pair""#);
    run_of("unknown", &scratch, "other", &[("pair", 5.0)]);
    assert_fails(&publish(&scratch, "other"), 1, "the files hold no suite");
    assert_eq!(docs(), expected);
    scratch.write("docs/leads.svg", expected[2].replacen('\n', "\n<<<<<<< HEAD\n", 1));
    assert_fails(&publish(&scratch, "old"), 1, "cannot read its bars, to keep those of slab-tls");
}

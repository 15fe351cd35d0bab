//! Exit codes, messages and reports.

use std::collections::BTreeSet;
use std::process::{Command, Output};

use serde::Deserialize;

use crate::Scratch;

pub(crate) fn bench(scratch: &Scratch, args: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_hotcache-bench"))
        .current_dir(scratch.path(""))
        .args(["--report-dir", "."])
        .args(args)
        .output()
        .unwrap()
}

#[track_caller]
pub(crate) fn assert_fails(output: &Output, code: i32, cause: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(code), "{message}");
    assert!(message.contains(cause), "{message}");
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Row {
    #[serde(rename = "crate")]
    suite: String,
    workload: String,
    subject: String,
    metric: String,
    value: f64,
    unit: String,
}

/// Runs `suite` on the user's `files`, and checks all three reports.
fn runs_on_own_files(suite: &str, files: &[(&str, String)]) {
    let scratch = Scratch::new();
    let mut args = vec![suite.to_owned(), "--json=rows.json".to_owned()];
    for (flag, contents) in files {
        let name = format!("my&{flag}.txt");
        scratch.write(&name, contents);
        args.push(format!("--{flag}={name}"));
    }
    let output = bench(&scratch, &args.iter().map(String::as_str).collect::<Vec<_>>());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(String::from_utf8_lossy(&output.stdout).contains("my&"));

    let read = |name| std::fs::read_to_string(scratch.path(name)).unwrap();
    let page = read("report.html");
    assert!(page.contains("my&amp;"));
    assert_eq!(page.matches("my&").count(), page.matches("my&amp;").count());

    let rows: Vec<Row> = serde_json::from_str(&read("rows.json")).unwrap();
    assert!(rows.iter().all(|row| row.suite == suite));
    let timed = rows.iter().filter(|row| row.metric == "time" && row.workload.contains("my&"));
    assert!(timed.clone().all(|row| row.value > 0.0 && row.unit == "ns/op"));
    let subjects: BTreeSet<_> = timed.map(|row| row.subject.as_str()).collect();
    assert!(subjects.contains(suite), "{subjects:?}");
    assert!(subjects.iter().any(|&other| other != suite && other != "floor"), "{subjects:?}");
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|n| line(n) + "\n").collect()
}

fn trace() -> (&'static str, String) {
    ("trace", lines(2000, |n| format!("user {}", n * n % 601)))
}

fn prompts() -> (&'static str, String) {
    ("prompts", lines(20, |n| format!("{}Question {n}?", "Answer briefly. ".repeat(40))))
}

#[test]
#[cfg_attr(not(feature = "dualcache-ff"), ignore = "needs the suite's feature")]
fn dualcache_ff_runs_on_a_users_trace() {
    runs_on_own_files("dualcache-ff", &[trace()]);
}

#[test]
#[cfg_attr(not(feature = "prefix-l1"), ignore = "needs the suite's feature")]
fn prefix_l1_runs_on_a_users_prompts() {
    runs_on_own_files("prefix-l1", &[prompts()]);
}

#[test]
#[cfg_attr(not(feature = "pattern-cache"), ignore = "needs the suite's feature")]
fn pattern_cache_runs_on_a_users_patterns() {
    let patterns = lines(3, |n| format!(r"^(\w+) {n}"));
    let inputs = lines(30, |n| format!("row {n}"));
    runs_on_own_files("pattern-cache", &[("patterns", patterns), ("inputs", inputs)]);
}

#[test]
#[cfg_attr(not(feature = "slab-tls"), ignore = "needs the suite's feature")]
fn slab_tls_runs_on_a_users_trace() {
    runs_on_own_files("slab-tls", &[trace()]);
}

#[test]
#[cfg_attr(not(feature = "tlcache"), ignore = "needs the suite's feature")]
fn tlcache_runs_on_a_users_prompts() {
    runs_on_own_files("tlcache", &[prompts()]);
}

#[test]
fn a_file_that_cannot_be_read_ends_the_run_before_it_starts() {
    let scratch = Scratch::new();
    scratch.write("latin1.txt", b"a\ncaf\xe9\n");
    scratch.write("good.txt", "a\n");
    let cases: [(&[&str], &str); 5] = [
        (&["--trace", "missing.txt"], "error: missing.txt: "),
        (&["--trace", "latin1.txt"], "error: latin1.txt: line 2: byte 0xe9"),
        (
            &["--prompts", "good.txt", "--tokenizer", "good.txt"],
            "good.txt: expected value at line 1",
        ),
        (&["--data", "good.txt"], "error: good.txt: not a folder"),
        (&["--json", "nowhere/rows.json"], "rows.json: its folder does not exist"),
    ];
    for (args, cause) in cases {
        let output = bench(&scratch, args);
        assert_fails(&output, 1, cause);
        assert!(output.stdout.is_empty());
    }
}

/// What the benchmark says before it finds that the filter leaves it nothing to measure.
fn account(scratch: &Scratch, args: &str) -> String {
    let args: Vec<_> = args.split(' ').chain(["--filter=nothing"]).collect();
    String::from_utf8(bench(scratch, &args).stderr).unwrap()
}

#[test]
fn the_run_opens_with_what_it_read_from_the_chosen_column() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "Export\ntime;key;user\n1;a;x\n2;b;x\n3;a;x\n");
    scratch.write("sum.csv", "key,size\na,1\na,2\nTotal,3\n");
    scratch.write("t.lis", "1 a\n2 b\n3 a\n");
    scratch.write("t.jsonl", "{\"get\": {\"id\": 7}}\n{\"get\": {\"id\": 7}}\n");
    scratch.write("p.csv", "id,pattern\n1,a+\n2,b+\n");
    scratch.write("i.csv", "1,aa\n2,bb\n");
    let cases = [
        (
            "--trace t.csv",
            r#"3 rows, 2 distinct keys, from column 2 ("key"); the first row is "a""#,
        ),
        ("--trace t.csv --column USER", r#"3 rows, 1 distinct keys, from column 3 ("user")"#),
        ("--trace t.csv --column 3", r#"3 rows, 1 distinct keys, from column 3 ("user")"#),
        ("--trace t.csv --column 0", "5 rows, 5 distinct keys, from whole lines"),
        ("--trace t.csv --column time", "warning: no key repeats"),
        ("--trace t.csv --column id", r#"t.csv has the columns 1 "time", 2 "key", 3 "user""#),
        ("--trace t.csv --column 4", "error: --column 4 fits none of your files"),
        ("--trace sum.csv", "line 4 is left out, as a row of totals"),
        ("--trace t.lis", "warning: no key repeats"),
        ("--trace t.lis --column 2", "3 rows, 2 distinct keys, from column 2 (no header)"),
        ("--trace t.jsonl --column get.id", "2 rows, 1 distinct keys"),
        ("--patterns p.csv --inputs i.csv --column 1", r#"patterns, from column 2 ("pattern")"#),
        ("--patterns p.csv --inputs i.csv --column 1", "texts, from column 1 (no header)"),
    ];
    for (args, expected) in cases {
        let said = account(&scratch, args);
        assert!(said.contains(expected), "{args}: {said}");
    }
    assert!(!account(&scratch, "--trace t.csv").contains("warning"));
}

#[test]
#[cfg_attr(not(feature = "dualcache-ff"), ignore = "needs the suite's feature")]
fn a_users_trace_gets_a_countdown_and_a_plot_of_hit_ratio_against_capacity() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "time,key\n".to_owned() + &lines(2000, |n| format!("{n},{}", n % 500)));
    let output = bench(&scratch, &["dualcache-ff", "--trace=t.csv"]);
    let said = String::from_utf8(output.stderr).unwrap();
    let left = said.lines().filter_map(|line| line.split_once(" so far, ")?.1.split_once(" left]"));
    let left: Vec<usize> = left.map(|(count, _)| count.parse().unwrap()).collect();
    assert!(left.len() > 1 && left.iter().copied().eq((0..left.len()).rev()), "{said}");

    let read = |name| std::fs::read_to_string(scratch.path(name)).unwrap();
    let plot = read("hit-ratio.svg");
    assert!(plot.contains("with room for every key: 75.0%") && plot.contains("quick_cache"));
    assert!(read("report.html").contains(&plot));
}

#[test]
#[cfg(unix)]
fn the_watchdog_ends_a_hung_run_with_code_101() {
    let scratch = Scratch::new();
    // Opening a pipe that nobody writes to blocks for ever.
    assert!(Command::new("mkfifo").arg(scratch.path("pipe")).status().unwrap().success());
    let output = bench(&scratch, &["--trace", "pipe", "--watchdog", "1"]);
    assert_fails(&output, 101, "watchdog: no progress for 1 s");
}

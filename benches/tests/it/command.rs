//! Exit codes, messages and reports.

use std::collections::BTreeSet;
use std::process::{Command, Output};

use serde::Deserialize;

use crate::Scratch;

fn bench(scratch: &Scratch, args: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_hotcache-bench"))
        .current_dir(scratch.path(""))
        .args(["--report-dir", "."])
        .args(args)
        .output()
        .unwrap()
}

#[track_caller]
fn assert_fails(output: &Output, code: i32, cause: &str) {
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

#[test]
#[cfg(unix)]
fn the_watchdog_ends_a_hung_run_with_code_101() {
    let scratch = Scratch::new();
    // Opening a pipe that nobody writes to blocks for ever.
    assert!(Command::new("mkfifo").arg(scratch.path("pipe")).status().unwrap().success());
    let output = bench(&scratch, &["--trace", "pipe", "--watchdog", "1"]);
    assert_fails(&output, 101, "watchdog: no progress for 1 s");
}

//! Prometheus's own check of its text format.

use std::io::Write;
use std::process::{Command, Stdio};

/// Panics unless `promtool check metrics` accepts `text`.
#[track_caller]
pub fn promtool_check(text: &str) {
    let mut promtool = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("this test needs promtool on the PATH");
    let input = promtool.stdin.as_mut().expect("it is piped");
    input.write_all(text.as_bytes()).expect("promtool reads its input");
    let output = promtool.wait_with_output().expect("promtool ends");
    assert!(output.status.success(), "{}\n{text}", String::from_utf8_lossy(&output.stderr));
}

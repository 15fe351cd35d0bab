//! One round in a process of its own.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::{Sample, Subject};
use crate::Options;
use crate::suites::Suite;

/// The parent's side.
pub(super) fn request(
    options: &Options,
    suite: Suite,
    workload: &str,
    subject: usize,
) -> Result<Sample> {
    let output = Command::new(std::env::current_exe()?)
        .args(options.suite.is_none().then_some(suite.name()))
        .arg(format!("--child-workload={workload}"))
        .arg(format!("--child-subject={subject}"))
        .args(std::env::args_os().skip(1))
        .stderr(Stdio::inherit())
        .output()?;
    ensure!(output.status.success(), "its process ended with {}", output.status);
    serde_json::from_slice(&output.stdout).context("its process gave no sample")
}

/// The child's side. It returns only on failure.
pub(super) fn serve(mut subjects: Vec<Subject<'_>>, position: usize) -> Result<()> {
    let subject = subjects.get_mut(position).context("no such subject")?;
    println!("{}", serde_json::to_string(&(subject.round)()?)?);
    std::process::exit(0)
}

//! Tells the user how long the run has taken, and how many workloads are left.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};

use crate::suites::Suite;

/// A bar on a terminal, and otherwise a line for each workload.
#[derive(Debug)]
pub(crate) struct Progress {
    started: Instant,
    left: Mutex<Vec<(Suite, String)>>,
    /// Drawn only between rounds, so that no thread of its own runs during one.
    bar: ProgressBar,
}

impl Progress {
    pub(crate) fn start() -> Self {
        let style = ProgressStyle::with_template("{prefix} {bar:16} {wide_msg}");
        let bar = ProgressBar::new(0).with_style(style.expect("the template is valid"));
        Self { started: Instant::now(), left: Mutex::default(), bar }
    }

    /// As minutes and seconds.
    pub(crate) fn elapsed(&self) -> String {
        let seconds = self.started.elapsed().as_secs();
        format!("{}:{:02}", seconds / 60, seconds % 60)
    }

    pub(super) fn expect(&self, suite: Suite, workload: String) {
        let (mut left, entry) = (self.left(), (suite, workload));
        if !left.contains(&entry) {
            left.push(entry);
        }
    }

    pub(super) fn begin(&self, suite: Suite, workload: &str) {
        self.left().retain(|(other, name)| *other != suite || name != workload);
        self.bar.reset();
        self.bar.set_prefix(self.status());
        self.bar.set_message(format!("{suite}: {workload}"));
        if self.bar.is_hidden() {
            eprintln!("{} {suite}: {workload}", self.status());
        }
    }

    pub(super) fn expect_rounds(&self, rounds: usize) {
        self.bar.set_length(rounds as u64);
    }

    pub(super) fn round_done(&self) {
        self.bar.set_prefix(self.status());
        self.bar.inc(1);
    }

    pub(super) fn note(&self, text: &str) {
        self.bar.suspend(|| eprintln!("note: {text}"));
    }

    /// Clears the bar for the suite's tables, and forgets the workloads that it left out.
    pub(super) fn end(&self, suite: Suite) {
        self.left().retain(|(other, _)| *other != suite);
        self.bar.finish_and_clear();
    }

    fn status(&self) -> String {
        format!("[{} so far, {} left]", self.elapsed(), self.left().len())
    }

    fn left(&self) -> MutexGuard<'_, Vec<(Suite, String)>> {
        self.left.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

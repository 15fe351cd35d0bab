//! Rounds of about equal length, for subjects whose speeds differ a hundredfold.

use anyhow::{Context, Result};

use crate::Bench;
use crate::harness::{Metric, Sample, Workload};

/// Long enough for threads to overlap, and short enough for many rounds.
const ROUND_NANOS: f64 = 6e6;

/// A workload of many short rounds.
pub(super) fn workload(bench: &Bench, name: impl Into<String>) -> Workload {
    Workload::new(name).rounds(if bench.options().full { 15 } else { 9 })
}

/// Turns `round`, which does its work a given number of times, into a round of the standard length.
/// Doing the work once is `ops_each` operations. Finding the number also warms the subject up.
pub(super) fn paced(
    ops_each: usize,
    mut round: impl FnMut(usize) -> Result<Sample>,
) -> impl FnMut() -> Result<Sample> {
    let mut repeats = 1;
    move || loop {
        let sample = round(repeats)?;
        let nanos = sample.get(&Metric::TIME).context("a paced round is timed")?;
        let shortfall = ROUND_NANOS / (nanos * (repeats * ops_each) as f64);
        repeats = (repeats as f64 * shortfall.clamp(0.5, 32.0)).ceil() as usize;
        if shortfall < 3.0 {
            return Ok(sample);
        }
    }
}

//! `tlcache`: the block beside a `Vec`, and the pool beside other pools and the allocator.
//!
//! One operation is one take and one return, unless a workload's metric says otherwise.

mod block;
mod bursts;
mod handoff;
mod lenders;
mod objects;
mod pace;
mod requests;
mod sizing;

use anyhow::Result;

use crate::Bench;

/// Measures every workload that the options ask for.
pub fn run(bench: &mut Bench) -> Result<()> {
    if bench.options().generated() {
        block::run(bench)?;
        bursts::run(bench)?;
        handoff::run(bench)?;
        sizing::run(bench)?;
    }
    requests::run(bench)
}

//! `near-cache`: hits, misses and how soon it is right again, beside the `redis` crate's own cache.
//!
//! Each workload starts servers of its own on loopback. Every value that comes back is checked.

mod clients;
mod freshness;
mod reads;
mod replay;
mod reshaping;

use anyhow::{Result, ensure};

use crate::Bench;

/// Measures every workload that the options ask for.
pub fn run(bench: &mut Bench) -> Result<()> {
    if test_server::program().is_none() {
        ensure!(bench.options().suite.is_none(), "it needs {}", test_server::MISSING);
        bench.note(&format!("near-cache is left out: it needs {}", test_server::MISSING));
        return Ok(());
    }
    if bench.options().generated() {
        reads::hits(bench)?;
        reads::misses(bench)?;
        freshness::run(bench)?;
        reshaping::run(bench)?;
    }
    replay::run(bench)
}

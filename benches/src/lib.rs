//! The benchmarks behind `cargo xtask bench`.
//!
//! Data flows one way: [`input`] reads files, a suite in `suites/` turns them into workloads, the
//! [`harness`] measures them, and `report` prints the results. `publish` turns saved results into
//! the figures of the docs.
//!
//! A suite calls [`Bench::compare`] once for each workload:
//!
//! ```
//! use hotcache_benches::harness::{Bench, Subject, Workload, time_threads};
//!
//! fn run(bench: &mut Bench) -> anyhow::Result<()> {
//!     for threads in bench.options().thread_counts() {
//!         // The closure is the set-up, which a filtered-out workload never pays for.
//!         bench.compare(Workload::new("sum").threads(threads), || {
//!             let round = move || {
//!                 time_threads(threads, 1000, |_thread| {
//!                     let numbers: Vec<u64> = (0..1000).collect(); // not timed
//!                     move || {
//!                         anyhow::ensure!(numbers.iter().sum::<u64>() == 499_500, "wrong sum");
//!                         Ok(())
//!                     }
//!                 })
//!             };
//!             Ok(vec![Subject::ours(round), Subject::peer("other", round)])
//!         })?;
//!     }
//!     Ok(())
//! }
//! ```

pub mod harness;
pub mod input;
mod options;
mod publish;
mod report;
pub mod suites;

use std::sync::Arc;

use anyhow::{Context, Result};

pub use harness::Bench;
pub use options::Options;

/// Runs what `options` ask for, prints a table for each crate, and writes the reports.
pub fn run(options: Options) -> Result<()> {
    if !options.publish.is_empty() {
        return publish::run(&options.checkout, &options.publish, &options.replace);
    }
    let watchdog = harness::Watchdog::start(options.watchdog);
    let files = Arc::new(options.read_files()?);
    let suites = options.suites()?;
    report::check_destination(&options)?;
    // Otherwise the first rounds would run on the slower fence.
    thread_slots::barrier::register();

    let options = Arc::new(options);
    let progress = Arc::new(harness::Progress::start());
    let bench = |suite| Bench::new(suite, &options, &files, &watchdog, &progress);
    if options.child_workload.is_none() {
        files.account().iter().for_each(|line| eprintln!("{line}"));
        for &suite in &suites {
            suite.run(&mut bench(suite).counting()).context(suite)?;
        }
    }

    let mut results = Vec::new();
    for suite in suites {
        let mut bench = bench(suite);
        suite.run(&mut bench).context(suite)?;
        let measured = bench.finish();
        report::print(suite, &measured)?;
        results.extend(measured);
    }
    anyhow::ensure!(!results.is_empty(), "no workload matches these options");
    eprintln!("done in {}", progress.elapsed());
    report::write_files(&options, files.trace.as_ref(), &results)
}

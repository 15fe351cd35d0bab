//! The command line.

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};

use crate::input::{Column, Paths, UserFiles};
use crate::suites::Suite;

/// Measures each cache beside its peers.
#[derive(Debug, Parser)]
#[command(bin_name = "cargo xtask bench")]
pub struct Options {
    /// The crate to measure [default: all]
    #[arg(value_name = "CRATE")]
    pub suite: Option<Suite>,
    /// Add the heavy peers, more threads and longer runs
    #[arg(long)]
    pub full: bool,
    /// Add the real workloads in DIR/traces, DIR/prompts and DIR/patterns
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// Replay your own trace: one key per line, a CSV table or JSON; plain, gzip or zstd
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Your own tokenizer.json, for --prompts
    #[arg(long, value_name = "FILE", requires = "prompts")]
    pub tokenizer: Option<PathBuf>,
    /// Your own prompts: plain lines, a CSV table, or JSON texts or chat requests
    #[arg(long, value_name = "FILE")]
    pub prompts: Option<PathBuf>,
    /// Your own regexes: plain lines, a CSV table or JSON
    #[arg(long, value_name = "FILE", requires = "inputs")]
    pub patterns: Option<PathBuf>,
    /// The texts to match against --patterns: plain lines, a CSV table or JSON
    #[arg(long, value_name = "FILE", requires = "patterns")]
    pub inputs: Option<PathBuf>,
    /// The column or JSON field to read: a name, a number from 1, or 0 for whole lines (may be
    /// repeated, and applies to each file that has it)
    #[arg(long, value_name = "NAME|NUMBER")]
    pub column: Vec<Column>,
    /// Also write the results to FILE as JSON
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Run only workloads whose name contains TEXT (may be repeated)
    #[arg(long, value_name = "TEXT")]
    pub filter: Vec<String>,
    /// Exit with code 101 if one measurement takes longer than this
    #[arg(long, value_name = "SECONDS", default_value = "600")]
    pub watchdog: NonZero<u32>,
    /// Measure nothing, but write the figures of the docs as medians of these --json files
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub publish: Vec<PathBuf>,
    /// With --publish: a --json file whose rows replace the others' (may be repeated)
    #[arg(long, value_name = "FILE", requires = "publish")]
    pub replace: Vec<PathBuf>,
    /// Whose docs `--publish` rewrites, so that tests leave the real ones alone.
    #[arg(long, hide = true, default_value_os_t = target_dir().with_file_name(""))]
    pub(crate) checkout: PathBuf,
    /// Where the page and the chart go, so that tests leave the user's report alone.
    #[arg(long, hide = true, default_value_os_t = target_dir().join("bench"))]
    pub(crate) report_dir: PathBuf,
    /// Set in a child process: the one workload to run.
    #[arg(long, hide = true, requires = "child_subject")]
    pub(crate) child_workload: Option<String>,
    /// Set in a child process: the position of the one subject to run.
    #[arg(long, hide = true)]
    pub(crate) child_subject: Option<usize>,
}

impl Options {
    /// Whether to run the generated workloads, which a user's own files replace.
    pub fn generated(&self) -> bool {
        self.trace.is_none() && self.prompts.is_none() && self.patterns.is_none()
    }

    /// From 1 to the machine's cores by doubling, and with `--full` also 4, 8 and 16.
    pub fn thread_counts(&self) -> Vec<usize> {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        thread_counts(cores, self.full)
    }

    /// The fetched `tokenizer.json` called `name`, such as `gpt2`. They are fetched for `--data`
    /// and `--full`; `None` if that failed.
    pub fn tokenizer_file(&self, name: &str) -> Option<PathBuf> {
        let path = target_dir().join("tokenizers").join(format!("{name}.json"));
        path.is_file().then_some(path)
    }

    /// Reads the user's own files.
    pub(crate) fn read_files(&self) -> Result<UserFiles> {
        if let Some(data) = &self.data {
            ensure!(data.is_dir(), "{}: not a folder", data.display());
        }
        let paths = Paths {
            trace: self.trace.as_deref(),
            prompts: self.prompts.as_deref(),
            patterns: self.patterns.as_deref(),
            inputs: self.inputs.as_deref(),
            tokenizer: self.tokenizer.as_deref(),
        };
        UserFiles::read(paths, &self.column)
    }

    /// The suites that have something to run.
    pub(crate) fn suites(&self) -> Result<Vec<Suite>> {
        let has_input = |suite: &Suite| {
            self.generated()
                || self.data.is_some()
                || match suite {
                    Suite::PrefixL1 | Suite::Tlcache => self.prompts.is_some(),
                    Suite::PatternCache => self.patterns.is_some(),
                    _ => self.trace.is_some(),
                }
        };
        if let Some(suite) = self.suite {
            ensure!(has_input(&suite), "{suite} reads none of the files given");
            return Ok(vec![suite]);
        }
        Ok(Suite::value_variants().iter().copied().filter(has_input).collect())
    }
}

/// The workspace's `target` folder.
fn target_dir() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("target")
}

fn thread_counts(cores: usize, full: bool) -> Vec<usize> {
    let doubling = std::iter::successors(Some(1), |n| Some(n * 2)).take_while(|&n| n < cores);
    let mut counts: Vec<_> = doubling.chain([cores]).collect();
    if full {
        counts.extend([4, 8, 16]);
    }
    counts.sort_unstable();
    counts.dedup();
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thread_counts_reach_the_cores_and_full_goes_beyond() {
        assert_eq!(thread_counts(1, false), [1]);
        assert_eq!(thread_counts(2, true), [1, 2, 4, 8, 16]);
        assert_eq!(thread_counts(6, false), [1, 2, 4, 6]);
    }

    #[test]
    fn a_users_file_selects_the_suites_that_read_it() {
        let suites = |args: &str| Options::parse_from(args.split(' ')).suites();
        assert_eq!(suites("b").unwrap(), Suite::value_variants());
        assert_eq!(suites("b --prompts p").unwrap(), [Suite::PrefixL1, Suite::Tlcache]);
        assert!(suites("b --trace t").unwrap().starts_with(&[Suite::DualcacheFf, Suite::SlabTls]));
        assert!(suites("b tlcache --trace t").is_err());
    }
}

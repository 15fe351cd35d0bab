//! Everything that finds all the matches of a rule list in a file, behind one trait.

use anyhow::{Result, ensure};
use pattern_cache::{Options, PatternCache, PatternSet};
use regex::Regex;
use regex_filtered::Regexes;

use super::subjects;
use crate::harness::{Better, Metric, Sample};

const EVICTIONS: Metric = Metric::new("evictions", "entries", Better::Neither);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Found {
    pub(super) start: usize,
    pub(super) rule: usize,
    pub(super) end: usize,
}

pub(super) trait Scanner {
    /// By start, and then by rule.
    fn find_all(&self, file: &str) -> Result<Vec<Found>>;

    fn check(&self, found: &[Found], expected: &[Found]) -> Result<()> {
        ensure!(
            found == expected,
            "{} matches differ from the {} expected",
            found.len(),
            expected.len()
        );
        Ok(())
    }

    /// Adds its own figures to a round's.
    fn describe(&self, sample: Sample) -> Sample {
        sample
    }
}

/// With the default budget.
pub(super) struct OurSet {
    cache: PatternCache,
    set: PatternSet,
}

impl OurSet {
    pub(super) fn new(patterns: &[String], options: Options) -> Result<Self> {
        let cache = subjects::ours(|_| ());
        Ok(Self { set: cache.set_with(patterns.iter().map(|text| (text, options)))?, cache })
    }
}

impl Scanner for OurSet {
    fn find_all(&self, file: &str) -> Result<Vec<Found>> {
        let all = self.set.find_iter(file);
        Ok(all.map(|m| Found { start: m.start(), rule: m.pattern(), end: m.end() }).collect())
    }

    fn describe(&self, sample: Sample) -> Sample {
        sample.with(EVICTIONS, self.cache.metrics().pattern_cache.evictions.total as f64)
    }
}

fn matches_of(rule: usize, regex: &Regex, file: &str) -> impl Iterator<Item = Found> {
    regex.find_iter(file).map(move |m| Found { start: m.start(), rule, end: m.end() })
}

impl Scanner for Regex {
    fn find_all(&self, file: &str) -> Result<Vec<Found>> {
        Ok(matches_of(0, self, file).collect())
    }
}

impl Scanner for Regexes {
    fn find_all(&self, file: &str) -> Result<Vec<Found>> {
        let all = self.matching(file).flat_map(|(rule, regex)| matches_of(rule, regex, file));
        let mut all: Vec<_> = all.collect();
        all.sort_unstable();
        Ok(all)
    }
}

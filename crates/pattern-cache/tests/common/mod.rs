//! What the test targets share.

#![allow(dead_code, unused_imports, unused_macros, reason = "each target uses a part")]

pub(crate) mod random;

use pattern_cache::{Config, Options, PatternCache};
use serde::Deserialize;
use serde::de::DeserializeOwned;

pub(crate) const KIB: usize = 1 << 10;
pub(crate) const MIB: usize = 1 << 20;

/// A Unicode word boundary keeps the engine from using a DFA on input that is not ASCII.
pub(crate) const SLOW_PATTERN: &str = r"\b(\w+)\b \S+ end\b";

/// An input on which [`SLOW_PATTERN`] takes hundreds of times as long as a lookup.
pub(crate) fn slow_input(id: usize) -> String {
    format!("{} n{id} the end", "é word ".repeat(100))
}

/// A cache that evicts only when it is told to, unless `change` starts its thread.
pub(crate) fn cache(change: impl FnOnce(&mut Config)) -> PatternCache {
    let mut config = Config { auto_start_eviction_thread: false, ..Config::default() };
    change(&mut config);
    PatternCache::with_config(config).unwrap()
}

pub(crate) fn compilations(cache: &PatternCache) -> u64 {
    cache.metrics().pattern_cache.misses
}

pub(crate) fn pattern_bytes(cache: &PatternCache) -> usize {
    cache.metrics().pattern_cache.capacity.actual_bytes as usize
}

pub(crate) fn result_bytes(cache: &PatternCache) -> usize {
    cache.metrics().pattern_result_cache.capacity.actual_bytes as usize
}

pub(crate) fn deferred(cache: &PatternCache) -> u64 {
    cache.metrics().deferred_cache.capacity.entry_count
}

/// One of a series of patterns that are all the same size. Each matches [`numbered_input`].
pub(crate) fn numbered(id: usize) -> String {
    format!("id{id:06}=([0-9]+)")
}

pub(crate) fn numbered_input(id: usize) -> String {
    format!("id{id:06}={id}")
}

#[derive(Deserialize)]
pub(crate) struct Rule {
    pub(crate) pattern: String,
    case_insensitive: bool,
}

impl Rule {
    pub(crate) fn options(&self) -> Options {
        Options::new().case_insensitive(self.case_insensitive)
    }
}

#[derive(Deserialize)]
pub(crate) struct Row {
    pub(crate) text: String,
    first_match: Option<usize>,
    groups: Option<Vec<Option<String>>>,
}

/// The rows of one of the real files.
pub(crate) fn read_patterns<T: DeserializeOwned>(name: &str) -> Vec<T> {
    let path = test_support::data_dir().join("patterns").join(name);
    let text = std::fs::read_to_string(path).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A list of real patterns, and strings with their recorded first match.
pub(crate) struct Family {
    pub(crate) rules: Vec<Rule>,
    pub(crate) rows: Vec<Row>,
}

impl Family {
    pub(crate) fn both() -> [Self; 2] {
        ["ua", "os"].map(|family| Self {
            rules: read_patterns(&format!("{family}_patterns.jsonl")),
            rows: read_patterns(&format!("{family}_strings.jsonl")),
        })
    }

    pub(crate) fn check_as_set(&self, cache: &PatternCache) {
        let set = cache.set_with(self.rules.iter().map(|r| (&r.pattern, r.options()))).unwrap();
        for row in self.rows.iter().cycle().take(3 * self.rows.len()) {
            let found = set.captures(&row.text);
            assert_eq!(found.as_ref().map(|found| found.0), row.first_match, "{}", row.text);
            let recorded = row.groups.iter().flatten().map(Option::as_deref);
            assert!(found.iter().flat_map(|found| found.1.groups()).eq(recorded), "{}", row.text);
        }
    }

    pub(crate) fn check(&self, cache: &PatternCache, row: &Row) {
        let text = &row.text;
        let matches = |rule: &Rule| cache.is_match_with(&rule.pattern, &rule.options(), text);
        let first = self.rules.iter().position(|rule| matches(rule).unwrap());
        assert_eq!(first, row.first_match, "{text}");
        if let Some(rule) = first.map(|index| &self.rules[index]) {
            let result = cache.captures_with(&rule.pattern, &rule.options(), text).unwrap();
            let recorded = row.groups.iter().flatten().map(Option::as_deref);
            assert!(result.is_match() && result.groups().eq(recorded), "{text}: {result:?}");
        }
    }
}

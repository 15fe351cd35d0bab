//! Everything that finds the first rule of a list to match, behind one trait.

use std::sync::Arc;

use anyhow::Result;
use foldhash::fast::RandomState;
use pattern_cache::{PatternCache, PatternSet};
use quick_cache::UnitWeighter;
use quick_cache::sync::{Cache, DefaultLifecycle};
use regex::{RegexSet, RegexSetBuilder};
use regex_filtered::Regexes;

use super::subjects;

pub(super) trait Finder: Sized + Send + Sync {
    fn build(patterns: &[String]) -> Result<Self>;

    /// A finder that has seen no input, if this one remembers answers. What is compiled stays.
    fn forgetful(&self, _patterns: &[String]) -> Result<Option<Self>> {
        Ok(None)
    }

    fn first_match(&self, input: &str) -> Option<usize>;
}

pub(super) struct Ours<const RESULTS: bool> {
    cache: Arc<PatternCache>,
    set: PatternSet,
}

impl<const RESULTS: bool> Finder for Ours<RESULTS> {
    fn build(patterns: &[String]) -> Result<Self> {
        let cache = subjects::ours(|config| config.result_cache_enabled = RESULTS);
        Ok(Self { set: cache.set(patterns)?, cache: cache.into() })
    }

    fn forgetful(&self, patterns: &[String]) -> Result<Option<Self>> {
        Ok(Some(Self { set: self.cache.set(patterns)?, cache: self.cache.clone() }))
    }

    #[inline]
    fn first_match(&self, input: &str) -> Option<usize> {
        self.set.first_match(input)
    }
}

/// A peer with its answers in a quick_cache, as ours are in the result cache.
pub(super) struct Memo<F> {
    finder: F,
    answers: Cache<Box<str>, Option<usize>, UnitWeighter, RandomState>,
}

impl<F: Finder> Finder for Memo<F> {
    fn build(patterns: &[String]) -> Result<Self> {
        // Room for every input, however they fall into shards.
        let capacity = 4 * super::sets::MAX_INPUTS;
        let (hasher, lifecycle) = (RandomState::default(), DefaultLifecycle::default());
        let answers = Cache::with(capacity, capacity as u64, UnitWeighter, hasher, lifecycle);
        Ok(Self { finder: F::build(patterns)?, answers })
    }

    #[inline]
    fn first_match(&self, input: &str) -> Option<usize> {
        self.answers.get(input).unwrap_or_else(|| {
            let first = self.finder.first_match(input);
            self.answers.insert(input.into(), first);
            first
        })
    }
}

impl Finder for Regexes {
    fn build(patterns: &[String]) -> Result<Self> {
        Ok(regex_filtered::Builder::new().push_all(patterns)?.build()?)
    }

    #[inline]
    fn first_match(&self, input: &str) -> Option<usize> {
        self.matching(input).next().map(|(index, _)| index)
    }
}

impl Finder for RegexSet {
    /// With the default limits, real lists are refused or never fit the lazy DFA.
    fn build(patterns: &[String]) -> Result<Self> {
        Ok(RegexSetBuilder::new(patterns).size_limit(1 << 30).dfa_size_limit(1 << 28).build()?)
    }

    #[inline]
    fn first_match(&self, input: &str) -> Option<usize> {
        self.matches(input).iter().next()
    }
}

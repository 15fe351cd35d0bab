//! Everything that can match by pattern string, behind one trait.
//!
//! Peers are keyed on the text alone, which spares them the options that we compare. All hash with
//! foldhash, and have room for every pattern.

use std::cell::RefCell;
use std::num::NonZero;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use dashmap::DashMap;
use foldhash::fast::RandomState;
use lru::LruCache;
use pattern_cache::{Config, Pattern, PatternCache};
use regex::Regex;

use crate::harness::{Sample, Subject};

/// A pattern's text, and its place in the list for subjects that hold their regexes.
#[derive(Clone, Copy)]
pub(super) struct Rule<'a> {
    pub(super) index: usize,
    pub(super) text: &'a str,
}

pub(super) trait Matcher: Sync {
    /// What one thread keeps for itself.
    type Local: Send;

    fn local(&self) -> Self::Local;

    fn is_match(&self, local: &mut Self::Local, rule: Rule<'_>, input: &str) -> bool;

    /// The length of group 1.
    fn group_len(&self, local: &mut Self::Local, rule: Rule<'_>, input: &str) -> Option<usize>;
}

/// A way to come by a `&Regex`.
pub(super) trait Source: Sync {
    type Local: Send;

    fn local(&self) -> Self::Local;

    fn with<R>(&self, local: &mut Self::Local, rule: Rule<'_>, f: impl Fn(&Regex) -> R) -> R;
}

impl<S: Source> Matcher for S {
    type Local = S::Local;

    fn local(&self) -> S::Local {
        Source::local(self)
    }

    #[inline]
    fn is_match(&self, local: &mut S::Local, rule: Rule<'_>, input: &str) -> bool {
        self.with(local, rule, |regex| regex.is_match(input))
    }

    #[inline]
    fn group_len(&self, local: &mut S::Local, rule: Rule<'_>, input: &str) -> Option<usize> {
        self.with(local, rule, |regex| Some(regex.captures(input)?.get(1)?.len()))
    }
}

const CHECKED: &str = "the patterns were checked when they were read";

pub(super) fn compile(pattern: &str) -> Regex {
    Regex::new(pattern).expect(CHECKED)
}

/// Our cache, with `change` made to the default settings.
pub(super) fn ours(change: impl FnOnce(&mut Config)) -> PatternCache {
    let mut config = Config::default();
    change(&mut config);
    PatternCache::with_config(config).expect("the settings are valid")
}

/// A pattern budget that holds everything, as the peers' capacity does.
pub(super) fn roomy(config: &mut Config) {
    config.pattern_target_bytes = usize::MAX;
}

impl Matcher for PatternCache {
    type Local = ();

    fn local(&self) {}

    #[inline]
    fn is_match(&self, (): &mut (), rule: Rule<'_>, input: &str) -> bool {
        self.is_match(rule.text, input).expect(CHECKED)
    }

    #[inline]
    fn group_len(&self, (): &mut (), rule: Rule<'_>, input: &str) -> Option<usize> {
        Some(self.captures(rule.text, input).expect(CHECKED).get(1)?.as_str().len())
    }
}

/// Our handles, shared by all threads.
pub(super) struct Handles {
    patterns: Vec<Pattern>,
    _cache: PatternCache,
}

impl Handles {
    pub(super) fn new(patterns: &[String]) -> Self {
        let cache = ours(roomy);
        let patterns = patterns.iter().map(|text| cache.get_or_compile(text).expect(CHECKED));
        Self { patterns: patterns.collect(), _cache: cache }
    }
}

impl Matcher for Handles {
    type Local = ();

    fn local(&self) {}

    #[inline]
    fn is_match(&self, (): &mut (), rule: Rule<'_>, input: &str) -> bool {
        self.patterns[rule.index].is_match(input)
    }

    #[inline]
    fn group_len(&self, (): &mut (), rule: Rule<'_>, input: &str) -> Option<usize> {
        Some(self.patterns[rule.index].captures(input).get(1)?.as_str().len())
    }
}

/// The floor: each thread holds its own clone of every regex, and looks nothing up.
pub(super) struct Held(Vec<Regex>);

impl Held {
    pub(super) fn new(patterns: &[String]) -> Self {
        Self(patterns.iter().map(|text| compile(text)).collect())
    }
}

impl Source for Held {
    type Local = Vec<Regex>;

    fn local(&self) -> Vec<Regex> {
        self.0.clone()
    }

    #[inline]
    fn with<R>(&self, local: &mut Vec<Regex>, rule: Rule<'_>, f: impl Fn(&Regex) -> R) -> R {
        f(&local[rule.index])
    }
}

type Lru<V> = LruCache<String, V, RandomState>;

/// Twice the patterns, since sharded caches fill unevenly.
fn capacity(patterns: &[String]) -> NonZero<usize> {
    NonZero::<usize>::MIN.saturating_add(2 * patterns.len() + 1024)
}

pub(super) struct ThreadLocalLru(NonZero<usize>);

thread_local!(static LRU: RefCell<Option<Lru<Regex>>> = const { RefCell::new(None) });

impl ThreadLocalLru {
    pub(super) fn new(patterns: &[String]) -> Self {
        Self(capacity(patterns))
    }
}

impl Source for ThreadLocalLru {
    type Local = ();

    fn local(&self) {
        LRU.set(Some(Lru::with_hasher(self.0, RandomState::default())));
    }

    #[inline]
    fn with<R>(&self, (): &mut (), rule: Rule<'_>, f: impl Fn(&Regex) -> R) -> R {
        LRU.with_borrow_mut(|lru| {
            let lru = lru.as_mut().expect("`local` has run on this thread");
            f(lru.get_or_insert_ref(rule.text, || compile(rule.text)))
        })
    }
}

impl Drop for ThreadLocalLru {
    fn drop(&mut self) {
        LRU.set(None);
    }
}

pub(super) struct MutexLru(Mutex<Lru<Arc<Regex>>>);

impl MutexLru {
    pub(super) fn new(patterns: &[String]) -> Self {
        Self(Mutex::new(Lru::with_hasher(capacity(patterns), RandomState::default())))
    }
}

impl Source for MutexLru {
    type Local = ();

    fn local(&self) {}

    #[inline]
    fn with<R>(&self, (): &mut (), rule: Rule<'_>, f: impl Fn(&Regex) -> R) -> R {
        let mut lru = self.0.lock().expect("nothing panics under the lock");
        let regex = Arc::clone(lru.get_or_insert_ref(rule.text, || Arc::new(compile(rule.text))));
        drop(lru);
        f(&regex)
    }
}

#[derive(Default)]
pub(super) struct Dash(DashMap<String, Arc<Regex>, RandomState>);

impl Source for Dash {
    type Local = ();

    fn local(&self) {}

    /// Searches under the shard's read lock, which is quicker than cloning the `Arc`.
    #[inline]
    fn with<R>(&self, (): &mut (), rule: Rule<'_>, f: impl Fn(&Regex) -> R) -> R {
        if let Some(regex) = self.0.get(rule.text) {
            return f(&regex);
        }
        f(&self.0.entry(rule.text.into()).or_insert_with(|| Arc::new(compile(rule.text))))
    }
}

pub(super) struct Quick(
    quick_cache::sync::Cache<String, Arc<Regex>, quick_cache::UnitWeighter, RandomState>,
);

impl Quick {
    pub(super) fn new(patterns: &[String]) -> Self {
        let capacity = capacity(patterns).get();
        Self(quick_cache::sync::Cache::with(
            capacity,
            capacity as u64,
            quick_cache::UnitWeighter,
            RandomState::default(),
            Default::default(),
        ))
    }
}

impl Source for Quick {
    type Local = ();

    fn local(&self) {}

    #[inline]
    fn with<R>(&self, (): &mut (), rule: Rule<'_>, f: impl Fn(&Regex) -> R) -> R {
        f(&self.0.get(rule.text).unwrap_or_else(|| {
            let regex = Arc::new(compile(rule.text));
            self.0.insert(rule.text.into(), Arc::clone(&regex));
            regex
        }))
    }
}

#[cfg(feature = "pattern-cache-full")]
pub(super) struct Moka(moka::sync::Cache<String, Arc<Regex>, RandomState>);

#[cfg(feature = "pattern-cache-full")]
impl Moka {
    pub(super) fn new(patterns: &[String]) -> Self {
        let builder = moka::sync::Cache::builder().max_capacity(capacity(patterns).get() as u64);
        Self(builder.build_with_hasher(RandomState::default()))
    }
}

#[cfg(feature = "pattern-cache-full")]
impl Source for Moka {
    type Local = ();

    fn local(&self) {}

    #[inline]
    fn with<R>(&self, (): &mut (), rule: Rule<'_>, f: impl Fn(&Regex) -> R) -> R {
        f(&self.0.get_with_by_ref(rule.text, || Arc::new(compile(rule.text))))
    }
}

/// A workload, which makes a round for any matcher.
pub(super) trait Task<'a>: Copy {
    fn round(self, matcher: impl Matcher + 'a) -> impl FnMut() -> Result<Sample> + 'a;
}

/// Every peer, and the floor.
pub(super) fn others<'a>(patterns: &[String], task: impl Task<'a>) -> Vec<Subject<'a>> {
    vec![
        Subject::peer("thread-local LRU", task.round(ThreadLocalLru::new(patterns))),
        Subject::peer("Mutex<LruCache>", task.round(MutexLru::new(patterns))),
        Subject::peer("DashMap", task.round(Dash::default())),
        Subject::peer("quick_cache", task.round(Quick::new(patterns))),
        #[cfg(feature = "pattern-cache-full")]
        Subject::peer("moka", task.round(Moka::new(patterns))),
        Subject::floor("held Regex", task.round(Held::new(patterns))),
    ]
}

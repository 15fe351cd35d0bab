//! The cache itself.

use std::sync::Arc;
use std::{fmt, io};

use cache_metrics::{Observe, Snapshot};

use super::config::check_target;
use crate::engine::Request;
use crate::local::{Captures, IsMatch};
use crate::rules;
use crate::shared::Shared;
use crate::store::{Entry, Reason};
use crate::upkeep::Daemon;
use crate::{
    BadPattern, Config, ConfigError, Error, Haystack, LikeOptions, MatchResult, Metrics, Options,
    Pattern, PatternSet, PutError, SetError,
};

/// What [`PatternCache::force_clear`] empties.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Match results.
    Results,
    /// Compiled patterns, remembered failures and scratch. Patterns that users hold are deferred.
    Patterns,
    /// Deferred patterns, which are forgotten without being reported as leaks.
    Deferred,
    /// Results and patterns.
    Main,
    /// All three.
    All,
}

/// Compiled regexes by pattern string, and their match results, inside a memory budget.
///
/// Share one by reference or in an [`Arc`]. Dropping it, and its sets, stops its background work
/// and frees everything but the patterns that users still hold.
pub struct PatternCache {
    pub(crate) shared: Arc<Shared>,
    pub(super) daemon: Arc<Daemon>,
}

impl PatternCache {
    /// A cache with the default [`Config`].
    pub fn new() -> Self {
        Self::with_config(Config::default()).expect("the default settings are valid")
    }

    /// A cache with these settings.
    ///
    /// If the system refuses a thread for eviction, that is logged and the cache works without it.
    ///
    /// # Errors
    /// If a setting is out of range. The error names the field.
    pub fn with_config(mut config: Config) -> Result<Self, ConfigError> {
        config.order_ttls();
        config.validate()?;
        check_target("pattern_target_bytes", config.pattern_target_bytes)?;
        check_target("result_target_bytes", config.result_target_bytes)?;
        let shared = Arc::new(Shared::new(config));
        let cache = Self { daemon: Arc::new(Daemon::new(&shared)), shared };
        if cache.config().auto_start_eviction_thread
            && let Err(error) = cache.start_eviction_thread()
        {
            log::warn!("the eviction thread did not start: {error}");
        }
        Ok(cache)
    }

    /// The settings that it was made with. [`metrics`](Self::metrics) has the targets in force.
    pub fn config(&self) -> &Config {
        &self.shared.config
    }

    /// Whether `pattern` matches anywhere in `text`.
    ///
    /// # Errors
    /// If the pattern does not compile, as for every method that takes one.
    pub fn is_match(&self, pattern: &str, text: &str) -> Result<bool, Error> {
        let options = &const { Options::new() };
        self.shared.ask::<IsMatch>(Request { text: pattern, options }, text.as_bytes())
    }

    /// [`is_match`](Self::is_match) with options.
    pub fn is_match_with(
        &self,
        pattern: &str,
        options: &Options,
        text: &str,
    ) -> Result<bool, Error> {
        self.shared.ask::<IsMatch>(Request { text: pattern, options }, text.as_bytes())
    }

    /// [`is_match`](Self::is_match) on bytes, with the syntax of [`regex::bytes`].
    pub fn is_match_bytes(
        &self,
        pattern: &str,
        options: &Options,
        bytes: &[u8],
    ) -> Result<bool, Error> {
        self.shared.ask::<IsMatch>(Request { text: pattern, options: &options.for_bytes() }, bytes)
    }

    /// The first match of `pattern` in `text`, with its groups.
    pub fn captures<'h>(&self, pattern: &str, text: &'h str) -> Result<MatchResult<'h>, Error> {
        self.captures_with(pattern, &const { Options::new() }, text)
    }

    /// [`captures`](Self::captures) with options.
    pub fn captures_with<'h>(
        &self,
        pattern: &str,
        options: &Options,
        text: &'h str,
    ) -> Result<MatchResult<'h>, Error> {
        self.captures_in(Request { text: pattern, options }, text)
    }

    /// [`captures`](Self::captures) on bytes, with the syntax of [`regex::bytes`].
    pub fn captures_bytes<'h>(
        &self,
        pattern: &str,
        options: &Options,
        bytes: &'h [u8],
    ) -> Result<MatchResult<'h, [u8]>, Error> {
        self.captures_in(Request { text: pattern, options: &options.for_bytes() }, bytes)
    }

    /// A handle on `pattern`, which is compiled unless it is cached or deferred.
    ///
    /// Threads that ask for the same new pattern at once compile it once.
    pub fn get_or_compile(&self, pattern: &str) -> Result<Pattern, Error> {
        self.get_or_compile_with(pattern, &Options::new())
    }

    /// [`get_or_compile`](Self::get_or_compile) with options.
    pub fn get_or_compile_with(&self, pattern: &str, options: &Options) -> Result<Pattern, Error> {
        self.shared.lease(Request { text: pattern, options }).map(Pattern::new)
    }

    /// [`get_or_compile`](Self::get_or_compile) for bytes, with the syntax of [`regex::bytes`].
    pub fn get_or_compile_bytes(
        &self,
        pattern: &str,
        options: &Options,
    ) -> Result<Pattern<[u8]>, Error> {
        self.shared
            .lease(Request { text: pattern, options: &options.for_bytes() })
            .map(Pattern::new)
    }

    /// A set of `patterns`, which finds those that match an input without trying each.
    ///
    /// # Errors
    /// If any pattern would not compile. The error names each such pattern by its index.
    pub fn set(
        &self,
        patterns: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<PatternSet, SetError> {
        self.set_with(patterns.into_iter().map(|pattern| (pattern, Options::new())))
    }

    /// [`set`](Self::set) with options for each pattern.
    pub fn set_with(
        &self,
        patterns: impl IntoIterator<Item = (impl AsRef<str>, Options)>,
    ) -> Result<PatternSet, SetError> {
        PatternSet::new(self, patterns.into_iter())
    }

    /// [`set_with`](Self::set_with) for bytes, with the syntax of [`regex::bytes`].
    pub fn set_bytes(
        &self,
        patterns: impl IntoIterator<Item = (impl AsRef<str>, Options)>,
    ) -> Result<PatternSet<[u8]>, SetError> {
        PatternSet::new(
            self,
            patterns.into_iter().map(|(text, options)| (text, options.for_bytes())),
        )
    }

    /// Appends to `out` whether each pair's pattern matches its text. For one pattern over many
    /// rows, use [`Pattern::is_match_column`].
    ///
    /// ```
    /// # use pattern_cache::{Options, PatternCache};
    /// let (patterns, rows, mut out) = (["^a", "^b", "^a"], ["ant", "ant", "asp"], Vec::new());
    /// PatternCache::new().is_match_pairs(patterns.iter().zip(rows), &Options::new(), &mut out)?;
    /// assert_eq!(out, [true, false, true]);
    /// # Ok::<(), pattern_cache::BadPattern>(())
    /// ```
    ///
    /// # Errors
    /// At the first pattern that does not compile. `out` then has the answers before it.
    pub fn is_match_pairs(
        &self,
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
        options: &Options,
        out: &mut impl Extend<bool>,
    ) -> Result<(), BadPattern> {
        for (index, (pattern, text)) in pairs.into_iter().enumerate() {
            let answer = self.is_match_with(pattern.as_ref(), options, text.as_ref());
            out.extend([answer.map_err(|error| BadPattern { index, error })?]);
        }
        Ok(())
    }

    /// SQL's `text LIKE pattern`, with `\` as the escape character. See [`LikeOptions`].
    ///
    /// # Errors
    /// If the pattern ends with its escape character, or needs a regex and passes a limit.
    pub fn like(&self, pattern: &str, text: &str) -> Result<bool, Error> {
        self.like_with(pattern, &LikeOptions::new(), text)
    }

    /// SQL's `text ILIKE pattern`: [`like`](Self::like) in either case.
    pub fn ilike(&self, pattern: &str, text: &str) -> Result<bool, Error> {
        self.like_with(pattern, &LikeOptions::new().case_insensitive(true), text)
    }

    /// [`like`](Self::like) with options.
    pub fn like_with(
        &self,
        pattern: &str,
        options: &LikeOptions,
        text: &str,
    ) -> Result<bool, Error> {
        match options.plain(pattern).and_then(|plain| plain.is_match(text, None)) {
            Some(answer) => Ok(answer),
            None => self.is_match_with(pattern, &options.for_regex(), text),
        }
    }

    /// Appends to `out` the answer of [`like_with`](Self::like_with) for each of `rows`.
    pub fn like_column(
        &self,
        pattern: &str,
        options: &LikeOptions,
        rows: impl IntoIterator<Item: AsRef<str>>,
        out: &mut impl Extend<bool>,
    ) -> Result<(), Error> {
        let Some(plain) = options.plain(pattern) else {
            self.get_or_compile_with(pattern, &options.for_regex())?.is_match_column(rows, out);
            return Ok(());
        };
        let finder = plain.finder();
        for row in rows {
            out.extend([match plain.is_match(row.as_ref(), Some(&finder)) {
                Some(answer) => answer,
                None => self.is_match_with(pattern, &options.for_regex(), row.as_ref())?,
            }]);
        }
        Ok(())
    }

    /// Whether `pattern` is stored, compiled or as a failure. This does not count as a use.
    pub fn contains(&self, pattern: &str) -> bool {
        self.contains_with(pattern, &Options::new())
    }

    /// [`contains`](Self::contains) with options. The pattern may be stored for text, for bytes or
    /// as a member of a set.
    pub fn contains_with(&self, pattern: &str, options: &Options) -> bool {
        self.stored_forms(pattern, options).next().is_some()
    }

    /// Frees `pattern` and its scratch, and says whether it was stored. Handles and sets keep
    /// working, and its cached results stay until they expire.
    pub fn remove(&self, pattern: &str) -> bool {
        self.remove_with(pattern, &Options::new())
    }

    /// [`remove`](Self::remove) with options, for all that
    /// [`contains_with`](Self::contains_with) finds.
    pub fn remove_with(&self, pattern: &str, options: &Options) -> bool {
        let forms = self.stored_forms(pattern, options);
        forms.filter(|entry| self.shared.evict(entry, Reason::Cleared)).count() > 0
    }

    /// Changes [`Config::pattern_target_bytes`], and with it the ceiling, and sweeps at once.
    ///
    /// # Errors
    /// If `bytes` is zero.
    pub fn set_pattern_target_bytes(&self, bytes: usize) -> Result<(), ConfigError> {
        check_target("pattern_target_bytes", bytes)?;
        self.shared.set_pattern_target(bytes);
        Ok(())
    }

    /// Changes [`Config::result_target_bytes`], and with it the ceiling, and sweeps at once.
    ///
    /// # Errors
    /// If `bytes` is zero.
    pub fn set_result_target_bytes(&self, bytes: usize) -> Result<(), ConfigError> {
        check_target("result_target_bytes", bytes)?;
        self.shared.results.budget.set_target(bytes);
        self.shared.sweep_now();
        Ok(())
    }

    /// The cached result of `pattern` on `input`, if there is one. It never searches.
    ///
    /// A handle from another cache finds nothing, and is logged and counted in `get_errors`.
    ///
    /// ```
    /// let cache = pattern_cache::PatternCache::new();
    /// let word = cache.get_or_compile(r"\w+")?;
    /// assert!(cache.get_match_result(&word, "to be").is_none());
    /// cache.put_match_result(&word, "to be", &word.captures("to be"))?;
    /// assert!(cache.get_match_result(&word, "to be").unwrap().is_match());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn get_match_result<'h, H: Haystack + ?Sized>(
        &self,
        pattern: &Pattern<H>,
        input: &'h H,
    ) -> Option<MatchResult<'h, H>> {
        let (origin, slots) = self.shared.get_result(&pattern.lease, input.as_ref())?;
        Some(MatchResult { origin, input, slots, is_first: true })
    }

    /// Caches `result` for `pattern` on `input`, and says whether it was stored. It is not if the
    /// result cache is off or at its ceiling, or if the input is above the threshold.
    ///
    /// # Errors
    /// If the result came from another pattern or input, or from an iterator, a replacement or a
    /// search at an offset, or if the handle came from another cache. That is logged and counted in `put_errors`.
    pub fn put_match_result<H: Haystack + ?Sized>(
        &self,
        pattern: &Pattern<H>,
        input: &H,
        result: &MatchResult<'_, H>,
    ) -> Result<bool, PutError> {
        self.shared.put_result(&pattern.lease, input, result)
    }

    /// Does one sweep now, on this thread.
    pub fn force_eviction_check(&self) {
        self.shared.sweep_now();
    }

    /// Empties the caches that `scope` names. Handles keep working.
    pub fn force_clear(&self, scope: Scope) {
        self.shared.clear(scope);
    }

    /// Empties all three caches, as [`force_clear`](Self::force_clear) of [`Scope::All`] does.
    pub fn clear(&self) {
        self.force_clear(Scope::All);
    }

    /// Starts background eviction, on the threads that all hotcache caches share, unless it is
    /// started or caching is off.
    ///
    /// # Errors
    /// If the system refuses a thread.
    pub fn start_eviction_thread(&self) -> io::Result<()> {
        if self.config().enabled { self.daemon.start() } else { Ok(()) }
    }

    /// Stops background eviction, and waits for a sweep in progress.
    ///
    /// Without it, every hit reads the system's clock, and only
    /// [`force_eviction_check`](Self::force_eviction_check) evicts. The ceilings still hold.
    pub fn stop_eviction_thread(&self) {
        self.daemon.stop();
    }

    /// The number of patterns stored, remembered failures included.
    pub fn len(&self) -> usize {
        self.shared.patterns.len()
    }

    /// Whether no pattern is stored.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The figures of all three caches.
    pub fn metrics(&self) -> Metrics {
        self.shared.metrics()
    }

    /// [`metrics`](Self::metrics) as a JSON object, whose keys are the fields' names.
    pub fn metrics_json(&self) -> String {
        serde_json::to_string(&self.metrics()).expect("the figures are plain data")
    }

    /// The figures in the form that all hotcache crates share. The common ones describe patterns,
    /// and the rest are the snapshot's own figures.
    pub fn stats(&self) -> Snapshot {
        self.shared.snapshot()
    }

    /// Restarts every count from zero. Sizes and entries stay.
    pub fn clear_metrics(&self) {
        self.shared.clear_metrics();
    }

    fn stored_forms(&self, text: &str, options: &Options) -> impl Iterator<Item = Arc<Entry>> {
        let forms = [*options, options.for_bytes()].into_iter().flat_map(rules::forms);
        forms.filter_map(move |options| {
            let request = Request { text, options: &options };
            self.shared.patterns.peek(self.shared.hash(&request)?, &request)
        })
    }

    fn captures_in<'h, H: Haystack + ?Sized>(
        &self,
        request: Request<'_>,
        input: &'h H,
    ) -> Result<MatchResult<'h, H>, Error> {
        let (origin, slots) = self.shared.ask::<Captures>(request, input.as_ref())?;
        Ok(MatchResult { origin, input, slots, is_first: true })
    }
}

impl Default for PatternCache {
    fn default() -> Self {
        Self::new()
    }
}

impl Observe for PatternCache {
    fn snapshot(&self) -> Snapshot {
        self.stats()
    }
}

impl fmt::Debug for PatternCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PatternCache")
            .field("len", &self.len())
            .field("config", self.config())
            .finish_non_exhaustive()
    }
}

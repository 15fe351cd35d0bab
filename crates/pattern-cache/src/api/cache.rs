//! The cache itself.

use std::sync::Arc;
use std::{fmt, io};

use cache_metrics::{Observe, Snapshot};

use crate::engine::Request;
use crate::local::{Captures, IsMatch};
use crate::shared::Shared;
use crate::upkeep::Daemon;
use crate::{
    Config, ConfigError, Error, Haystack, MatchResult, Metrics, Options, Pattern, PutError,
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
/// Share one by reference or in an [`Arc`]. Dropping it stops its thread and frees everything but
/// the patterns that users still hold.
pub struct PatternCache {
    pub(crate) shared: Arc<Shared>,
    daemon: Daemon,
}

impl PatternCache {
    /// A cache with the default [`Config`].
    pub fn new() -> Self {
        Self::with_config(Config::default()).expect("the default settings are valid")
    }

    /// A cache with these settings.
    ///
    /// If the system refuses the eviction thread, that is logged and the cache works without it.
    ///
    /// # Errors
    /// If a setting is out of range. The error names the field.
    pub fn with_config(config: Config) -> Result<Self, ConfigError> {
        config.validate()?;
        let cache = Self { shared: Arc::new(Shared::new(config)), daemon: Daemon::default() };
        if cache.config().auto_start_eviction_thread
            && let Err(error) = cache.start_eviction_thread()
        {
            log::warn!("the eviction thread did not start: {error}");
        }
        Ok(cache)
    }

    /// The settings in force.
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
        Some(MatchResult { origin, input, slots })
    }

    /// Caches `result` for `pattern` on `input`, and says whether it was stored. It is not if the
    /// result cache is off or at its ceiling, or if the input is above the threshold.
    ///
    /// # Errors
    /// If the result came from another pattern or input, or the handle from another cache. That is
    /// logged and counted in `put_errors`.
    pub fn put_match_result<H: Haystack + ?Sized>(
        &self,
        pattern: &Pattern<H>,
        input: &H,
        result: &MatchResult<'_, H>,
    ) -> Result<bool, PutError> {
        self.shared.put_result(&pattern.lease, input, result)
    }

    /// Does one sweep of the eviction thread's work now, on this thread.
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

    /// Starts the eviction thread, unless it is running or caching is off.
    ///
    /// # Errors
    /// If the system refuses a thread.
    pub fn start_eviction_thread(&self) -> io::Result<()> {
        if self.config().enabled { self.daemon.start(&self.shared) } else { Ok(()) }
    }

    /// Stops the eviction thread, if it is running, and waits for it to end.
    ///
    /// Without the thread, every hit reads the system's clock, and only
    /// [`force_eviction_check`](Self::force_eviction_check) evicts. The ceilings still hold.
    pub fn stop_eviction_thread(&self) {
        self.daemon.stop(&self.shared);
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

    fn captures_in<'h, H: Haystack + ?Sized>(
        &self,
        request: Request<'_>,
        input: &'h H,
    ) -> Result<MatchResult<'h, H>, Error> {
        let (origin, slots) = self.shared.ask::<Captures>(request, input.as_ref())?;
        Ok(MatchResult { origin, input, slots })
    }
}

impl Default for PatternCache {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for PatternCache {
    fn drop(&mut self) {
        self.stop_eviction_thread();
        // The threads' replicas point back at the shared state, so this also breaks that cycle.
        self.clear();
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

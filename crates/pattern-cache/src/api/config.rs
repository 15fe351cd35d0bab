//! The cache's settings.

use std::time::Duration;

use crate::ConfigError;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
/// About one small pattern.
const MIN_USEFUL_TARGET: usize = 8 * KIB;

/// The settings of a [`PatternCache`](crate::PatternCache).
///
/// Start from the default, since later versions may add fields:
///
/// ```
/// use pattern_cache::{Config, PatternCache};
///
/// let config = Config { pattern_target_bytes: 16 << 20, ..Config::default() };
/// let cache = PatternCache::with_config(config)?;
/// # Ok::<(), pattern_cache::ConfigError>(())
/// ```
///
/// Through serde, a missing field takes its default, and an unknown field is an error. A duration
/// is text such as `"250ms"`, `"5m"` or `"1h 30m"`. A size is a number of bytes, or text such as
/// `"64 MiB"` or `"64MB"`, where MB is a million bytes:
///
/// ```
/// let config: pattern_cache::Config = serde_json::from_str(r#"{"pattern_ttl": "90s"}"#)?;
/// assert_eq!(config.pattern_ttl.as_secs(), 90);
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// Whether to cache at all. If not, nothing runs in the background and every call compiles. Default: on.
    pub enabled: bool,
    /// Whether to cache match results. Default: on.
    pub result_cache_enabled: bool,
    /// The size to which eviction returns the result cache. Default: 100 MiB.
    pub result_target_bytes: usize,
    /// The longest input whose result is cached. Default: 10 KiB.
    pub result_max_input_bytes: usize,
    /// How long an unused result is kept. Default: 5 minutes.
    pub result_ttl: Duration,
    /// The size to which eviction returns patterns and their search scratch. Default: 100 MiB.
    pub pattern_target_bytes: usize,
    /// How long an unused pattern is kept. Must be below `deferred_ttl`. If only one of the two is
    /// set, the other moves to allow it. Default: 5 minutes.
    pub pattern_ttl: Duration,
    /// The longest pattern that is compiled. Default: 64 KiB.
    pub max_pattern_bytes: usize,
    /// How long a pattern may be held unused after its eviction before it is reported as a leak.
    /// Default: 10 minutes.
    pub deferred_ttl: Duration,
    /// Each cache's ceiling as a multiple of its target, at least 1. What would pass the ceiling is
    /// served without being stored. Default: 2.
    pub ceiling_ratio: f64,
    /// Whether background eviction starts with the cache. Default: yes.
    pub auto_start_eviction_thread: bool,
    /// The time between background sweeps. Default: 100 ms.
    pub eviction_interval: Duration,
    /// Does the job of `#[non_exhaustive]`, which would also forbid `..Config::default()`.
    #[doc(hidden)]
    pub _non_exhaustive: MoreFields,
}

/// Cannot be named or made outside this crate.
#[derive(Clone, Debug)]
pub struct MoreFields {
    /// Whether a file gave both ordered TTLs, so that neither may move even at its default.
    pub(super) has_both_ttls: bool,
}

/// Where the settings came from is no part of their value.
impl PartialEq for MoreFields {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            enabled: true,
            result_cache_enabled: true,
            result_target_bytes: 100 * MIB,
            result_max_input_bytes: 10 * KIB,
            result_ttl: Duration::from_mins(5),
            pattern_target_bytes: 100 * MIB,
            pattern_ttl: Duration::from_mins(5),
            max_pattern_bytes: 64 * KIB,
            deferred_ttl: Duration::from_mins(10),
            ceiling_ratio: 2.0,
            auto_start_eviction_thread: true,
            eviction_interval: Duration::from_millis(100),
            _non_exhaustive: MoreFields { has_both_ttls: false },
        }
    }
}

impl Config {
    /// Moves whichever of `pattern_ttl` and `deferred_ttl` was left alone, if the other needs it.
    pub(crate) fn order_ttls(&mut self) {
        if self.pattern_ttl < self.deferred_ttl || self._non_exhaustive.has_both_ttls {
            return;
        }
        let default = Self::default();
        if self.deferred_ttl == default.deferred_ttl {
            self.deferred_ttl = self.pattern_ttl.saturating_mul(2);
        } else if self.pattern_ttl == default.pattern_ttl && !self.deferred_ttl.is_zero() {
            self.pattern_ttl = self.deferred_ttl / 2;
        }
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        let zeroes = [
            ("result_target_bytes", self.result_target_bytes == 0),
            ("result_max_input_bytes", self.result_max_input_bytes == 0),
            ("result_ttl", self.result_ttl.is_zero()),
            ("pattern_target_bytes", self.pattern_target_bytes == 0),
            ("pattern_ttl", self.pattern_ttl.is_zero()),
            ("max_pattern_bytes", self.max_pattern_bytes == 0),
            ("deferred_ttl", self.deferred_ttl.is_zero()),
            ("eviction_interval", self.eviction_interval.is_zero()),
        ];
        if let Some((field, _)) = zeroes.into_iter().find(|&(_, zero)| zero) {
            return Err(ConfigError::Zero { field });
        }
        let Self { pattern_ttl, deferred_ttl, ceiling_ratio, .. } = *self;
        if pattern_ttl >= deferred_ttl {
            return Err(ConfigError::TtlOrder { pattern_ttl, deferred_ttl });
        }
        if !(1.0..f64::INFINITY).contains(&ceiling_ratio) {
            return Err(ConfigError::CeilingRatio { ceiling_ratio });
        }
        Ok(())
    }
}

/// Checks a new target, and warns of one that was probably meant in another unit.
pub(crate) fn check_target(field: &'static str, bytes: usize) -> Result<(), ConfigError> {
    if bytes == 0 {
        return Err(ConfigError::Zero { field });
    }
    if bytes < MIN_USEFUL_TARGET {
        log::warn!(
            "{field} is {bytes} bytes, which holds little or nothing: for {bytes} MiB, give {}",
            bytes as u64 * MIB as u64
        );
    }
    Ok(())
}

//! The cache's settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::ConfigError;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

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
/// Through serde, a missing field takes its default, an unknown field is an error, and a duration
/// is text such as `"250ms"`, `"5m"` or `"1h 30m"`:
///
/// ```
/// let config: pattern_cache::Config = serde_json::from_str(r#"{"pattern_ttl": "90s"}"#)?;
/// assert_eq!(config.pattern_ttl.as_secs(), 90);
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// Whether to cache at all. If not, no thread starts and every call compiles. Default: on.
    pub enabled: bool,
    /// Whether to cache match results. Default: on.
    pub result_cache_enabled: bool,
    /// The size to which eviction returns the result cache. Default: 100 MiB.
    pub result_target_bytes: usize,
    /// The longest input whose result is cached. Default: 10 KiB.
    pub result_max_input_bytes: usize,
    /// How long an unused result is kept. Default: 5 minutes.
    #[serde(with = "duration_text")]
    pub result_ttl: Duration,
    /// The size to which eviction returns patterns and their search scratch. Default: 100 MiB.
    pub pattern_target_bytes: usize,
    /// How long an unused pattern is kept. Must be below `deferred_ttl`. Default: 5 minutes.
    #[serde(with = "duration_text")]
    pub pattern_ttl: Duration,
    /// The longest pattern that is compiled. Default: 64 KiB.
    pub max_pattern_bytes: usize,
    /// How long a pattern may be held after its eviction before it is reported as a leak.
    /// Default: 10 minutes.
    #[serde(with = "duration_text")]
    pub deferred_ttl: Duration,
    /// Each cache's ceiling as a multiple of its target, at least 1. What would pass the ceiling is
    /// served without being stored. Default: 2.
    pub ceiling_ratio: f64,
    /// Whether the eviction thread starts with the cache. Default: yes.
    pub auto_start_eviction_thread: bool,
    /// The time between the eviction thread's sweeps. Default: 100 ms.
    #[serde(with = "duration_text")]
    pub eviction_interval: Duration,
    /// Does the job of `#[non_exhaustive]`, which would also forbid `..Config::default()`.
    #[doc(hidden)]
    #[serde(skip)]
    pub _non_exhaustive: MoreFields,
}

/// Cannot be named or made outside this crate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MoreFields;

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
            _non_exhaustive: MoreFields,
        }
    }
}

impl Config {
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

    /// The ceiling that goes with `target_bytes`. Nothing fits under it when caching is off.
    pub(crate) fn ceiling_bytes(&self, target_bytes: usize) -> usize {
        if !self.enabled {
            return 0;
        }
        // The cast saturates, and the maximum undoes rounding.
        ((target_bytes as f64 * self.ceiling_ratio) as usize).max(target_bytes)
    }
}

mod duration_text {
    use std::fmt;
    use std::time::Duration;

    use serde::{Deserializer, Serializer, de};

    pub(super) fn serialize<S: Serializer>(time: &Duration, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&humantime::format_duration(*time))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
        from.deserialize_str(Text)
    }

    struct Text;

    impl de::Visitor<'_> for Text {
        type Value = Duration;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(r#"a duration with its unit, such as "100ms" or "5m""#)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
            humantime::parse_duration(text)
                .map_err(|cause| E::custom(format_args!("invalid duration {text:?}: {cause}")))
        }
    }
}

//! [`Config`] and [`Options`] through serde.
//!
//! A derived struct can also be read from a list of its fields in order. Binary formats need that,
//! but in a text file it would let `[false]` turn the cache off. So text must give a map.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::MapAccessDeserializer;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::config::MoreFields;
use super::options::Flag;
use super::units::{Size, Time};
use crate::{Config, Options};

/// The written form of a public type.
trait Fields: de::DeserializeOwned {
    const EXPECTED: &str;

    /// `None` if it has no form as one string.
    fn from_text<E: de::Error>(_text: &str) -> Option<Result<Self, E>> {
        None
    }

    fn read<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() { Self::read_text(from) } else { Self::deserialize(from) }
    }

    fn read_text<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error>;
}

struct ByName<T>(PhantomData<T>);

impl<'de, T: Fields> de::Visitor<'de> for ByName<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        T::from_text(text).unwrap_or_else(|| Err(E::invalid_type(de::Unexpected::Str(text), &self)))
    }
}

/// A duration that knows whether it was written.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "Time", into = "Time")]
struct Ttl {
    time: Time,
    is_given: bool,
}

impl From<Time> for Ttl {
    fn from(time: Time) -> Self {
        Self { time, is_given: true }
    }
}

impl From<Ttl> for Time {
    fn from(ttl: Ttl) -> Self {
        ttl.time
    }
}

/// In the order of [`CONFIG_FIELDS`], on which binary formats depend.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Config", default, deny_unknown_fields)]
struct ConfigFields {
    enabled: bool,
    result_cache_enabled: bool,
    result_target_bytes: Size,
    result_max_input_bytes: Size,
    result_ttl: Time,
    pattern_target_bytes: Size,
    pattern_ttl: Ttl,
    max_pattern_bytes: Size,
    deferred_ttl: Ttl,
    ceiling_ratio: f64,
    auto_start_eviction_thread: bool,
    eviction_interval: Time,
}

const CONFIG_FIELDS: &[&str] = &[
    "enabled",
    "result_cache_enabled",
    "result_target_bytes",
    "result_max_input_bytes",
    "result_ttl",
    "pattern_target_bytes",
    "pattern_ttl",
    "max_pattern_bytes",
    "deferred_ttl",
    "ceiling_ratio",
    "auto_start_eviction_thread",
    "eviction_interval",
];

impl Fields for ConfigFields {
    const EXPECTED: &str = "a map of the cache's settings by name";

    fn read_text<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_struct("Config", CONFIG_FIELDS, ByName(PhantomData))
    }
}

impl Default for ConfigFields {
    fn default() -> Self {
        Self::from(&Config::default())
    }
}

impl From<&Config> for ConfigFields {
    fn from(config: &Config) -> Self {
        Self {
            enabled: config.enabled,
            result_cache_enabled: config.result_cache_enabled,
            result_target_bytes: Size(config.result_target_bytes),
            result_max_input_bytes: Size(config.result_max_input_bytes),
            result_ttl: Time(config.result_ttl),
            pattern_target_bytes: Size(config.pattern_target_bytes),
            pattern_ttl: Ttl { time: Time(config.pattern_ttl), is_given: false },
            max_pattern_bytes: Size(config.max_pattern_bytes),
            deferred_ttl: Ttl { time: Time(config.deferred_ttl), is_given: false },
            ceiling_ratio: config.ceiling_ratio,
            auto_start_eviction_thread: config.auto_start_eviction_thread,
            eviction_interval: Time(config.eviction_interval),
        }
    }
}

impl Serialize for Config {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        // What is written gives both TTLs, so neither could move when it is read.
        let mut config = self.clone();
        config.order_ttls();
        ConfigFields::from(&config).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let fields = ConfigFields::read(from)?;
        let has_both_ttls = fields.pattern_ttl.is_given && fields.deferred_ttl.is_given;
        let mut config = Self {
            enabled: fields.enabled,
            result_cache_enabled: fields.result_cache_enabled,
            result_target_bytes: fields.result_target_bytes.0,
            result_max_input_bytes: fields.result_max_input_bytes.0,
            result_ttl: fields.result_ttl.0,
            pattern_target_bytes: fields.pattern_target_bytes.0,
            pattern_ttl: fields.pattern_ttl.time.0,
            max_pattern_bytes: fields.max_pattern_bytes.0,
            deferred_ttl: fields.deferred_ttl.time.0,
            ceiling_ratio: fields.ceiling_ratio,
            auto_start_eviction_thread: fields.auto_start_eviction_thread,
            eviction_interval: fields.eviction_interval.0,
            _non_exhaustive: MoreFields { has_both_ttls },
        };
        config.order_ttls();
        Ok(config)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Options", default, deny_unknown_fields)]
struct OptionFields {
    case_insensitive: bool,
    multi_line: bool,
    dot_matches_new_line: bool,
    unicode: bool,
    ignore_whitespace: bool,
    crlf: bool,
    line_terminator: u8,
    octal: bool,
    swap_greed: bool,
    size_limit: Size,
    dfa_size_limit: Size,
    nest_limit: u32,
    work_limit: u32,
    ascii_classes: bool,
}

impl Fields for OptionFields {
    const EXPECTED: &str = r#"flags such as "ims", or a map of options by name"#;

    fn from_text<E: de::Error>(text: &str) -> Option<Result<Self, E>> {
        Some(text.parse::<Options>().map(Self::from).map_err(E::custom))
    }

    fn read_text<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(ByName(PhantomData))
    }
}

impl Default for OptionFields {
    fn default() -> Self {
        Options::new().into()
    }
}

impl From<Options> for OptionFields {
    fn from(options: Options) -> Self {
        Self {
            case_insensitive: options.has(Flag::CaseInsensitive),
            multi_line: options.has(Flag::MultiLine),
            dot_matches_new_line: options.has(Flag::DotMatchesNewLine),
            unicode: options.has(Flag::Unicode),
            ignore_whitespace: options.has(Flag::IgnoreWhitespace),
            crlf: options.has(Flag::Crlf),
            line_terminator: options.terminator,
            octal: options.has(Flag::Octal),
            swap_greed: options.has(Flag::SwapGreed),
            size_limit: Size(options.size_limit),
            dfa_size_limit: Size(options.dfa_size_limit),
            nest_limit: options.nest_limit,
            work_limit: options.work_limit,
            ascii_classes: options.has(Flag::AsciiClasses),
        }
    }
}

impl Serialize for Options {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        OptionFields::from(*self).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Options {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let fields = OptionFields::read(from)?;
        Ok(Self::new()
            .case_insensitive(fields.case_insensitive)
            .multi_line(fields.multi_line)
            .dot_matches_new_line(fields.dot_matches_new_line)
            .unicode(fields.unicode)
            .ignore_whitespace(fields.ignore_whitespace)
            .crlf(fields.crlf)
            .line_terminator(fields.line_terminator)
            .octal(fields.octal)
            .swap_greed(fields.swap_greed)
            .size_limit(fields.size_limit.0)
            .dfa_size_limit(fields.dfa_size_limit.0)
            .nest_limit(fields.nest_limit)
            .work_limit(fields.work_limit)
            .ascii_classes(fields.ascii_classes))
    }
}

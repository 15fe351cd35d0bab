#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod api;
mod engine;
mod filter;
mod local;
mod metrics;
mod rules;
mod shared;
mod store;
mod sync;
mod syntax;
#[cfg(all(test, not(loom)))]
mod tests;
mod upkeep;

pub use api::cache::{PatternCache, Scope};
pub use api::config::Config;
pub use api::error::{BadPattern, ConfigError, Error, FlagError, PutError, SetError};
pub use api::haystack::Haystack;
pub use api::iter::{CaptureMatches, Matches, Split, SplitN};
pub use api::like::LikeOptions;
pub use api::match_result::{Match, MatchResult};
pub use api::options::Options;
pub use api::pattern::Pattern;
pub use api::redact::Redaction;
pub use api::replace::Replacer;
pub use api::set::{PatternSet, SetMatches};
pub use api::set_match::{SetFindIter, SetMatch};
pub use metrics::{
    Capacity, DeferredCapacity, DeferredEvictions, DeferredMetrics, Metrics, PatternEvictions,
    PatternMetrics, ResultEvictions, ResultMetrics,
};

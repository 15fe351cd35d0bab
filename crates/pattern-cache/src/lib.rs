#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod api;
mod engine;
mod local;
mod metrics;
mod shared;
mod store;
mod sync;
#[cfg(all(test, not(loom)))]
mod tests;
mod upkeep;

pub use api::cache::{PatternCache, Scope};
pub use api::config::Config;
pub use api::error::{ConfigError, Error, PutError};
pub use api::haystack::Haystack;
pub use api::iter::{Matches, Split};
pub use api::match_result::{Match, MatchResult};
pub use api::options::Options;
pub use api::pattern::Pattern;
pub use metrics::{
    Capacity, DeferredCapacity, DeferredEvictions, DeferredMetrics, Metrics, PatternEvictions,
    PatternMetrics, ResultEvictions, ResultMetrics,
};

//! The public types. They hold no cache logic.

pub(crate) mod cache;
pub(crate) mod config;
pub(crate) mod error;
pub(crate) mod haystack;
pub(crate) mod iter;
pub(crate) mod like;
pub(crate) mod match_result;
pub(crate) mod options;
pub(crate) mod pattern;
pub(crate) mod redact;
pub(crate) mod replace;
mod serial;
pub(crate) mod set;
pub(crate) mod set_match;
mod units;

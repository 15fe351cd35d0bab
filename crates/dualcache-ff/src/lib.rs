#![cfg_attr(feature = "std", doc = include_str!("../README.md"))]
#![cfg_attr(not(feature = "std"), doc = "A concurrent cache with wait-free reads. See [`Worker`].")]
#![no_std]
#![deny(clippy::print_stdout, clippy::print_stderr)]

extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

mod arena;
mod builder;
mod cache;
mod context;
mod daemon;
mod doorkeeper;
mod error;
mod expiry;
mod hash;
mod hits;
mod id;
mod index;
mod iter;
mod load;
mod maintenance;
mod node;
mod policy;
mod reclaim;
mod signal;
mod stats;
mod store;
mod sync;
#[cfg(feature = "std")]
mod threaded;
mod worker;

pub use builder::Builder;
pub use cache::DualCacheFF;
pub use cache_metrics::Cause;
pub use daemon::{Daemon, NextPoll};
pub use error::{ConfigError, WorkerError};
pub use hash::{DefaultHashBuilder, DefaultHasher};
pub use iter::Iter;
pub use stats::Stats;
pub use store::Compute;
pub use worker::Worker;

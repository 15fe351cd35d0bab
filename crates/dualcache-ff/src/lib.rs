#![cfg_attr(feature = "std", doc = include_str!("../README.md"))]
#![cfg_attr(not(feature = "std"), doc = "A concurrent cache with wait-free reads. See [`Worker`].")]
#![no_std]
#![deny(clippy::print_stdout, clippy::print_stderr)]

extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

// The layers, from the top. No module imports one above it.

#[cfg(feature = "macros")]
#[doc(hidden)]
#[path = "memoize.rs"]
pub mod __memoize;

// The public handles.
mod builder;
mod cache;
mod error;
mod iter;
mod keyed;
mod pinned;
mod stats;
#[cfg(feature = "std")]
mod threaded;
mod worker;

// Loads and upkeep.
#[cfg(feature = "std")]
mod async_listener;
mod bulk;
mod daemon;
mod load;
mod session;
mod upkeep;

// The shards.
mod shard;
mod store;

// What a shard is made of.
mod expiry;
mod policy;
mod reclaim;
mod table;
mod tiers;

// The node, and what knows nothing of entries.
mod context;
#[cfg(feature = "std")]
mod cycles;
mod doorkeeper;
mod flight;
mod hash;
mod node;
mod signal;
mod simd;
mod sync;
mod time;

pub use builder::Builder;
pub use cache::DualCacheFF;
pub use cache_metrics::Cause;
pub use daemon::Daemon;
#[cfg(feature = "macros")]
#[doc(inline)]
pub use dualcache_ff_macros::memoize;
pub use equivalent::Equivalent;
pub use error::{ConfigError, WorkerError};
pub use hash::{DefaultHashBuilder, DefaultHasher};
pub use iter::Iter;
pub use load::{Compute, Computed};
pub use pinned::PinGuard;
pub use stats::Stats;
pub use upkeep::NextPoll;
pub use worker::Worker;

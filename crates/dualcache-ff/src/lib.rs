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
#[path = "api/memoize.rs"]
pub mod __memoize;

// The public handles.
mod api;
// Calls that run a loader.
mod load;
// Reads, plain writes, and passes over every entry.
mod ops;
// The listener, garbage and the daemon.
mod maintenance;
// One read, and the room for one write.
mod store;
// One shard under its lock.
mod shard;
// Epochs, and each shard's garbage.
mod reclaim;
// Which entry to evict.
mod policy;
// A shard's hash table, and the optional tables of hot entries.
mod table;
mod tiers;
// One entry.
mod entry;
// Locks and waits.
mod sync;

#[cfg(feature = "std")]
pub use api::loader::{AsyncLoadingCache, LoadTask, LoadingCache};
pub use api::{Builder, ConfigError, DualCacheFF, Iter, PinGuard, Stats, Worker, WorkerError};
pub use cache_metrics::Cause;
#[cfg(feature = "macros")]
#[doc(inline)]
pub use dualcache_ff_macros::memoize;
pub use entry::hash::{DefaultHashBuilder, DefaultHasher};
pub use equivalent::Equivalent;
pub use load::{Compute, Computed};
pub use maintenance::daemon::{Daemon, NextPoll};
pub use ops::hottest::HotEntry;
pub use policy::Policy;

/// Runs the examples of the migration guide.
#[cfg(all(doctest, feature = "macros"))]
#[doc = include_str!("../migrating.md")]
struct Migrating;

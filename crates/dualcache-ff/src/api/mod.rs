//! The public types.

mod builder;
mod cache;
mod error;
mod iter;
mod keyed;
#[cfg(feature = "std")]
pub(crate) mod loader;
mod options;
mod pinned;
mod stats;
#[cfg(feature = "std")]
mod threaded;
mod worker;

pub use self::builder::Builder;
pub use self::cache::DualCacheFF;
pub use self::error::{ConfigError, WorkerError};
pub use self::iter::Iter;
pub use self::pinned::PinGuard;
pub use self::stats::Stats;
pub use self::worker::Worker;

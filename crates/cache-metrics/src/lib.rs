#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(feature = "std")]
mod counter;
#[cfg(feature = "registry")]
mod export;
mod figure;
#[cfg(feature = "registry")]
mod registry;
mod snapshot;
#[cfg(target_has_atomic = "64")]
mod tally;

#[cfg(feature = "std")]
pub use counter::Counter;
#[cfg(feature = "metrics")]
pub use export::MetricsBridge;
pub use figure::{Figure, Value};
#[cfg(feature = "registry")]
pub use registry::{RegisterError, Registry};
pub use snapshot::{Capacity, Cause, Observe, Snapshot};
#[cfg(target_has_atomic = "64")]
pub use tally::Tally;

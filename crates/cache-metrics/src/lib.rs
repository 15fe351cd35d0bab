#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(feature = "std")]
mod counter;
mod figure;
mod snapshot;
#[cfg(target_has_atomic = "64")]
mod tally;

#[cfg(feature = "std")]
pub use counter::Counter;
pub use figure::{Figure, Value};
pub use snapshot::{Capacity, Cause, Observe, Snapshot};
#[cfg(target_has_atomic = "64")]
pub use tally::Tally;

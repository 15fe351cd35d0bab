//! Calls in which user code makes a key's value: loads, batches of loads, and computes.
//!
//! Each claims its key in the shard, runs the user's code under no lock and in no read, and publishes
//! the result in the same critical section that ends the claim. So there is no moment at which a
//! caller finds neither the load nor the entry. Whatever may wait is written once, as a future,
//! which the blocking forms poll on the caller's thread.

mod answer;
mod batch;
mod claim;
mod compute;
mod join;
mod leader;
mod listener_wait;
mod single;
mod turns;

pub(crate) use batch::load_all;
pub use compute::{Compute, Computed};
pub(crate) use compute::{compute, compute_locked};
pub(crate) use listener_wait::Style;
#[cfg(feature = "std")]
pub(crate) use single::load;
pub(crate) use single::{fresh_value, load_now};

//! Regions. From the top down: the safe `api` and the `Allocator` trait, a `growing` slice, the
//! `bump` pointer, and the `large` blocks that lie outside it.

mod api;
#[cfg(feature = "allocator-api2")]
mod api2;
mod bump;
mod copy;
mod growing;
mod large;

pub use self::api::{OwnedRegion, Region};

#![doc = include_str!("../README.md")]
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod allocator;
mod arena;
mod boxed;
mod builder;
mod cache;
mod class;
mod epoch;
mod error;
mod guard;
mod handle;
mod pages;
mod region;
mod slab;
mod stats;
mod survey;
mod sync;
mod system;
mod table;
#[cfg(all(test, not(loom)))]
mod tests;

pub use boxed::SlabBox;
pub use builder::Builder;
pub use epoch::{CloseReport, Epoch};
pub use error::{AllocError, ConfigError, EpochError, HandleError, RegionError};
pub use guard::EpochGuard;
pub use handle::{Handle, Object, SlabMut, SlabRef};
pub use region::{
    OwnedRegion, OwnedSyncRegion, Region, RegionString, RegionVec, Shared, Sharing, SyncRegion,
    Unshared,
};
pub use slab::Slab;
pub use stats::{ClassStats, Counters, EpochStats, Stats};

#[cfg(all(test, not(loom)))]
extern crate self as slab_tls;

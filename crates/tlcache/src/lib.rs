#![cfg_attr(feature = "std", doc = include_str!("../README.md"))]
#![cfg_attr(
    not(feature = "std"),
    doc = "A per-thread object cache, [`ThreadLocalCache`]. The `std` feature adds `Pool`."
)]
#![no_std]
#![deny(unsafe_code, clippy::print_stdout, clippy::print_stderr)]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

mod block;
mod error;
#[cfg(feature = "std")]
mod pool;

pub use block::{CacheBuilder, DropItems, Pointer, Recycler, ThreadLocalCache, auto_capacity};
pub use error::ConfigError;
#[cfg(feature = "std")]
pub use pool::{Builder, OwnedPooled, Pool, Pooled, Stats};

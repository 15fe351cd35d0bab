#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod builder;
mod cache;
mod clock;
mod coherent;
mod content;
mod credentials;
mod error;
mod hash;
mod lease;
mod loads;
mod local;
mod server;
mod slots;
mod stats;
mod value;

pub use builder::Builder;
pub use cache::NearCache;
pub use credentials::Credentials;
pub use error::{BoxError, ConfigError, Error};
pub use hash::Fields;
pub use stats::Stats;
#[cfg(feature = "serde")]
pub use value::Json;
pub use value::{Bytes, Decode, Encode};

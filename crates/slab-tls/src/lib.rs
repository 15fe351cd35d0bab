#![doc = include_str!("../README.md")]
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod allocator;
mod boxed;
mod builder;
mod cache;
mod class;
mod epoch;
mod error;
mod handle;
mod heap;
mod slab;
mod stats;
mod sync;

pub use boxed::SlabBox;
pub use builder::Builder;
pub use epoch::{CloseReport, Epoch};
pub use error::{AllocError, ConfigError, EpochError, HandleError};
pub use handle::{Handle, Object, SlabRef};
pub use slab::Slab;
pub use stats::{ClassStats, Counters, EpochStats, Stats};

#[cfg(all(test, not(loom)))]
extern crate self as slab_tls;

/// The integration tests again, on the fallback that systems other than Linux use.
#[cfg(all(test, not(loom)))]
#[path = "../tests/it"]
mod portable_fallback {
    mod any_system;

    fn builder() -> crate::Builder {
        let mut builder = crate::Slab::builder();
        builder.backend = crate::heap::Backend::Portable;
        builder
    }
}

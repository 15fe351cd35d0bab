//! The building block: a fixed stack of pointers that needs neither `std` nor `alloc`.

mod builder;
mod cache;
mod pointer;
mod recycler;
#[allow(unsafe_code)]
mod stack;

pub use builder::CacheBuilder;
pub use cache::{ThreadLocalCache, auto_capacity};
pub use pointer::Pointer;
pub use recycler::{DropItems, Recycler};
#[cfg(feature = "std")]
pub(crate) use stack::Stack;

/// Whether vacated slots are blanked unless the user says otherwise.
pub(crate) const SANITIZE_BY_DEFAULT: bool = cfg!(debug_assertions);

//! Handles that own their loader, and so can reload in the background.

mod blocking;
mod future;
mod reloads;

pub use self::blocking::LoadingCache;
pub use self::future::{AsyncLoadingCache, LoadTask};

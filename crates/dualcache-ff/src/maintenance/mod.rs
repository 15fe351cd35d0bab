//! What a write leaves for later: telling the listener, and dropping what readers cannot see.
//!
//! Both run user code, so both run under no lock, on the daemon or on a writer. If that code writes
//! to the cache, the garbage that it makes is left for later, which keeps the stack shallow.

pub(crate) mod assist;
#[cfg(feature = "std")]
pub(crate) mod async_listener;
#[cfg(feature = "std")]
pub(crate) mod background;
pub(crate) mod daemon;
pub(crate) mod delivery;
pub(crate) mod garbage;
mod inner;
mod listener;
#[cfg(feature = "std")]
mod relay;

pub(crate) use self::inner::{Inner, Settings};
pub(crate) use self::listener::{Callback, Listener};

//! What each thread keeps near itself: its heaps, free slots, and a part of the warm reserve.
//!
//! From the top down: `caches` routes each operation to the calling thread's `local` state. That is
//! a `bin` for each size class and way, an `outbox` for other threads' slots, and a `stash` of parked
//! arenas and regions' `blocks`.

mod bin;
mod blocks;
mod bypass;
mod caches;
mod counts;
mod fresh;
mod local;
mod outbox;
mod policy;
mod stack;
mod stash;

pub(crate) use self::blocks::{BLOCK_HEADER_BYTES, Blocks};
pub(crate) use self::caches::{Caches, Entered};
pub(crate) use self::local::Freed;
pub(crate) use self::policy::{Policy, Settings};

//! What all threads share: the epochs and their slabs.
//!
//! From the top down: a `ticket` is the per-slot state behind a handle, the [`Heap`] has an [`Arena`]
//! for each epoch, and an arena keeps its slabs in `shard`s. A shard's lock is taken before the
//! store's.

mod arena;
mod heap;
mod registry;
mod shard;
mod ticket;

pub(crate) use self::arena::{Arena, ArenaRef};
pub(crate) use self::heap::Heap;
pub(crate) use self::ticket::{Contents, Entry, Pin, Ticket, drop_owned};

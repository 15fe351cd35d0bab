//! The slabs of epochs.
//!
//! From the top down: a `ticket` is the per-slot state behind a handle. The `registry` has an
//! [`Arena`] for each epoch, and an arena has a [`Heap`] for each thread that allocates in it. A heap
//! says who may change its `lists` of slabs.
//!
//! Locks are taken in the order arena, heap, store, and never two of a kind.

mod heap;
mod lists;
mod record;
mod registry;
mod ticket;

pub(crate) use self::heap::{Given, Heap, Held, Owner};
pub(crate) use self::record::Arena;
pub(crate) use self::registry::Registry;
pub(crate) use self::ticket::{Contents, Entry, Pin, Ticket, drop_owned};

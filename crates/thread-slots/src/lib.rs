#![doc = include_str!("../README.md")]
#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod barrier;
mod builder;
mod directory;
mod index;
mod owned;
mod recent;
mod roster;
mod slot;
mod slots;
mod sync;
mod thread;
mod token;
mod visit;

pub use builder::Builder;
pub use slot::SlotGuard;
pub use slots::ThreadSlots;

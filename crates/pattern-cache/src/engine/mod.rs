//! The regex engine: what names a pattern, how it is compiled and searched, and what that weighs.

mod key;
mod pieces;
mod program;
mod scratch;

pub(crate) use key::{Identity, Key, Origin, Request};
pub(crate) use pieces::{Piece, is_ascii_around, pieces};
pub(crate) use program::{Program, Slot, Slots, bytes_twin, group_range, text_twin};
pub(crate) use scratch::Scratch;

/// The heap taken by an `Arc<str>`.
pub(crate) const fn arc_str_bytes(text: &str) -> usize {
    arc_bytes::<()>() + text.len().next_multiple_of(size_of::<usize>())
}

/// The heap taken by an `Arc<T>`.
pub(crate) const fn arc_bytes<T>() -> usize {
    2 * size_of::<usize>() + size_of::<T>()
}

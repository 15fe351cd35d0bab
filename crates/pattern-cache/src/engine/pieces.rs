//! Splits a window of the input into what a pattern's ASCII form can search, and the rest.
//!
//! No match contains a *barrier*: an ASCII byte outside the pattern's alphabet. So the stretches
//! between barriers can be searched one by one, and a character beyond ASCII costs only its own.

use std::ops::Range;

use crate::syntax::Alphabet;

/// The bytes that are tested for ASCII in one step.
const CHUNK_BYTES: usize = 256;

#[derive(Debug, PartialEq)]
pub(crate) enum Piece {
    /// All ASCII, as is the byte on each side, which an assertion may read.
    Ascii(Range<usize>),
    Unicode(Range<usize>),
}

/// Pieces of `window`, in order, with one barrier between each and the next. With no `alphabet`
/// the ASCII form is right on any input, and the window is one piece for it.
pub(crate) fn pieces(
    input: &[u8],
    window: Range<usize>,
    alphabet: Option<&Alphabet>,
) -> impl Iterator<Item = Piece> {
    let Range { mut start, end } = window;
    std::iter::from_fn(move || {
        if start > end {
            return None;
        }
        let piece = match alphabet.and_then(|a| Some((a, first_wide_around(input, start..end)?))) {
            None => Piece::Ascii(start..end),
            Some((alphabet, wide)) => {
                let is_barrier = |&byte: &u8| byte.is_ascii() && !alphabet.contains(byte);
                let (before, after) = input[start..end].split_at(wide.clamp(start, end) - start);
                if let Some(barrier) = before.iter().rposition(is_barrier) {
                    Piece::Ascii(start..start + barrier)
                } else {
                    let len = after.iter().position(is_barrier).unwrap_or(after.len());
                    Piece::Unicode(start..start + before.len() + len)
                }
            }
        };
        let (Piece::Ascii(range) | Piece::Unicode(range)) = &piece;
        start = range.end + 1;
        Some(piece)
    })
}

/// Whether `range` could be a [`Piece::Ascii`].
pub(crate) fn is_ascii_around(input: &[u8], range: Range<usize>) -> bool {
    first_wide_around(input, range).is_none()
}

/// The offset of the first byte beyond ASCII, in `range` or next to it.
fn first_wide_around(input: &[u8], range: Range<usize>) -> Option<usize> {
    let start = range.start.saturating_sub(1);
    let bytes = &input[start..input.len().min(range.end + 1)];
    let skipped = CHUNK_BYTES * bytes.chunks(CHUNK_BYTES).position(|chunk| !chunk.is_ascii())?;
    Some(start + skipped + bytes[skipped..].iter().position(|byte| !byte.is_ascii())?)
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::Piece::{Ascii, Unicode};
    use super::*;

    #[test]
    fn only_the_stretch_around_a_wide_character_needs_unicode() {
        let alphabet = Alphabet::of(&regex_syntax::parse(r"\w+").unwrap());
        let split =
            |text: &str, window| Vec::from_iter(pieces(text.as_bytes(), window, Some(&alphabet)));
        assert_eq!(split("a b cé d e", 0..11), [Ascii(0..3), Unicode(4..7), Ascii(8..11)]);
        assert_eq!(split(" é ", 0..4), [Ascii(0..0), Unicode(1..3), Ascii(4..4)]);
        assert_eq!(split("éa b cé", 2..7), [Unicode(2..3), Ascii(4..5), Unicode(6..7)]);
        assert_eq!(split("", 0..0), [Ascii(0..0)]);
    }
}

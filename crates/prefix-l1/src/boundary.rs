//! Where a text is divided: block lengths, and the search for a safe cut near an offset.
//!
//! A *cut* is a byte offset that [`Tokenizer::is_safe_cut`] accepts. Its safety depends on the
//! character after it, so whatever vouches for a cut must cover that character too.

use crate::Tokenizer;

/// The length of a text's first blocks, unless the granularity is finer still.
const FIRST_SPACING: usize = 32;

/// The distance from `offset` to the next boundary. It never depends on the length of the text,
/// so texts that start alike are divided alike.
#[inline]
pub(crate) fn spacing(granularity: usize, offset: usize) -> usize {
    (offset / 2).max(FIRST_SPACING).min(granularity)
}

/// The offset just after the character that follows `cut`.
#[inline]
pub(crate) fn past_next_char(text: &str, cut: usize) -> usize {
    text.ceil_char_boundary(cut + 1)
}

/// The first cut at or after `from`, which is not 0.
pub(crate) fn first_cut(tokenizer: &impl Tokenizer, text: &str, from: usize) -> Option<usize> {
    let from = text.ceil_char_boundary(from);
    text[from..]
        .char_indices()
        .map(|(offset, next)| (from + offset, next))
        .find(|&(cut, next)| tokenizer.is_safe_cut(&text[..cut], next))
        .map(|(cut, _)| cut)
}

/// The last cut beyond `after` whose next character lies within the first `matched` bytes.
pub(crate) fn last_cut(
    tokenizer: &impl Tokenizer,
    text: &str,
    after: usize,
    matched: usize,
) -> Option<usize> {
    text[after..text.floor_char_boundary(matched)]
        .char_indices()
        .rev()
        .map(|(offset, next)| (after + offset, next))
        .find(|&(cut, next)| cut > after && tokenizer.is_safe_cut(&text[..cut], next))
        .map(|(cut, _)| cut)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spacing_is_finer_near_the_start_and_never_above_the_granularity() {
        assert_eq!(
            [0, 64, 100, 256, 1 << 30].map(|offset| spacing(128, offset)),
            [32, 32, 50, 128, 128]
        );
        assert_eq!([0, 1 << 30].map(|offset| spacing(1, offset)), [1, 1]);
    }
}

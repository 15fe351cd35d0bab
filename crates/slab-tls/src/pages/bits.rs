//! Masks of slots and slabs, and sets of chunks.

use std::ops::Range;

/// At most `count` of the bits of `mask`, lowest first.
#[inline]
pub(crate) fn lowest_bits(mask: u64, count: usize) -> u64 {
    if count == 1 {
        return mask & mask.wrapping_neg();
    }
    if mask.count_ones() as usize <= count {
        return mask;
    }
    let rest = (0..count).fold(mask, |rest, _| rest & (rest - 1));
    mask ^ rest
}

/// The positions of the set bits.
pub(super) fn bits(mask: u64) -> impl Iterator<Item = usize> {
    spans(mask).flatten()
}

/// The runs of adjacent set bits.
pub(super) fn spans(mut mask: u64) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let start = mask.trailing_zeros();
        let end = start + mask.checked_shr(start)?.trailing_ones();
        mask &= u64::MAX.checked_shl(end).unwrap_or(0);
        Some(start as usize..end as usize)
    })
}

/// The mask of a range that is not empty.
pub(super) fn mask_of(span: Range<usize>) -> u64 {
    u64::MAX >> (64 - span.len()) << span.start
}

/// The first `wanted` adjacent bits of `mask`, or else its longest run if that has `needed`.
pub(super) fn adjacent_bits(mask: u64, needed: usize, wanted: usize) -> Option<u64> {
    let best = spans(mask).min_by_key(|span| wanted.saturating_sub(span.len()))?;
    (best.len() >= needed).then(|| mask_of(best.start..best.start + best.len().min(wanted)))
}

/// A set of small numbers, which allocates only in `make_room`.
#[derive(Default)]
pub(super) struct Set {
    words: Vec<u64>,
    /// No word before this has a member.
    first: usize,
}

impl Set {
    /// Lets the set hold the numbers below `end`, unless memory runs out.
    pub(super) fn make_room(&mut self, end: usize) -> Option<()> {
        let words = end.div_ceil(64).max(self.words.len());
        self.words.try_reserve(words - self.words.len()).ok()?;
        self.words.resize(words, 0);
        Some(())
    }

    #[inline]
    pub(super) fn set(&mut self, number: usize, is_member: bool) {
        let (word, bit) = (number / 64, 1 << (number % 64));
        if is_member {
            self.words[word] |= bit;
            self.first = self.first.min(word);
        } else {
            self.words[word] &= !bit;
        }
    }

    /// The members, lowest first.
    pub(super) fn iter(&mut self) -> impl Iterator<Item = usize> {
        self.first += self.words[self.first..].iter().take_while(|&&word| word == 0).count();
        let words = self.words.iter().enumerate().skip(self.first);
        words.flat_map(|(index, &word)| bits(word).map(move |bit| index * 64 + bit))
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn bit_helpers_agree_with_a_plain_scan() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [0, 1, 1 << 63, u64::MAX];
        for mask in edges.into_iter().chain((0..200).map(|_| rng.u64(..) | rng.u64(..))) {
            let set: Vec<_> = (0..64).filter(|bit| mask >> bit & 1 == 1).collect();
            assert_eq!(bits(mask).collect::<Vec<_>>(), set);
            for count in 0..=64 {
                let lowest = set.iter().take(count).map(|bit| 1_u64 << bit).sum::<u64>();
                assert_eq!(lowest_bits(mask, count), lowest);
            }
            let first =
                |len| (0..=64 - len).map(|at| mask_of(at..at + len)).find(|m| mask & m == *m);
            for (needed, wanted) in [(1, 1), (1, 8), (5, 16), (64, 64)] {
                let expected = (needed..=wanted).rev().find_map(first);
                assert_eq!(adjacent_bits(mask, needed, wanted), expected);
            }
        }
    }

    #[test]
    fn a_set_agrees_with_a_tree() {
        let (mut set, mut tree) = (Set::default(), BTreeSet::new());
        let mut rng = fastrand::Rng::with_seed(2);
        for end in (40..400).step_by(40) {
            set.make_room(end).unwrap();
            for _ in 0..500 {
                let (number, is_member) = (rng.usize(..end), rng.u8(..50) == 0);
                set.set(number, is_member);
                _ = if is_member { tree.insert(number) } else { tree.remove(&number) };
                assert!(set.iter().eq(tree.iter().copied()));
            }
        }
    }
}

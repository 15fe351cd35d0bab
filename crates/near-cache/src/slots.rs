//! A cluster's hash slots.

use std::ops::RangeInclusive;

use crc16::{State, XMODEM};

pub(crate) const SLOT_COUNT: u16 = 16384;
/// Enough octal digits at the end of a name to move it to any slot.
const STEERING_DIGITS: usize = 6;

/// The slot of the key's hash tag, or of the whole key if it has none.
pub(crate) fn slot_of(key: &[u8]) -> u16 {
    State::<XMODEM>::calculate(hash_tag(key).unwrap_or(key)) % SLOT_COUNT
}

fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let open = key.iter().position(|&byte| byte == b'{')?;
    let rest = &key[open + 1..];
    let close = rest.iter().position(|&byte| byte == b'}')?;
    (close > 0).then_some(&rest[..close])
}

/// `key`, then `label`, then digits that put the name in the key's slot.
///
/// Wrapping the key in a hash tag would fail for a key with a brace, and would take the name out of
/// the patterns that an ACL allows. The CRC is linear: a flipped bit changes the slot by the same
/// XOR in any name. So the digits come from Gaussian elimination.
pub(crate) fn name_in_same_slot(key: &[u8], label: &str) -> Vec<u8> {
    let mut name = [key, label.as_bytes(), &[b'0'; STEERING_DIGITS]].concat();
    // Each row is a change of slot, and the bits to flip for it. No two share a highest bit.
    let mut basis = Vec::with_capacity(3 * STEERING_DIGITS);
    for bit in 0..3 * STEERING_DIGITS {
        let mut flipped = [0; STEERING_DIGITS];
        flipped[bit / 3] = 1 << (bit % 3);
        basis.push(reduce(&basis, slot_of(&flipped), 1 << bit));
    }
    let (left_over, flips) = reduce(&basis, slot_of(key) ^ slot_of(&name), 0);
    assert_eq!(left_over, 0, "the digits reach every slot");
    let digits = &mut name[key.len() + label.len()..];
    for (place, digit) in digits.iter_mut().enumerate() {
        *digit |= (flips >> (3 * place)) as u8 & 7;
    }
    name
}

fn reduce(basis: &[(u16, u32)], mut change: u16, mut flips: u32) -> (u16, u32) {
    for &(row_change, row_flips) in basis {
        if change ^ row_change < change {
            change ^= row_change;
            flips ^= row_flips;
        }
    }
    (change, flips)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SlotSet(Box<[u64; SLOT_COUNT as usize / 64]>);

impl SlotSet {
    pub(crate) fn empty() -> Self {
        Self(Box::new([0; _]))
    }

    pub(crate) fn of(ranges: &[RangeInclusive<u16>]) -> Self {
        let mut set = Self::empty();
        for range in ranges {
            let first = usize::from(*range.start());
            let last = usize::from(*range.end());
            for word in first / 64..=last / 64 {
                let from_first = u64::MAX << first.saturating_sub(word * 64);
                let up_to_last = u64::MAX >> (word * 64 + 63).saturating_sub(last);
                set.0[word] |= from_first & up_to_last;
            }
        }
        set
    }

    pub(crate) fn contains(&self, slot: u16) -> bool {
        self.0[usize::from(slot / 64)] >> (slot % 64) & 1 == 1
    }

    pub(crate) fn includes(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0.iter()).all(|(ours, theirs)| theirs & !ours == 0)
    }

    pub(crate) fn len(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    pub(crate) fn union(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours | theirs)
    }

    pub(crate) fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours & theirs)
    }

    pub(crate) fn difference(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours & !theirs)
    }

    fn combine(&self, other: &Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(Box::new(std::array::from_fn(|word| operation(self.0[word], other.0[word]))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_tag_that_is_not_empty_is_hashed() {
        assert_eq!(slot_of(b"123456789"), 0x31c3);
        assert_eq!(slot_of(b"a{123456789}{b}"), 0x31c3);
        assert_eq!(slot_of(b"{{a}}"), slot_of(b"{a"));
        assert_ne!(slot_of(b"{}{123456789}"), 0x31c3);
    }

    #[test]
    fn any_key_has_a_longer_name_in_its_slot() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let length = rng.usize(..12);
            let key: Vec<_> = (0..length).map(|_| b"{}ab:\0\xff7"[rng.usize(..8)]).collect();
            let name = name_in_same_slot(&key, ":lock:");
            assert_eq!(slot_of(&name), slot_of(&key), "{key:?}");
            assert!(name.starts_with(&key));
            assert!(name[length + 6..].iter().all(u8::is_ascii_digit));
        }
    }

    #[test]
    fn a_set_holds_exactly_its_ranges() {
        let ranges = [0..=0, 5..=63, 65..=300, 320..=383, 16383..=16383];
        let set = SlotSet::of(&ranges);
        for slot in 0..SLOT_COUNT {
            assert_eq!(set.contains(slot), ranges.iter().any(|range| range.contains(&slot)));
        }
    }
}

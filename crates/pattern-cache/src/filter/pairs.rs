//! Marks the positions where a literal of one, two or three bytes may start, all in one pass.
//!
//! A table has a byte of flags for each pair of bytes. A literal of three bytes is two pairs that
//! overlap. It is dealt into one of three buckets, and may start where both pairs have its bucket.

/// The flags that [`Pairs::combine`] leaves for each length, from one byte up.
pub(super) const FLAGS_BY_LENGTH: [u8; 3] = [0b1, 0b10, 0b1_1100];
const BUCKETS: usize = 3;
/// The flag of the first bucket's first pairs. Those of second pairs are [`BUCKETS`] higher.
const FIRST_BUCKET: u8 = 0b100;
/// A byte beyond ASCII shares the entries of an ASCII one, which keeps the table small.
const INDEX_MASK: u16 = 0x7f7f;

pub(super) struct Pairs(Box<[u8; INDEX_MASK as usize + 1]>);

#[inline(always)]
fn index(pair: [u8; 2]) -> usize {
    usize::from(u16::from_le_bytes(pair) & INDEX_MASK)
}

impl Pairs {
    pub(super) fn new(literals: &[&[u8]]) -> Self {
        let mut table = Box::new([0; _]);
        for (nth, literal) in literals.iter().enumerate() {
            match **literal {
                [a] => (0..0x80).for_each(|b| table[index([a, b])] |= FLAGS_BY_LENGTH[0]),
                [a, b] => table[index([a, b])] |= FLAGS_BY_LENGTH[1],
                [a, b, c] => {
                    let bucket = FIRST_BUCKET << (nth % BUCKETS);
                    table[index([a, b])] |= bucket;
                    table[index([b, c])] |= bucket << BUCKETS;
                }
                _ => unreachable!("the literal is not short"),
            }
        }
        Self(table)
    }

    /// The flags of the pair at the front of `text`.
    #[inline(always)]
    pub(super) fn look_up(&self, text: &[u8]) -> u8 {
        self.0[index(*text.first_chunk().expect("there is room"))]
    }

    /// From the flags of eight pairs, and of the pair after each, to those of eight positions.
    #[inline(always)]
    pub(super) fn combine(here: u64, next: u64) -> u64 {
        let each = |flags: u8| u64::from_le_bytes([flags; 8]);
        let [one, two, three] = FLAGS_BY_LENGTH;
        here & (each(one | two) | (next >> BUCKETS & each(three)))
    }
}

//! Literals by their *gram*: up to four of their bytes in a row.

pub(super) const MAX_GRAM_BYTES: usize = 4;
/// The start of a literal that is compared in one step.
pub(super) const HEAD_BYTES: usize = size_of::<u128>();
/// A table's slots for each literal, so that about one position in this many is a false alarm.
const SLOTS_PER_LITERAL: usize = 128;
/// The most slots that get a byte each. More would not stay in the processor's nearer caches.
const MAX_BYTE_SLOTS: usize = 1 << 17;

struct Literal {
    head: [u8; HEAD_BYTES],
    /// Where the rest of it is in its table's tails.
    tail_start: usize,
    number: u32,
    len: u8,
    /// Where its gram starts.
    offset: u8,
}

/// A literal, and the gram that it is to be filed under.
pub(super) struct Filing<'a> {
    pub(super) literal: &'a [u8],
    pub(super) number: u32,
    pub(super) gram: u32,
    pub(super) offset: u8,
}

/// The literals that are filed under grams of one width.
pub(super) struct Grams {
    /// Selects that many bytes of a word.
    mask: u32,
    /// By the gram's hash. Its length is a power of two.
    bitmap: Box<[u64]>,
    /// The literals of each word of the bitmap are between two of these.
    bounds: Box<[u32]>,
    literals: Box<[Literal]>,
    /// What the literals have after their heads.
    tails: Vec<u8>,
}

/// Says what a bitmap of whole grams does, in half the steps and eight times the memory.
pub(super) struct ByteMap(Box<[bool]>);

/// The first bytes of `bytes`, padded with zeros.
pub(super) fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

#[inline(always)]
fn first_word(text: &[u8]) -> u32 {
    u32::from_le_bytes(*text.first_chunk().expect("there is room"))
}

/// The word and the bit of a gram, in a bitmap of `words`.
#[inline(always)]
fn place(gram: u32, words: usize) -> (usize, u32) {
    assert!(words > 0);
    let hash = u64::from(gram).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((hash >> 32) as usize & (words - 1), (hash >> 58) as u32)
}

impl ByteMap {
    /// `None` if the literals are too many.
    pub(super) fn new(filings: &[Filing<'_>]) -> Option<Self> {
        let slots = (filings.len() * SLOTS_PER_LITERAL).next_power_of_two();
        let mut map = Self((slots <= MAX_BYTE_SLOTS).then(|| vec![false; slots].into())?);
        for filing in filings {
            map.0[map.slot(filing.gram)] = true;
        }
        Some(map)
    }

    #[inline(always)]
    fn slot(&self, gram: u32) -> usize {
        assert!(!self.0.is_empty());
        let hash = gram.wrapping_mul(0x9e37_79b1) >> (u32::BITS - MAX_BYTE_SLOTS.ilog2());
        hash as usize & (self.0.len() - 1)
    }

    #[inline(always)]
    pub(super) fn allows(&self, text: &[u8]) -> bool {
        self.0[self.slot(first_word(text))]
    }
}

impl Grams {
    pub(super) fn new(mut filings: Vec<Filing<'_>>, width: usize) -> Self {
        let words = (filings.len() * SLOTS_PER_LITERAL / 64).next_power_of_two();
        let (mut bitmap, mut bounds) = (vec![0; words], vec![0; words + 1]);
        for filing in &filings {
            let (word, bit) = place(filing.gram, words);
            bitmap[word] |= 1 << bit;
            bounds[word + 1] += 1;
        }
        (0..words).for_each(|word| bounds[word + 1] += bounds[word]);
        filings.sort_unstable_by_key(|filing| place(filing.gram, words).0);
        let mut tails = Vec::new();
        let literals = filings.into_iter().map(|Filing { literal, number, offset, .. }| {
            let tail_start = tails.len();
            tails.extend(literal.iter().skip(HEAD_BYTES));
            Literal { head: padded(literal), tail_start, number, len: literal.len() as u8, offset }
        });
        Self {
            mask: u32::MAX >> (32 - 8 * width),
            bitmap: bitmap.into(),
            bounds: bounds.into(),
            literals: literals.collect(),
            tails,
        }
    }

    /// Whether the gram at the front of `text` is in the bitmap.
    #[inline(always)]
    pub(super) fn allows(&self, text: &[u8]) -> bool {
        let (word, bit) = place(first_word(text) & self.mask, self.bitmap.len());
        self.bitmap[word] >> bit & 1 == 1
    }

    /// Calls `found` with the number and the start of each literal whose gram is at `at`, and which
    /// ends within `len`. `text` has room for a head after that.
    #[inline(always)]
    pub(super) fn compare(
        &self,
        text: &[u8],
        len: usize,
        at: usize,
        found: &mut impl FnMut(u32, usize),
    ) {
        let (word, _) = place(first_word(&text[at..]) & self.mask, self.bitmap.len());
        let filed = self.bounds[word] as usize..self.bounds[word + 1] as usize;
        for literal in &self.literals[filed] {
            if let Some(start) = at.checked_sub(literal.offset.into())
                && start + usize::from(literal.len) <= len
                && literal.starts(&text[start..], &self.tails)
            {
                found(literal.number, start);
            }
        }
    }
}

impl Literal {
    /// `text` is at least as long as the literal, and as a head.
    #[inline]
    fn starts(&self, text: &[u8], tails: &[u8]) -> bool {
        let (head, rest) = text.split_first_chunk().expect("there is room");
        let same_bits =
            (u128::from_le_bytes(*head) ^ u128::from_le_bytes(self.head)).trailing_zeros();
        let (same, len) = (same_bits as usize / 8, usize::from(self.len));
        same >= len
            || (same == HEAD_BYTES && rest.starts_with(&tails[self.tail_start..][..len - same]))
    }
}

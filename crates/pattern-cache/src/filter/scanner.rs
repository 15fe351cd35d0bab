//! Finds the literals that an input contains.
//!
//! An automaton's every step waits for the one before, and with thousands of literals each is a
//! cache miss. So a literal is filed under its rarest *gram* of up to four bytes. A scan tests the
//! gram at each position against a small bitmap, with no step waiting for another, and compares
//! literals only where a bit is set.
//!
//! Literals over a small alphabet can have too few grams to go round. Those left over go to an
//! Aho-Corasick automaton, so the work at one position is bounded whatever the list.

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use foldhash::HashMap;

use super::fold::{VECTOR_BYTES, fold_into};
use super::needs::{Atom, MAX_ATOM_BYTES};

const MAX_GRAM_BYTES: usize = 4;
const MAX_LITERALS_PER_GRAM: u32 = 16;
/// The bitmap's size for each literal, so that about one position in this many is a false alarm.
const BITS_PER_LITERAL: usize = 128;
/// The start of a literal that is compared in one step.
const HEAD_BYTES: usize = size_of::<u128>();
/// An input is folded and scanned this much at a time.
const WINDOW_BYTES: usize = 64 * VECTOR_BYTES;
/// The positions that are tested in one unrolled step.
const STEP: usize = 8;

/// The memory for one scan at a time.
pub(super) struct Window(Text);

/// With room to read a whole head at the last position.
type Text = [u8; WINDOW_BYTES + HEAD_BYTES];

impl Default for Window {
    fn default() -> Self {
        Self([0; _])
    }
}

pub(super) struct Scanner {
    /// One for each width of gram that is in use.
    tables: Vec<Grams>,
    /// What the literals have after their heads.
    tails: Vec<u8>,
    /// The literals left over, and their numbers.
    crowd: Option<(AhoCorasick, Vec<u32>)>,
}

struct Literal {
    head: [u8; HEAD_BYTES],
    tail_start: usize,
    number: u32,
    len: u8,
    /// Where its gram starts.
    offset: u8,
}

/// The literals that are filed under grams of one width.
struct Grams {
    /// Selects that many bytes of a word.
    mask: u32,
    /// By the gram's hash. Its length is a power of two.
    bitmap: Box<[u64]>,
    /// The literals of each word of the bitmap are between two of these.
    bounds: Box<[u32]>,
    literals: Box<[Literal]>,
}

/// The first bytes of `bytes`, padded with zeros.
fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

fn grams(atom: &Atom) -> impl Iterator<Item = u32> {
    atom.windows(atom.len().min(MAX_GRAM_BYTES)).map(|gram| u32::from_le_bytes(padded(gram)))
}

/// The word and the bit of a gram, in a bitmap of `words`.
#[inline(always)]
fn place(gram: u32, words: usize) -> (usize, u32) {
    assert!(words > 0);
    let hash = u64::from(gram).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((hash >> 32) as usize & (words - 1), (hash >> 58) as u32)
}

impl Scanner {
    /// `None` if the literals are more than the automaton can hold.
    pub(super) fn new(atoms: &[&Atom]) -> Option<Self> {
        // A gram that many literals have is likely to be in many inputs too.
        let mut tallies: HashMap<u32, (u32, u32)> = HashMap::default();
        for gram in atoms.iter().flat_map(|atom| grams(atom)) {
            tallies.entry(gram).or_default().0 += 1;
        }
        let mut filed: [Vec<_>; MAX_GRAM_BYTES] = Default::default();
        let (mut tails, mut crowd) = (Vec::new(), Vec::new());
        for (atom, number) in atoms.iter().zip(0..) {
            let choices = grams(atom).zip(0..).map(|(gram, offset)| (tallies[&gram], gram, offset));
            let rarest = choices
                .filter(|&((_, load), ..)| load < MAX_LITERALS_PER_GRAM)
                .min_by_key(|&((uses, load), ..)| uses + 2 * load);
            let Some((_, gram, offset)) = rarest else {
                crowd.push(number);
                continue;
            };
            tallies.entry(gram).or_default().1 += 1;
            let (head, tail_start, len) = (padded(atom), tails.len(), atom.len() as u8);
            tails.extend(atom.iter().skip(HEAD_BYTES));
            let literal = Literal { head, tail_start, number, len, offset };
            filed[atom.len().min(MAX_GRAM_BYTES) - 1].push((gram, literal));
        }

        let widths = filed.into_iter().zip(1..).filter(|(literals, _)| !literals.is_empty());
        let tables = widths.map(|(literals, width)| Grams::new(literals, width)).collect();
        if crowd.is_empty() {
            return Some(Self { tables, tails, crowd: None });
        }
        let automaton = AhoCorasick::builder()
            .kind(Some(AhoCorasickKind::ContiguousNFA))
            .build(crowd.iter().map(|&number| atoms[number as usize]));
        Some(Self { tables, tails, crowd: Some((automaton.ok()?, crowd)) })
    }

    /// Calls `found` with the number of each literal that is in `input`, once or more.
    #[inline]
    pub(super) fn scan(&self, mut input: &[u8], window: &mut Window, mut found: impl FnMut(u32)) {
        let (text, mut len) = (&mut window.0, 0);
        loop {
            len += fold_into(&mut input, &mut text[len..WINDOW_BYTES]);
            for table in &self.tables {
                table.scan(text, len, &self.tails, &mut found);
            }
            if let Some((automaton, numbers)) = &self.crowd {
                let places = automaton.find_overlapping_iter(&text[..len]);
                places.for_each(|place| found(numbers[place.pattern()]));
            }
            if input.is_empty() {
                return;
            }
            // A literal may straddle the edge.
            text.copy_within(len - MAX_ATOM_BYTES..len, 0);
            len = MAX_ATOM_BYTES;
        }
    }
}

impl Grams {
    fn new(mut literals: Vec<(u32, Literal)>, width: u32) -> Self {
        let words = (literals.len() * BITS_PER_LITERAL / 64).next_power_of_two();
        let (mut bitmap, mut bounds) = (vec![0; words], vec![0; words + 1]);
        for &(gram, _) in &literals {
            let (word, bit) = place(gram, words);
            bitmap[word] |= 1 << bit;
            bounds[word + 1] += 1;
        }
        (0..words).for_each(|word| bounds[word + 1] += bounds[word]);
        literals.sort_unstable_by_key(|&(gram, _)| place(gram, words).0);
        Self {
            mask: u32::MAX >> (32 - 8 * width),
            bitmap: bitmap.into(),
            bounds: bounds.into(),
            literals: literals.into_iter().map(|(_, literal)| literal).collect(),
        }
    }

    #[inline]
    fn scan(&self, text: &Text, len: usize, tails: &[u8], found: &mut impl FnMut(u32)) {
        for block in (0..len).step_by(64) {
            let mut alarms = self.alarms(&text[block..], (len - block).min(64));
            while alarms != 0 {
                let at = block + alarms.trailing_zeros() as usize;
                alarms &= alarms - 1;
                let (word, _) = self.place(&text[at..]);
                let filed = self.bounds[word] as usize..self.bounds[word + 1] as usize;
                for literal in &self.literals[filed] {
                    if let Some(start) = at.checked_sub(literal.offset.into())
                        && start + usize::from(literal.len) <= len
                        && literal.starts(&text[start..], tails)
                    {
                        found(literal.number);
                    }
                }
            }
        }
    }

    /// A bit for each of the first `count` positions, from 1 to 64, whose gram is in the bitmap.
    #[inline]
    fn alarms(&self, text: &[u8], count: usize) -> u64 {
        let mut alarms = 0;
        for step in (0..count.div_ceil(STEP)).rev() {
            let text = &text[step * STEP..][..STEP + MAX_GRAM_BYTES];
            for at in (0..STEP).rev() {
                let (word, bit) = self.place(&text[at..]);
                alarms = 2 * alarms + (self.bitmap[word] >> bit & 1);
            }
        }
        alarms & u64::MAX >> (64 - count)
    }

    #[inline(always)]
    fn place(&self, text: &[u8]) -> (usize, u32) {
        let word = u32::from_le_bytes(*text.first_chunk().expect("there is room"));
        place(word & self.mask, self.bitmap.len())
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

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn just_the_literals_that_are_there_are_found_at_any_length_and_in_any_crowd() {
        let (mut rng, mut window, mut crowds) = (fastrand::Rng::with_seed(1), Window::default(), 0);
        for round in 0..60 {
            let letters = &b"a\0bcdefgh"[..rng.usize(2..10)];
            let source: Vec<u8> = (0..3000).map(|_| letters[rng.usize(..letters.len())]).collect();
            let atom = |_| {
                let len = rng.usize(1..=[6, MAX_ATOM_BYTES][round % 2]);
                let mut atom = Atom::from_slice(&source[rng.usize(..=3000 - len)..][..len]);
                atom[rng.usize(..len)] = letters[rng.usize(..2)];
                atom
            };
            let atoms: Vec<Atom> = (0..1 + round * round / 4).map(atom).collect();
            let scanner = Scanner::new(&atoms.iter().collect::<Vec<_>>()).unwrap();
            crowds += usize::from(scanner.crowd.is_some());
            for input in [&source[..], &source[..rng.usize(..100)], &[]] {
                let mut seen = vec![false; atoms.len()];
                let upper = input.to_ascii_uppercase();
                scanner.scan(&upper, &mut window, |atom| seen[atom as usize] = true);
                let expected = atoms.iter().map(|atom| memchr::memmem::find(input, atom).is_some());
                assert!(expected.eq(seen), "round {round}");
            }
        }
        assert!((1..60).contains(&crowds));
    }
}

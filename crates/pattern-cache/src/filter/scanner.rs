//! Finds the literals that an input contains.
//!
//! An automaton's every step waits for the one before, and with thousands of literals each is a
//! cache miss. So a literal is filed under its rarest gram. A scan looks up the gram at each
//! position in a small table, with no branch and no step waiting for another. A second pass does
//! the same for the literals that are shorter than a whole gram. Literals are compared only where
//! a pass has left a flag.
//!
//! Literals over a small alphabet can have too few grams to go round. Those left over go to an
//! Aho-Corasick automaton, so the work at one position is bounded whatever the list.

use std::{array, mem};

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use foldhash::HashMap;

use super::fold::{VECTOR_BYTES, fold_into};
use super::grams::{ByteMap, Filing, Grams, HEAD_BYTES, MAX_GRAM_BYTES, padded};
use super::needs::Atom;
use super::odds;
use super::pairs::{FLAGS_BY_LENGTH, Pairs};

const MAX_LITERALS_PER_GRAM: u32 = 16;
/// An input is folded and scanned this much at a time.
const WINDOW_BYTES: usize = 64 * VECTOR_BYTES;
/// The positions whose flags make one word, and which are looked up in one unrolled step.
const STEP: usize = size_of::<u64>();
/// The flag of a whole gram, above those of the pairs.
const WHOLE_GRAM: u8 = 0x80;

/// The memory for one scan at a time.
pub(super) struct Window {
    text: Buffer,
    /// For each position of the text, what each pass has looked up.
    grams: Buffer,
    pairs: Buffer,
}

/// With room to read a whole head at the last position.
type Buffer = [u8; WINDOW_BYTES + HEAD_BYTES];

impl Default for Window {
    fn default() -> Self {
        Self { text: [0; _], grams: [0; _], pairs: [0; _] }
    }
}

pub(super) struct Scanner {
    /// One for each width of gram, from one byte up.
    tables: [Grams; MAX_GRAM_BYTES],
    /// Stands in for the bitmap of whole grams, unless they are too many.
    byte_map: Option<ByteMap>,
    /// Stands in for the other bitmaps. `None` if they are empty.
    pairs: Option<Pairs>,
    /// How much of one window the next repeats, since a literal may straddle the edge.
    overlap: usize,
    /// The literals left over, and their numbers.
    crowd: Option<(AhoCorasick, Vec<u32>)>,
}

fn grams(atom: &Atom) -> impl Iterator<Item = u32> {
    atom.windows(atom.len().min(MAX_GRAM_BYTES)).map(|gram| u32::from_le_bytes(padded(gram)))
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
        let mut crowd = Vec::new();
        for (atom, number) in atoms.iter().zip(0..) {
            let choices = grams(atom).zip(0..).map(|(gram, offset)| (tallies[&gram], gram, offset));
            let rarest = choices
                .filter(|&((_, load), ..)| load < MAX_LITERALS_PER_GRAM)
                .min_by_key(|&((uses, load), gram, _)| {
                    // Positive floats are in the order of their bits.
                    ((uses + 2 * load) as f32 * odds::of_literal(&gram.to_le_bytes())).to_bits()
                });
            let Some((_, gram, offset)) = rarest else {
                crowd.push(number);
                continue;
            };
            tallies.entry(gram).or_default().1 += 1;
            let filing = Filing { literal: atom, number, gram, offset };
            filed[atom.len().min(MAX_GRAM_BYTES) - 1].push(filing);
        }

        let [short @ .., whole] = &filed;
        let short: Vec<_> = short.iter().flatten().map(|filing| filing.literal).collect();
        let longest = atoms.iter().map(|atom| atom.len()).max().unwrap_or(0);
        let mut scanner = Self {
            byte_map: ByteMap::new(whole),
            pairs: (!short.is_empty()).then(|| Pairs::new(&short)),
            tables: array::from_fn(|index| Grams::new(mem::take(&mut filed[index]), index + 1)),
            overlap: longest.next_multiple_of(VECTOR_BYTES),
            crowd: None,
        };
        if !crowd.is_empty() {
            let automaton = AhoCorasick::builder()
                .kind(Some(AhoCorasickKind::ContiguousNFA))
                .build(crowd.iter().map(|&number| atoms[number as usize]));
            scanner.crowd = Some((automaton.ok()?, crowd));
        }
        Some(scanner)
    }

    /// Calls `found` with the number and the offset of each literal in the folded `input`, once or
    /// twice and in no order. Returns the folded length.
    #[inline]
    pub(super) fn scan(
        &self,
        mut input: &[u8],
        window: &mut Window,
        mut found: impl FnMut(u32, usize),
    ) -> usize {
        let (mut len, mut base) = (0, 0);
        loop {
            len += fold_into(&mut input, &mut window.text[len..WINDOW_BYTES]);
            self.look_up(window, len);
            self.compare(window, len, &mut |number, start| found(number, base + start));
            if input.is_empty() {
                return base + len;
            }
            window.text.copy_within(len - self.overlap..len, 0);
            base += len - self.overlap;
            len = self.overlap;
        }
    }

    fn look_up(&self, Window { text, grams, pairs }: &mut Window, len: usize) {
        let [.., whole] = &self.tables;
        match &self.byte_map {
            Some(map) => pass(text, len, grams, |text| map.allows(text).into()),
            None => pass(text, len, grams, |text| whole.allows(text).into()),
        }
        if let Some(table) = &self.pairs {
            pass(text, len, pairs, |text| table.look_up(text));
        }
    }

    #[inline]
    fn compare(&self, window: &Window, len: usize, found: &mut impl FnMut(u32, usize)) {
        let Window { text, grams, pairs } = window;
        let word = |flags: &[u8]| u64::from_le_bytes(*flags.first_chunk().expect("there is room"));
        let [short @ .., whole] = &self.tables;
        for step in (0..len.min(WINDOW_BYTES)).step_by(STEP) {
            let mut flags = word(&grams[step..]) * u64::from(WHOLE_GRAM);
            flags |= Pairs::combine(word(&pairs[step..]), word(&pairs[step + 1..]));
            while flags != 0 {
                let shift = flags.trailing_zeros() / 8 * 8;
                let (at, own) = (step + shift as usize / 8, (flags >> shift) as u8);
                flags &= !(0xff << shift);
                if own & WHOLE_GRAM != 0 {
                    whole.compare(text, len, at, found);
                }
                if own != WHOLE_GRAM {
                    for (table, flag) in short.iter().zip(FLAGS_BY_LENGTH) {
                        if own & flag != 0 {
                            table.compare(text, len, at, found);
                        }
                    }
                }
            }
        }
        if let Some((automaton, numbers)) = &self.crowd {
            let places = automaton.find_overlapping_iter(&text[..len]);
            places.for_each(|place| found(numbers[place.pattern()], place.start()));
        }
    }
}

/// Writes what `look_up` gives for each of the first `len` positions, and for the rest of their last
/// step. Inlined, it would run short of registers.
#[inline(never)]
fn pass(text: &Buffer, len: usize, out: &mut Buffer, look_up: impl Fn(&[u8]) -> u8) {
    for step in (0..len.min(WINDOW_BYTES)).step_by(STEP) {
        for at in step..step + STEP {
            out[at] = look_up(&text[at..]);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::filter::needs::MAX_ATOM_BYTES;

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
            let mut scanner = Scanner::new(&atoms.iter().collect::<Vec<_>>()).unwrap();
            crowds += usize::from(scanner.crowd.is_some());
            scanner.byte_map.take_if(|_| round % 3 == 0);
            for input in [&source[..], &source[..rng.usize(..100)], &[]] {
                let mut seen = vec![BTreeSet::new(); atoms.len()];
                let upper = input.to_ascii_uppercase();
                scanner.scan(&upper, &mut window, |atom, at| _ = seen[atom as usize].insert(at));
                for (atom, seen) in atoms.iter().zip(seen) {
                    let expected = (0..input.len()).filter(|&at| input[at..].starts_with(atom));
                    assert!(expected.eq(seen), "round {round}");
                }
            }
        }
        assert!((1..60).contains(&crowds));
    }
}

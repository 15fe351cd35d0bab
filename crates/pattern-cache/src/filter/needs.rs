//! The literals that an input must contain for a pattern to match it.
//!
//! The answer is a few clauses, each a list of literals, and the input has one from every clause.
//! Leaving a clause out, or cutting a literal in two, only weakens that. So every product and
//! repetition stops at a small bound, and the work is in proportion to the pattern's length.

use std::cmp::Reverse;
use std::mem;

use regex_syntax::hir::{Class, Hir, HirKind, Repetition};
use smallvec::SmallVec;

use super::fold::{fold_byte, fold_char};

/// A folded literal.
pub(super) type Atom = SmallVec<[u8; 24]>;
/// Literals of which one must be there. It is never empty.
pub(super) type Clause = Vec<Atom>;

pub(super) const MAX_ATOM_BYTES: usize = 64;
/// The most spellings that come of joining two choices.
const MAX_PRODUCT: usize = 16;
/// The most spellings that a fixed literal is joined to.
const MAX_CHOICES: usize = 128;
/// The largest class that is spelled out, after folding.
const MAX_CLASS: usize = 4;
const MAX_COPIES: u32 = 8;
/// A byte that repeats at most this often, as in ` {0,2}`, is spelled out and leaves no gap.
const MAX_SPELLED_COPIES: u32 = 3;
const MAX_CLAUSES: usize = 8;

/// No clauses means that any input may match.
pub(super) fn clauses(hir: &Hir) -> Vec<Clause> {
    let mut clauses = Sequence::of(hir).into_clauses();
    clauses.iter_mut().for_each(drop_implied);
    clauses
}

pub(super) fn shortest(clause: &Clause) -> usize {
    clause.iter().map(|atom| atom.len()).min().unwrap_or(0)
}

/// What is known of some expressions in a row.
struct Sequence {
    clauses: Vec<Clause>,
    /// Every spelling of what has come since the last gap.
    run: Clause,
    /// Whether there has been no gap, so that the run spells the whole.
    is_exact: bool,
}

impl Sequence {
    fn of(hir: &Hir) -> Self {
        let mut sequence = Self { clauses: Vec::new(), run: vec![Atom::new()], is_exact: true };
        sequence.push(hir);
        sequence
    }

    /// Best first.
    fn into_clauses(mut self) -> Vec<Clause> {
        self.gap();
        self.clauses.sort_by_cached_key(|clause| (Reverse(shortest(clause)), clause.len()));
        self.clauses.dedup();
        self.clauses.truncate(MAX_CLAUSES);
        self.clauses
    }

    /// Something unknown comes next.
    fn gap(&mut self) {
        self.is_exact = false;
        if shortest(&self.run) > 0 {
            self.clauses.push(mem::take(&mut self.run));
        }
        self.run.clear();
        self.run.push(Atom::new());
    }

    /// One of `choices` comes next.
    fn join(&mut self, choices: &[Atom]) {
        let longest = |atoms: &[Atom]| atoms.iter().map(|atom| atom.len()).max().unwrap_or(0);
        let is_fixed = self.run.len() == 1 || choices.len() == 1;
        let limit = if is_fixed { MAX_CHOICES } else { MAX_PRODUCT };
        if self.run.len().saturating_mul(choices.len()) > limit
            || longest(&self.run) + longest(choices) > MAX_ATOM_BYTES
        {
            self.gap();
        }
        if let [only] = choices {
            return self.run.iter_mut().for_each(|atom| atom.extend_from_slice(only));
        }
        let pairs = self.run.iter().flat_map(|head| choices.iter().map(move |tail| (head, tail)));
        self.run = pairs.map(|(head, tail)| head.iter().chain(tail).copied().collect()).collect();
    }

    fn push(&mut self, hir: &Hir) {
        match hir.kind() {
            HirKind::Empty | HirKind::Look(_) => {}
            HirKind::Literal(literal) => self.literal(&literal.0),
            HirKind::Class(class) => match spellings(class) {
                Some(choices) => self.join(&choices),
                None => self.gap(),
            },
            HirKind::Capture(group) => self.push(&group.sub),
            HirKind::Concat(subs) => subs.iter().for_each(|sub| self.push(sub)),
            HirKind::Repetition(repeat) => self.repetition(repeat),
            HirKind::Alternation(subs) => self.alternation(subs),
        }
    }

    fn literal(&mut self, bytes: &[u8]) {
        for chunk in bytes.utf8_chunks() {
            let folded: String = chunk.valid().chars().map(fold_char).collect();
            for piece in folded.as_bytes().chunks(MAX_ATOM_BYTES) {
                self.join(&[Atom::from_slice(piece)]);
            }
            for &byte in chunk.invalid() {
                match fold_byte(byte) {
                    Some(byte) => self.join(&[Atom::from_slice(&[byte])]),
                    None => self.gap(),
                }
            }
        }
    }

    fn repetition(&mut self, &Repetition { min, max, ref sub, .. }: &Repetition) {
        let mut sub = Self::of(sub);
        if !sub.is_exact || sub.run.len() > MAX_PRODUCT {
            self.gap();
            if min > 0 {
                self.clauses.extend(sub.into_clauses());
            }
        } else if (min, max) == (0, Some(1)) {
            sub.run.push(Atom::new());
            self.join(&sub.run);
        } else if let ([only], Some(max @ ..=MAX_SPELLED_COPIES)) = (&sub.run[..], max)
            && only.len() == 1
        {
            let copies = |count| Atom::from_elem(only[0], count as usize);
            self.join(&(min..=max).map(copies).collect::<Clause>());
        } else {
            (0..min.min(MAX_COPIES)).for_each(|_| self.join(&sub.run));
            if max != Some(min) || min > MAX_COPIES {
                self.gap();
                // The last copy touches what follows.
                if min > 0 {
                    self.join(&sub.run);
                }
            }
        }
    }

    fn alternation(&mut self, subs: &[Hir]) {
        let branches: Vec<_> = subs.iter().map(Self::of).collect();
        if branches.iter().all(|branch| branch.is_exact) {
            return self.join(&distinct(branches.into_iter().flat_map(|branch| branch.run)));
        }
        self.gap();
        let branches: Vec<_> = branches.into_iter().map(Self::into_clauses).collect();
        if branches.iter().any(Vec::is_empty) {
            return;
        }
        // Any one clause from each branch makes a clause. Take the best, and the second best.
        for rank in 0..2 {
            let picks =
                branches.iter().flat_map(|clauses| clauses.get(rank).unwrap_or(&clauses[0]));
            self.clauses.push(distinct(picks.cloned()));
        }
    }
}

/// `None` for a class that is large or empty.
pub(super) fn spellings(class: &Class) -> Option<Clause> {
    // Folding merges at most three members into one.
    const ENOUGH: usize = 3 * MAX_CLASS + 1;
    let atoms = match class {
        Class::Unicode(class) if class.ranges().len() >= ENOUGH => return None,
        Class::Unicode(class) => {
            let members = class.iter().flat_map(|range| range.start()..=range.end()).take(ENOUGH);
            let spell = |c| Atom::from_slice(fold_char(c).encode_utf8(&mut [0; 4]).as_bytes());
            distinct(members.map(spell))
        }
        Class::Bytes(class) => {
            let members = class.iter().flat_map(|range| range.start()..=range.end()).take(ENOUGH);
            let spell = |byte| Some(Atom::from_slice(&[fold_byte(byte)?]));
            distinct(members.map(spell).collect::<Option<Clause>>()?)
        }
    };
    (1..=MAX_CLASS).contains(&atoms.len()).then_some(atoms)
}

fn distinct(atoms: impl IntoIterator<Item = Atom>) -> Clause {
    let mut atoms: Clause = atoms.into_iter().collect();
    atoms.sort_unstable();
    atoms.dedup();
    atoms
}

/// Drops each literal that contains another, since the other is found whenever it is.
fn drop_implied(clause: &mut Clause) {
    if !(2..=MAX_PRODUCT).contains(&clause.len()) {
        return;
    }
    clause.sort_by_key(|atom| atom.len());
    for atom in mem::take(clause) {
        if !clause.iter().any(|kept| atom.windows(kept.len()).any(|part| *part == **kept)) {
            clause.push(atom);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    fn needs(pattern: &str) -> Vec<String> {
        let clauses = clauses(&regex_syntax::parse(pattern).unwrap());
        clauses.iter().map(|clause| String::from_utf8(clause.join(&b'|')).unwrap()).collect()
    }

    #[test]
    fn a_pattern_needs_the_literals_that_every_match_has() {
        assert_eq!(needs(r"Mozilla.+(Edge|OPR)/\d+"), ["mozilla", "opr/|edge/"]);
        assert_eq!(needs(r"(?i)kiss"), ["kiss"]);
        assert_eq!(needs(r"(^|\.)17\.com$"), ["17.com"]);
        assert_eq!(needs(r"one.*a|three.*b"), ["one|three", "a|b"]);
        assert_eq!(needs(r"ab+c"), ["ab", "bc"]);
        assert_eq!(needs(r"; {0,2}G2"), [";g2|; g2|;  g2"]);
        for pattern in ["", r"\w+", "abc|", r"abc|\d", "(abc)*"] {
            assert!(needs(pattern).is_empty(), "{pattern}");
        }
    }

    #[test]
    fn products_and_repetitions_do_not_expand() {
        let nested = format!("{}[ab]{}", "(".repeat(40), "){9}".repeat(40));
        for pattern in ["[01]{64}", &"[01]".repeat(64), &"(a|bc)?d".repeat(500), &nested] {
            let bytes: usize = needs(pattern).iter().map(String::len).sum();
            assert!(bytes < 2000, "{pattern}: {bytes} bytes of literals");
        }
    }
}

//! From the literals in an input to the rules that may match it.
//!
//! A rule is listed only under the literals of its rarest clause, its *trigger*. Its other clauses
//! are checked once that has fired. So a literal that thousands of rules share costs nothing.

use foldhash::HashMap;
use regex_syntax::hir::Hir;

use super::lists::Lists;
use super::needs::{self, Atom};
use super::scanner::{Scanner, Window};

/// The clauses that are checked besides the trigger.
const MAX_CHECKS: usize = 3;
/// A shorter literal is in too many inputs to be worth checking.
const MIN_CHECKED_BYTES: usize = 3;
/// How often a literal of each length is in an input, against a long one. A rough guess.
const ODDS_BY_LENGTH: [u64; 6] = [0, 4096, 256, 16, 4, 2];
/// The room that a sieve starts with.
const USUAL_FINDS: usize = 1024;

/// Ends each clause in a rule's list of literals.
const END: u32 = u32::MAX;

fn clauses(list: &[u32]) -> impl Iterator<Item = &[u32]> {
    list.split(|&atom| atom == END).filter(|clause| !clause.is_empty())
}

#[derive(Default)]
pub(crate) struct FilterBuilder {
    numbers: HashMap<Atom, u32>,
    /// For each literal, how many clauses have it.
    uses: Vec<u64>,
    rules: Lists,
}

impl FilterBuilder {
    pub(crate) fn push(&mut self, hir: &Hir) {
        let mut list = Vec::new();
        for clause in needs::clauses(hir) {
            for atom in clause {
                let number = *self.numbers.entry(atom).or_insert_with(|| {
                    self.uses.push(0);
                    self.uses.len() as u32 - 1
                });
                self.uses[number as usize] += 1;
                list.push(number);
            }
            list.push(END);
        }
        self.rules.push(list);
    }

    pub(crate) fn build(self) -> Filter {
        let mut atoms: Vec<_> = self.numbers.iter().collect();
        atoms.sort_unstable_by_key(|&(_, number)| number);
        let len = |atom: u32| atoms[atom as usize].0.len();
        let odds =
            |&atom: &u32| self.uses[atom as usize] * ODDS_BY_LENGTH.get(len(atom)).unwrap_or(&1);

        // Only the literals of the clauses that are chosen go to the scanner, under new numbers.
        let (mut kept, mut renumbered) = (Vec::new(), vec![None; atoms.len()]);
        let mut keep = |atom: u32| {
            *renumbered[atom as usize].get_or_insert_with(|| {
                kept.push(atoms[atom as usize].0);
                kept.len() as u32 - 1
            })
        };
        let (mut triggers, mut checks, mut always) = (Vec::new(), Lists::default(), Vec::new());
        let rules = 0..self.rules.len() as u32;
        for rule in rules.clone() {
            let mut ranked: Vec<_> = clauses(self.rules.get(rule as usize)).collect();
            ranked.sort_by_cached_key(|clause| clause.iter().map(odds).sum::<u64>());
            match ranked.first() {
                Some(trigger) => triggers.extend(trigger.iter().map(|&atom| (keep(atom), rule))),
                None => always.push(rule),
            }
            let is_telling = |c: &&&[u32]| c.iter().all(|&atom| len(atom) >= MIN_CHECKED_BYTES);
            let others = ranked.iter().skip(1).filter(is_telling).take(MAX_CHECKS);
            let list = others.flat_map(|clause| clause.iter().copied().map(Some).chain([None]));
            checks.push(list.map(|atom| atom.map_or(END, &mut keep)));
        }

        let triggered = Lists::from_pairs(kept.len(), triggers);
        let scanner = if kept.is_empty() { None } else { Scanner::new(&kept) };
        if scanner.is_none() {
            always = rules.collect();
        }
        Filter { scanner, triggered, checks, always }
    }
}

pub(crate) struct Filter {
    scanner: Option<Scanner>,
    /// For each literal, the rules that it triggers.
    triggered: Lists,
    /// For each rule, its other clauses.
    checks: Lists,
    /// The rules that need no literal.
    always: Vec<u32>,
}

/// The memory for one call at a time of one filter.
#[derive(Default)]
pub(crate) struct Sieve {
    window: Box<Window>,
    /// A bit for each literal, set for those in `found`.
    seen: Vec<u64>,
    found: Vec<u32>,
    passed: Vec<u32>,
}

impl Filter {
    /// The rules that may match `input`, in order.
    #[inline]
    pub(crate) fn candidates<'a>(
        &'a self,
        input: &[u8],
        sieve: &'a mut Sieve,
    ) -> impl Iterator<Item = u32> + use<'a> {
        if let Some(scanner) = &self.scanner {
            self.sift(scanner, input, sieve);
        }
        let (mut passed, mut always) = (&sieve.passed[..], &self.always[..]);
        std::iter::from_fn(move || {
            let is_next = passed.first().is_some_and(|p| always.first().is_none_or(|a| p < a));
            if is_next { &mut passed } else { &mut always }.split_off_first().copied()
        })
    }

    fn sift(&self, scanner: &Scanner, input: &[u8], sieve: &mut Sieve) {
        let Sieve { window, seen, found, passed } = sieve;
        if seen.is_empty() {
            seen.resize(self.triggered.len().div_ceil(64), 0);
            found.reserve(self.triggered.len().min(USUAL_FINDS));
            passed.reserve(self.triggered.item_count().min(USUAL_FINDS));
        }
        found.drain(..).for_each(|atom| seen[atom as usize / 64] = 0);
        passed.clear();

        scanner.scan(input, window, |atom, _| {
            let (word, bit) = (&mut seen[atom as usize / 64], 1 << (atom % 64));
            if *word & bit == 0 {
                *word |= bit;
                found.push(atom);
            }
        });
        let is_seen = |&atom: &u32| seen[atom as usize / 64] >> (atom % 64) & 1 == 1;
        for &rule in found.iter().flat_map(|&atom| self.triggered.get(atom as usize)) {
            if clauses(self.checks.get(rule as usize)).all(|clause| clause.iter().any(is_seen)) {
                passed.push(rule);
            }
        }
        passed.sort_unstable();
        passed.dedup();
    }
}

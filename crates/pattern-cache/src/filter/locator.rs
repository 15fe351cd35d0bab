//! From an input to the *hits* of each rule: the offsets at which its [`Cut`] may lie.

use std::iter;

use foldhash::HashMap;
use regex_syntax::hir::Hir;

use super::cut::Cut;
use super::fold::Shifts;
use super::lists::Lists;
use super::needs::Atom;
use super::run::Run;
use super::scanner::{Scanner, Window};

/// A rule with a hit in fewer bytes than this is searched for everywhere, which is then quicker.
const MIN_BYTES_PER_HIT: usize = 8;
/// The same for all the literals together, which bounds the memory for their hits.
const MIN_BYTES_PER_ANY_HIT: usize = 4;
/// The hits that any input may have, and that a workspace keeps room for.
const FREE_HITS: usize = 1024;

#[derive(Default)]
pub(crate) struct LocatorBuilder {
    numbers: HashMap<Atom, u32>,
    literals: Lists,
    runs_of: Lists,
    runs: Vec<Run>,
    always: Vec<u32>,
}

pub(crate) struct Locator {
    scanner: Option<Scanner>,
    /// For each literal, the rules that are cut before it.
    rules: Lists,
    /// For each rule, the literals of its cut, and the indices of its runs.
    literals: Lists,
    runs_of: Lists,
    runs: Vec<Run>,
    /// The rules that may match without a literal.
    always: Vec<u32>,
}

/// The memory for one call at a time of one locator.
#[derive(Default)]
pub(crate) struct Hits {
    window: Box<Window>,
    shifts: Shifts,
    /// For each literal. Only those in `found` have hits.
    chains: Vec<Chain>,
    found: Vec<u32>,
    links: Vec<Link>,
    /// The rules yet to be taken, last first.
    candidates: Vec<u32>,
    offsets: Vec<usize>,
}

/// The hits of one literal, as a linked list.
#[derive(Clone, Copy, Default)]
struct Chain {
    last: usize,
    len: usize,
    /// Whether there were too many to keep.
    is_dense: bool,
}

struct Link {
    /// In the folded input.
    offset: usize,
    previous: usize,
}

/// Where a rule is to be searched for.
#[derive(Clone, Copy)]
pub(crate) enum Places<'a> {
    /// Around these hits, which are in no order. There is at least one.
    Near(&'a [usize]),
    Everywhere,
}

impl LocatorBuilder {
    pub(crate) fn push(&mut self, hir: &Hir) {
        let rule = self.literals.len() as u32;
        let cut = Cut::of(hir).map(|cut| (cut.literals, cut.runs));
        let (mut atoms, runs) = cut.unwrap_or_default();
        if atoms.is_empty() || !runs.is_empty() {
            self.always.push(rule);
        }
        atoms.sort_unstable();
        atoms.dedup();
        self.literals.push(atoms.into_iter().map(|atom| {
            let next = self.numbers.len() as u32;
            *self.numbers.entry(atom).or_insert(next)
        }));
        self.runs_of.push((self.runs.len() as u32..).take(runs.len()));
        self.runs.extend(runs);
    }

    pub(crate) fn build(self) -> Locator {
        let Self { numbers, literals, runs_of, runs, mut always } = self;
        let mut atoms: Vec<_> = numbers.keys().collect();
        atoms.sort_by_cached_key(|&atom| numbers[atom]);
        let scanner = if atoms.is_empty() { None } else { Scanner::new(&atoms) };
        let all = 0..literals.len() as u32;
        if scanner.is_none() {
            always = all.clone().collect();
        }
        let pairs = |rule: u32| literals.get(rule as usize).iter().map(move |&atom| (atom, rule));
        let rules = Lists::from_pairs(atoms.len(), all.flat_map(pairs).collect());
        Locator { scanner, rules, literals, runs_of, runs, always }
    }
}

impl Locator {
    /// Finds the literals in `input`, for [`next_rule`](Self::next_rule).
    pub(crate) fn scan(&self, input: &[u8], hits: &mut Hits) {
        let Hits { window, shifts, chains, found, links, candidates, .. } = hits;
        chains.resize(self.rules.len(), Chain::default());
        found.drain(..).for_each(|atom| chains[atom as usize] = Chain::default());
        links.clear();
        candidates.clone_from(&self.always);

        if let Some(scanner) = &self.scanner {
            let most_of_one = most_hits(input, MIN_BYTES_PER_HIT);
            let most_of_all = most_hits(input, MIN_BYTES_PER_ANY_HIT);
            let folded_len = scanner.scan(input, window, |atom, offset| {
                let chain = &mut chains[atom as usize];
                if chain.len == 0 && !chain.is_dense {
                    found.push(atom);
                }
                if chain.len == most_of_one || links.len() == most_of_all {
                    chain.is_dense = true;
                    return;
                }
                links.push(Link { offset, previous: chain.last });
                chain.last = links.len() - 1;
                chain.len += 1;
            });
            shifts.measure(input, folded_len);
        }
        candidates.extend(found.iter().flat_map(|&atom| self.rules.get(atom as usize)));
        candidates.sort_unstable_by(|a, b| b.cmp(a));
        candidates.dedup();
    }

    /// The next rule, in order, that may match the input that was scanned.
    pub(crate) fn next_rule<'a>(
        &self,
        input: &[u8],
        hits: &'a mut Hits,
    ) -> Option<(u32, Places<'a>)> {
        loop {
            let rule = hits.candidates.pop()?;
            if !self.gather(rule as usize, input, hits) {
                return Some((rule, Places::Everywhere));
            }
            if !hits.offsets.is_empty() {
                return Some((rule, Places::Near(&hits.offsets)));
            }
        }
    }

    /// Lists the hits of `rule`. Returns false if it has no cut, or too many hits.
    fn gather(&self, rule: usize, input: &[u8], hits: &mut Hits) -> bool {
        let Hits { shifts, chains, links, offsets, .. } = hits;
        let (literals, runs) = (self.literals.get(rule), self.runs_of.get(rule));
        let is_cut = if literals.is_empty() { !runs.is_empty() } else { self.scanner.is_some() };
        if !is_cut || literals.iter().any(|&atom| chains[atom as usize].is_dense) {
            return false;
        }
        offsets.clear();
        for chain in literals.iter().map(|&atom| chains[atom as usize]) {
            let chained = iter::successors(links.get(chain.last), |link| links.get(link.previous));
            offsets.extend(chained.take(chain.len).map(|link| shifts.unfold(link.offset)));
        }
        let most = most_hits(input, MIN_BYTES_PER_HIT);
        for &run in runs {
            let room = (most + 1).saturating_sub(offsets.len());
            offsets.extend(self.runs[run as usize].find_iter(input).take(room));
        }
        offsets.len() <= most
    }
}

fn most_hits(input: &[u8], bytes_per_hit: usize) -> usize {
    FREE_HITS + input.len() / bytes_per_hit
}

impl Hits {
    /// Frees what only a long input needed.
    pub(crate) fn trim(&mut self) {
        self.shifts = Shifts::default();
        self.links.clear();
        self.links.shrink_to(FREE_HITS);
        self.offsets.clear();
        self.offsets.shrink_to(FREE_HITS);
    }
}

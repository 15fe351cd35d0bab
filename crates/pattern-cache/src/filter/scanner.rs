//! Finds every literal in one pass over an input.
//!
//! The automaton is `aho-corasick`'s compact one, which branches at every byte. Its full table would
//! be several times quicker, but takes hundreds of bytes for each byte of each literal. So the
//! states nearest the start, where a scan spends its time, get rows in a table of bounded size, and
//! the deeper ones stay as they are.

use std::collections::VecDeque;

use aho_corasick::Anchored;
use aho_corasick::automaton::{Automaton, StateID};
use aho_corasick::nfa::contiguous::NFA;
use foldhash::HashMap;

use super::fold::fold_input;
use super::needs::Atom;

/// The offset of a row, or [`DEEP`] plus twice the automaton's own number for a state that has no
/// row. Either way it is odd if a literal ends there.
type State = u32;

const START: State = 0;
const DEEP: State = 1 << 30;
/// The ends of literals that are noted before they are reported.
const STRETCH: usize = 64;

pub(super) struct Scanner {
    /// Numbers the bytes that literals have from 1, with both cases alike. The rest are 0.
    symbols: [u8; 256],
    width: usize,
    automaton: NFA,
    /// A row has the next state for each symbol, and then the automaton's number for its own.
    table: Vec<u32>,
    /// Leads from deep states back to the table. Empty if there are none.
    rows: HashMap<StateID, State>,
}

impl Scanner {
    /// The table gets about `max_cells` cells. `None` if the literals are too many to number.
    pub(super) fn new(atoms: &[&Atom], max_cells: usize) -> Option<Self> {
        let (mut symbols, mut last) = ([0; 256], 0);
        for &byte in atoms.iter().copied().flatten() {
            if symbols[usize::from(byte)] == 0 {
                last += 1;
                symbols[usize::from(byte)] = last;
                symbols[usize::from(byte.to_ascii_uppercase())] = last;
            }
        }
        let spell = |atom: &&Atom| atom.iter().map(|&b| symbols[usize::from(b)]).collect::<Atom>();
        let automaton = NFA::builder().prefilter(false).build(atoms.iter().map(spell)).ok()?;
        // A state's number is an offset in words.
        if automaton.memory_usage() >= DEEP as usize {
            return None;
        }
        let (table, rows) = (Vec::new(), HashMap::default());
        let mut scanner = Self { symbols, width: usize::from(last) + 1, automaton, table, rows };
        scanner.tabulate(max_cells.min(DEEP as usize / 2))?;
        Some(scanner)
    }

    /// Gives states their rows breadth first. A state goes where its longest proper suffix goes,
    /// except along its own edges, and that suffix is shallower and so has its row already.
    fn tabulate(&mut self, max_cells: usize) -> Option<()> {
        let root = self.automaton.start_state(Anchored::No).ok()?;
        let mut waiting = VecDeque::from([(root, self.add_row(root), START)]);
        let mut has_deep = false;
        while let Some((id, row, suffix)) = waiting.pop_front() {
            for symbol in 1..self.width {
                let fallback = self.table[suffix as usize + symbol];
                let child = self.automaton.next_state(Anchored::Yes, id, symbol as u8);
                let next = if child == root || self.automaton.is_dead(child) {
                    fallback
                } else if self.table.len() < max_cells {
                    let next = self.add_row(child);
                    waiting.push_back((child, next, fallback));
                    next
                } else {
                    has_deep = true;
                    self.deep(child)
                };
                self.table[row as usize + symbol] = next;
            }
        }
        self.table.shrink_to_fit();
        if !has_deep {
            self.rows = HashMap::default();
        }
        Some(())
    }

    fn add_row(&mut self, id: StateID) -> State {
        let is_odd = self.table.len() % 2 == 1;
        let row = self.table.len() + usize::from(is_odd != self.automaton.is_match(id));
        self.table.resize(row + self.width, START);
        self.table.push(id.as_u32());
        self.rows.insert(id, row as State);
        row as State
    }

    fn deep(&self, id: StateID) -> State {
        DEEP + 2 * id.as_u32() + State::from(self.automaton.is_match(id))
    }

    #[inline]
    fn id(&self, state: State) -> StateID {
        let row = self.table.get(state as usize + self.width);
        StateID::new_unchecked(row.copied().unwrap_or_else(|| (state - DEEP) / 2) as usize)
    }

    #[inline(always)]
    fn next(&self, state: State, byte: u8) -> State {
        let symbol = self.symbols[usize::from(byte)];
        match self.table.get(state as usize + usize::from(symbol)) {
            Some(&next) => next,
            None => self.next_from_deep(state, symbol),
        }
    }

    #[cold]
    fn next_from_deep(&self, state: State, symbol: u8) -> State {
        let id = self.automaton.next_state(Anchored::No, self.id(state), symbol);
        self.rows.get(&id).copied().unwrap_or_else(|| self.deep(id))
    }

    /// Calls `found` with a literal's number for each place where it occurs.
    #[inline]
    pub(super) fn scan(&self, input: &[u8], is_ascii: bool, found: impl FnMut(usize)) {
        if is_ascii {
            self.scan_folded(input.iter().copied(), found);
        } else {
            self.scan_folded(fold_input(input), found);
        }
    }

    #[inline]
    fn scan_folded(&self, mut bytes: impl Iterator<Item = u8>, mut found: impl FnMut(usize)) {
        let (mut state, mut ends, mut count) = (START, [START; STRETCH], STRETCH);
        while count == STRETCH {
            count = 0;
            // Where literals end cannot be predicted, so they are noted without a branch.
            while count < STRETCH
                && let Some(byte) = bytes.next()
            {
                state = self.next(state, byte);
                ends[count] = state;
                count += state as usize & 1;
            }
            for id in ends[..count].iter().map(|&end| self.id(end)) {
                for index in 0..self.automaton.match_len(id) {
                    found(self.automaton.match_pattern(id, index).as_usize());
                }
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn every_occurrence_is_found_whatever_the_size_of_the_table() {
        let mut rng = fastrand::Rng::with_seed(1);
        for max_cells in (0..400).step_by(3) {
            let atom = |_| (0..rng.usize(1..7)).map(|_| rng.u8(b'a'..=b'c')).collect();
            let atoms: Vec<Atom> = (0..30).map(atom).collect();
            let scanner = Scanner::new(&atoms.iter().collect::<Vec<_>>(), max_cells).unwrap();
            let input: Vec<u8> = (0..300).map(|_| b"aabbccABC-"[rng.usize(..10)]).collect();
            let mut counts = vec![0; atoms.len()];
            scanner.scan(&input, true, |atom| counts[atom] += 1);
            for (atom, count) in atoms.iter().zip(counts) {
                let places = input.windows(atom.len()).filter(|w| w.eq_ignore_ascii_case(atom));
                assert_eq!(count, places.count());
            }
        }
    }
}

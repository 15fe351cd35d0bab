//! The folded literals with one of which every match of an expression starts.

use std::mem;

use regex_syntax::hir::{Hir, HirKind, Repetition};

use super::fold::{fold_byte, fold_char};
use super::needs::{Atom, spellings};

const MAX_PREFIXES: usize = 32;
const MAX_PREFIX_BYTES: usize = 16;
/// Prefixes this long are rare enough, and are not multiplied to make them longer.
const AMPLE_BYTES: usize = 6;
/// The most expressions that are visited, since nested repetitions would multiply them.
const MAX_STEPS: u32 = 256;

/// For `parts` in a row. `None` if a match may start with anything.
pub(super) fn of(parts: &[&Hir]) -> Option<Vec<Atom>> {
    let mut prefixes = Prefixes { closed: Vec::new(), steps: 0 };
    let open = prefixes.sequence(vec![Atom::new()], parts.iter().copied());
    let mut all = prefixes.closed;
    all.extend(open);
    all.sort_unstable();
    all.dedup_by(|longer, kept| longer.starts_with(kept));
    all.first().is_some_and(|first| !first.is_empty()).then_some(all)
}

/// Each method takes the *open* prefixes, which spell all that has come so far, and returns those
/// that are still open after its expression.
struct Prefixes {
    /// Those after which something unknown comes.
    closed: Vec<Atom>,
    steps: u32,
}

impl Prefixes {
    fn close(&mut self, open: Vec<Atom>) -> Vec<Atom> {
        self.closed.extend(open);
        Vec::new()
    }

    fn may_multiply(&self, open: &[Atom], choices: usize) -> bool {
        let is_short = open.iter().any(|atom| atom.len() < AMPLE_BYTES);
        choices == 1 || (is_short && self.closed.len() + open.len() * choices <= MAX_PREFIXES)
    }

    fn sequence<'h>(
        &mut self,
        mut open: Vec<Atom>,
        parts: impl IntoIterator<Item = &'h Hir>,
    ) -> Vec<Atom> {
        for part in parts {
            if open.is_empty() {
                break;
            }
            open = self.extend(open, part);
        }
        open
    }

    fn extend(&mut self, open: Vec<Atom>, hir: &Hir) -> Vec<Atom> {
        self.steps += 1;
        if self.steps > MAX_STEPS {
            return self.close(open);
        }
        match hir.kind() {
            HirKind::Empty | HirKind::Look(_) => open,
            HirKind::Literal(literal) => self.literal(open, &literal.0),
            HirKind::Class(class) => match spellings(class) {
                Some(choices) if self.may_multiply(&open, choices.len()) => {
                    self.join(&open, &choices)
                }
                _ => self.close(open),
            },
            HirKind::Capture(group) => self.extend(open, &group.sub),
            HirKind::Concat(subs) => self.sequence(open, subs),
            HirKind::Repetition(repeat) => self.repetition(open, repeat),
            HirKind::Alternation(subs) if self.may_multiply(&open, subs.len()) => {
                subs.iter().flat_map(|sub| self.extend(open.clone(), sub)).collect()
            }
            HirKind::Alternation(_) => self.close(open),
        }
    }

    fn join(&mut self, open: &[Atom], choices: &[Atom]) -> Vec<Atom> {
        let mut longer = Vec::new();
        for head in open {
            for tail in choices {
                let atom: Atom = head.iter().chain(tail).take(MAX_PREFIX_BYTES).copied().collect();
                if atom.len() == MAX_PREFIX_BYTES { &mut self.closed } else { &mut longer }
                    .push(atom);
            }
        }
        longer
    }

    fn literal(&mut self, mut open: Vec<Atom>, bytes: &[u8]) -> Vec<Atom> {
        for chunk in bytes.utf8_chunks() {
            let folded: String =
                chunk.valid().chars().take(MAX_PREFIX_BYTES).map(fold_char).collect();
            open = self.join(&open, &[Atom::from_slice(folded.as_bytes())]);
            for &byte in chunk.invalid() {
                let Some(byte) = fold_byte(byte) else { return self.close(open) };
                open = self.join(&open, &[Atom::from_slice(&[byte])]);
            }
        }
        open
    }

    fn repetition(&mut self, mut open: Vec<Atom>, repeat: &Repetition) -> Vec<Atom> {
        let Repetition { min, max, ref sub, .. } = *repeat;
        if min > 0 {
            open = self.sequence(open, std::iter::repeat_n(&**sub, min as usize));
            return if max == Some(min) { open } else { self.close(open) };
        }
        if !self.may_multiply(&open, 2) {
            return self.close(open);
        }
        let mut once = self.extend(open.clone(), sub);
        if max != Some(1) {
            self.close(mem::take(&mut once));
        }
        open.extend(once);
        open
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    fn prefixes(pattern: &str) -> Option<String> {
        let all = of(&[&regex_syntax::parse(pattern).unwrap()])?;
        Some(String::from_utf8(all.join(&b'|')).unwrap())
    }

    #[test]
    fn every_match_starts_with_a_prefix() {
        assert_eq!(prefixes(r"\b(?i:kiss)\d").unwrap(), "kiss");
        assert_eq!(prefixes(r"(A3T\w|AKIA)[AB]").unwrap(), "a3t|akiaa|akiab");
        assert_eq!(prefixes(r"a?b*c+d").unwrap(), "ab|ac|b|c");
        for pattern in ["", r"\w+", "abc|", "(abc)*", ".abc"] {
            assert_eq!(prefixes(pattern), None, "{pattern}");
        }
    }

    #[test]
    fn products_and_repetitions_do_not_expand() {
        let nested = format!("x{}a|{}", "(".repeat(40), "){9}".repeat(40));
        for pattern in ["[01]{64}", "x(\\b|^){4000000000}", &"(a|bc)?d".repeat(500), &nested] {
            assert!(prefixes(pattern).unwrap().len() < 1000, "{pattern}");
        }
    }
}

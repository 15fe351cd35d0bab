//! Cuts a pattern into a *head* and a *tail* that starts with something rare and quick to find.
//!
//! Every match is a match of the head and then one of the tail, and at the offset between them is
//! one of the cut's literals or runs. Where a pattern branches, each branch has a cut of its own.

use regex_syntax::hir::{Hir, HirKind, Repetition};

use super::needs::Atom;
use super::run::Run;
use super::{odds, prefixes};

/// With more hits for each byte than this, it is quicker to search everywhere.
const MAX_COST: f32 = 0.06;
/// No literal is taken to be rarer. Among those as rare the first is chosen, for its short head.
const MIN_LITERAL_COST: f32 = 2e-6;
/// A cut this rare ends the search for a better one.
const AMPLE_COST: f32 = 2e-5;

pub(super) struct Cut {
    pub(super) literals: Vec<Atom>,
    pub(super) runs: Vec<Run>,
    /// A guess at its hits for each byte of input.
    cost: f32,
    site: Site,
}

/// Where a cut is among the [`parts`] of an expression.
enum Site {
    Before(usize),
    /// In each branch of an alternation, or in the first copy of a repetition.
    Inside(usize, Vec<Site>),
}

impl Cut {
    /// `None` if no cut would pay. The same pattern always has the same cut.
    pub(super) fn of(hir: &Hir) -> Option<Self> {
        best(hir).filter(|cut| cut.cost <= MAX_COST)
    }

    /// Whether any match of the head and then one of the tail make a match of the pattern. They
    /// need not if they come from different branches.
    pub(super) fn is_exact(&self) -> bool {
        matches!(self.site, Site::Before(_))
    }

    /// The head and the tail of `hir`, whose cut this is.
    pub(super) fn halves(&self, hir: &Hir) -> (Hir, Hir) {
        sever(hir, &self.site)
    }
}

/// The expressions that `hir` matches in a row, without its groups.
fn parts(hir: &Hir) -> Vec<&Hir> {
    match hir.kind() {
        HirKind::Concat(subs) => subs.iter().flat_map(parts).collect(),
        HirKind::Capture(group) => parts(&group.sub),
        _ => vec![hir],
    }
}

fn best(hir: &Hir) -> Option<Cut> {
    let parts = parts(hir);
    let mut best: Option<Cut> = None;
    for index in 0..parts.len() {
        let cuts = [at_literals(&parts, index), at_run(&parts, index), inside(&parts, index)];
        for cut in cuts.into_iter().flatten() {
            if best.as_ref().is_none_or(|best| cut.cost < best.cost) {
                best = Some(cut);
            }
        }
        if best.as_ref().is_some_and(|best| best.cost <= AMPLE_COST) {
            break;
        }
    }
    best
}

fn at_literals(parts: &[&Hir], index: usize) -> Option<Cut> {
    let cost = |literal: &Atom| odds::of_literal(literal).max(MIN_LITERAL_COST);
    let literals = prefixes::of(&parts[index..])?;
    let cost = literals.iter().map(cost).sum();
    Some(Cut { literals, runs: Vec::new(), cost, site: Site::Before(index) })
}

/// An assertion just before the run goes in the tail, which it then rules out at once.
fn at_run(parts: &[&Hir], index: usize) -> Option<Cut> {
    let is_look = matches!(parts[index].kind(), HirKind::Look(_));
    let run = Run::of(parts.get(index + usize::from(is_look))?)?;
    Some(Cut { literals: Vec::new(), cost: run.cost(), runs: vec![run], site: Site::Before(index) })
}

fn inside(parts: &[&Hir], index: usize) -> Option<Cut> {
    let subs = match parts[index].kind() {
        HirKind::Alternation(subs) => &subs[..],
        HirKind::Repetition(repeat) if repeat.min > 0 => std::slice::from_ref(&*repeat.sub),
        _ => return None,
    };
    let (mut literals, mut runs, mut sites) = (Vec::new(), Vec::new(), Vec::new());
    let mut cost = 0.0;
    for sub in subs {
        let cut = best(sub)?;
        literals.extend(cut.literals);
        runs.extend(cut.runs);
        sites.push(cut.site);
        cost += cut.cost;
    }
    Some(Cut { literals, runs, cost, site: Site::Inside(index, sites) })
}

fn sever(hir: &Hir, site: &Site) -> (Hir, Hir) {
    let mut head: Vec<Hir> = parts(hir).into_iter().cloned().collect();
    let (index, sites) = match site {
        Site::Before(index) => {
            let tail = head.split_off(*index);
            return (Hir::concat(head), Hir::concat(tail));
        }
        Site::Inside(index, sites) => (*index, sites),
    };
    let after = head.split_off(index + 1);
    let part = head.pop().expect("the site is one of the parts");
    let halves = part.kind().subs().iter().zip(sites).map(|(sub, site)| sever(sub, site));
    let (heads, tails) = halves.unzip();
    head.push(Hir::alternation(heads));
    let mut tail = vec![Hir::alternation(tails)];
    if let HirKind::Repetition(repeat) = part.into_kind() {
        let (min, max) = (repeat.min - 1, repeat.max.map(|max| max - 1));
        tail.push(Hir::repetition(Repetition { min, max, ..repeat }));
    }
    tail.extend(after);
    (Hir::concat(head), Hir::concat(tail))
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_is_cut_before_what_is_rarest() {
        let parse = |pattern| regex_syntax::parse(pattern).unwrap();
        let cases = [
            (r"\w{0,9}token=\d+", r"\w{0,9}", r"token=\d+", "token=", 0),
            (r"e\w+(?:\dxyzzy)+!", r"e\w+\d", r"xyzzy(?:\dxyzzy)*!", "xyzzy", 0),
            (r"\wquiz|[a-f]{40}", r"\w|", r"quiz|[a-f]{40}", "quiz", 1),
        ];
        for (pattern, head, tail, literals, runs) in cases {
            let cut = Cut::of(&parse(pattern)).unwrap();
            assert_eq!(cut.halves(&parse(pattern)), (parse(head), parse(tail)), "{pattern}");
            assert_eq!((cut.literals.join(&b'|'), cut.runs.len()), (literals.into(), runs));
        }
        for pattern in ["", r"\w+", "(?:xyzzy)?", r"xyzzy|\d", ".{40}", r"\w+ \w+"] {
            assert!(Cut::of(&parse(pattern)).is_none(), "{pattern}");
        }
    }
}

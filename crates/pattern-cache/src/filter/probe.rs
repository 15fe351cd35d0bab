//! From a rule's hits to the *windows* of the input that can hold a match.
//!
//! At a hit, one walk reads forward for as long as the rule's tail can match, which is nearly
//! always a few bytes. If it did match, another reads backward for the head.

use std::ops::Range;

use regex_automata::util::look::LookMatcher;
use regex_syntax::hir::Hir;

use super::cut::Cut;
use super::locator::Places;
use super::node::{Direction, Node};
use super::walk::{Span, Walker};

/// One rule's walks may take this many steps for each byte of an input, and [`FREE_STEPS`] more.
/// After that the rule is searched for everywhere, so time stays linear however many hits it has.
const STEPS_PER_BYTE: usize = 12;
const FREE_STEPS: usize = 1024;
/// The windows and the spans that a workspace keeps room for.
const USUAL_LEN: usize = 256;

pub(crate) struct Probe {
    tail: Node,
    head: Node,
    looks: LookMatcher,
    /// Whether any match of the head and then one of the tail make a match of the rule.
    is_exact: bool,
}

pub(crate) struct Window {
    pub(crate) range: Range<usize>,
    pub(crate) verdict: Verdict,
}

/// What is known of a window, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Verdict {
    /// Nothing: it is the whole input.
    Unprobed,
    /// There is most likely a match at its start.
    Likely,
    /// It has a match.
    Certain,
    /// The rule matches all of it, and no match in it ends earlier. So a search would find just it.
    Match,
}

/// The memory for one call at a time.
#[derive(Default)]
pub(crate) struct Windows {
    list: Vec<Window>,
    stack: Vec<Span>,
}

impl Windows {
    /// Windows, in order and with no overlap, such that every match of the rule lies inside one.
    pub(crate) fn find(
        &mut self,
        probe: Option<&Probe>,
        input: &[u8],
        places: Places<'_>,
    ) -> &[Window] {
        self.list.clear();
        let is_probed = match (probe, places) {
            (Some(probe), Places::Near(hits)) => self.probe(probe, input, hits),
            _ => false,
        };
        if !is_probed {
            self.list.clear();
            self.list.push(Window { range: 0..input.len(), verdict: Verdict::Unprobed });
        }
        self.list.sort_unstable_by_key(|window| window.range.start);
        self.list.dedup_by(|next, kept| {
            let overlaps = next.range.start < kept.range.end;
            if overlaps && (next.verdict != Verdict::Match || next.range.end != kept.range.end) {
                kept.verdict = kept.verdict.max(next.verdict).min(Verdict::Certain);
                kept.range.end = kept.range.end.max(next.range.end);
            }
            overlaps
        });
        &self.list
    }

    /// Lists a window for each hit that may be in a match. Returns false if it ran out of steps.
    fn probe(&mut self, probe: &Probe, input: &[u8], hits: &[usize]) -> bool {
        let steps_left = input.len().saturating_mul(STEPS_PER_BYTE).saturating_add(FREE_STEPS);
        let (looks, stack) = (&probe.looks, &mut self.stack);
        let mut walker = Walker { input, looks, stack, steps_left, is_exact: true };
        for &hit in hits {
            self.list.extend(probe.window(&mut walker, hit));
            if walker.steps_left == 0 {
                return false;
            }
        }
        true
    }

    /// Frees what only a long input needed.
    pub(crate) fn trim(&mut self) {
        self.list.clear();
        self.list.shrink_to(USUAL_LEN);
        self.stack.clear();
        self.stack.shrink_to(USUAL_LEN);
    }
}

impl Probe {
    /// `None` if the rule has no cut.
    pub(crate) fn new(hir: &Hir, line_terminator: u8) -> Option<Self> {
        let cut = Cut::of(hir)?;
        let (head, tail) = cut.halves(hir);
        let mut looks = LookMatcher::new();
        looks.set_line_terminator(line_terminator);
        Some(Self {
            tail: Node::new(&tail, Direction::Forward),
            head: Node::new(&head, Direction::Backward),
            looks,
            is_exact: cut.is_exact(),
        })
    }

    /// What holds every match that is cut at `hit`.
    #[inline]
    fn window(&self, walker: &mut Walker<'_>, hit: usize) -> Option<Window> {
        walker.is_exact = self.is_exact;
        let tail = walker.lengths::<true>(&self.tail, hit)?;
        let head = walker.lengths::<false>(&self.head, hit)?;
        let verdict = match (walker.is_exact, tail.first == tail.last) {
            (true, true) => Verdict::Match,
            (true, false) => Verdict::Certain,
            (false, _) => Verdict::Likely,
        };
        Some(Window { range: hit - head.last..hit + tail.last, verdict })
    }
}

//! Finds every length at which an expression matches from one offset, with no automaton.
//!
//! Each node takes the set of *distances* from that offset at which it may start, and gives the set
//! at which it may end. A set is a few spans, so `\w{0,50}` is one loop over the input, where a DFA
//! has 50 states to build and then to fetch from memory.

use std::ops::Range;

use regex_automata::util::look::LookMatcher;

use super::node::{ClassRun, Node};
use crate::syntax::Alphabet;

/// What visiting a node costs, in steps of reading one byte.
const NODE_STEPS: usize = 6;
/// The most spans that a walk holds before it gives up.
const MAX_SPANS: usize = 1 << 14;

/// The distances from `first` to `last`, both included.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Span {
    pub(super) first: usize,
    pub(super) last: usize,
}

/// Some spans on a walk's stack, in order and apart.
type Set = Range<usize>;

/// What the walks of one rule over one input share.
pub(super) struct Walker<'a> {
    pub(super) input: &'a [u8],
    pub(super) looks: &'a LookMatcher,
    pub(super) stack: &'a mut Vec<Span>,
    /// Once it is zero, no answer holds.
    pub(super) steps_left: usize,
    /// Cleared when a Unicode class meets a byte beyond ASCII. The walk then finds every length that
    /// matches, but perhaps others too.
    pub(super) is_exact: bool,
}

pub(super) struct Walk<'w, 'a, const IS_FORWARD: bool> {
    walker: &'w mut Walker<'a>,
    origin: usize,
    /// All of the input on the walk's side of the origin.
    side: &'a [u8],
}

impl Walker<'_> {
    /// The shortest and the longest match of `node` from `origin`. It was made for that direction.
    #[inline]
    pub(super) fn lengths<const IS_FORWARD: bool>(
        &mut self,
        node: &Node,
        origin: usize,
    ) -> Option<Span> {
        self.stack.clear();
        self.stack.push(Span { first: 0, last: 0 });
        let (before, after) = self.input.split_at(origin);
        let side = if IS_FORWARD { after } else { before };
        Walk::<IS_FORWARD> { walker: self, origin, side }.visit(node, 0..1);
        let ends = &self.stack[1..];
        Some(Span { first: ends.first()?.first, last: ends.last()?.last })
    }
}

/// Each method that takes `starts` pushes the set of its ends on the stack, and nothing else.
impl<const IS_FORWARD: bool> Walk<'_, '_, IS_FORWARD> {
    #[inline(always)]
    fn byte(side: &[u8], distance: usize) -> Option<u8> {
        let index = if IS_FORWARD { distance } else { side.len().wrapping_sub(distance + 1) };
        side.get(index).copied()
    }

    #[inline(always)]
    fn spend(&mut self, steps: usize) {
        self.walker.steps_left = self.walker.steps_left.saturating_sub(steps);
    }

    fn top(&self) -> usize {
        self.walker.stack.len()
    }

    /// Adds to the set that starts at `base`. No span in it starts later than this one.
    #[inline(always)]
    fn push(&mut self, base: usize, span: Span) {
        let stack = &mut *self.walker.stack;
        if let Some(previous) = stack[base..].last_mut()
            && span.first <= previous.last + 1
        {
            previous.last = previous.last.max(span.last);
        } else if stack.len() < MAX_SPANS {
            stack.push(span);
        } else {
            self.walker.steps_left = 0;
        }
    }

    #[inline(always)]
    fn visit(&mut self, node: &Node, starts: Set) {
        self.spend(NODE_STEPS);
        if self.walker.steps_left == 0 {
            return;
        }
        let (side, origin, input) = (self.side, self.origin, self.walker.input);
        match node {
            Node::Literal(bytes) => self.filter(starts, bytes.len(), |start| {
                bytes.iter().zip(start..).all(|(&byte, at)| Self::byte(side, at) == Some(byte))
            }),
            Node::Run(run) => self.run(run, starts),
            Node::Look(look) => {
                let looks = self.walker.looks;
                self.filter(starts, 0, |start| {
                    let offset = if IS_FORWARD { origin + start } else { origin - start };
                    looks.matches(*look, input, offset)
                });
            }
            Node::Peek(bytes) => self.filter(starts, 0, |start| {
                Self::byte(side, start).is_some_and(|byte| bytes.contains(byte))
            }),
            Node::Sequence(nodes) => self.sequence(nodes, starts),
            Node::Choice(branches) => self.choice(branches, starts),
            Node::Repeat { sub, min, max } => self.repeat(sub, *min, *max, starts),
        }
    }

    /// For a match of nothing.
    fn copy(&mut self, starts: Set) {
        let base = self.top();
        self.spend(starts.len());
        for index in starts {
            self.push(base, self.walker.stack[index]);
        }
    }

    /// Keeps the starts that pass `test`, and moves them on by `len`.
    #[inline(always)]
    fn filter(&mut self, starts: Set, len: usize, test: impl Fn(usize) -> bool) {
        let base = self.top();
        for index in starts {
            let Span { first, last } = self.walker.stack[index];
            self.spend(last - first + 1);
            for start in first..last + 1 {
                if test(start) {
                    self.spend(len);
                    self.push(base, Span { first: start + len, last: start + len });
                }
            }
        }
    }

    #[inline(always)]
    fn run(&mut self, run: &ClassRun, starts: Set) {
        let (base, side) = (self.top(), self.side);
        let max_chars = run.max.map_or(usize::MAX, |max| max as usize);
        let mut max = max_chars;
        // The bytes from the current start up to here are in the class.
        let mut end = 0;
        for index in starts {
            let Span { mut first, last } = self.walker.stack[index];
            while first <= last {
                end = end.max(first);
                let unread = end;
                while end < last.saturating_add(max)
                    && let Some(byte) = Self::byte(side, end)
                    && run.bytes.contains(byte)
                {
                    if !byte.is_ascii() && run.is_unicode {
                        self.walker.is_exact = false;
                        max = max_chars.saturating_mul(char::MAX_LEN_UTF8);
                    }
                    end += 1;
                }
                self.spend(end - unread + 1);
                if end - first >= run.min as usize {
                    let last = end.min(last.saturating_add(max));
                    self.push(base, Span { first: first + run.min as usize, last });
                }
                first = end + 1;
            }
        }
    }

    fn sequence(&mut self, nodes: &[Node], mut starts: Set) {
        let base = self.top();
        for node in nodes {
            let top = self.top();
            self.visit(node, starts);
            starts = top..self.top();
            if starts.is_empty() {
                break;
            }
        }
        if nodes.is_empty() {
            self.copy(starts);
        } else {
            self.walker.stack.drain(base..starts.start);
        }
    }

    fn choice(&mut self, branches: &[(Option<Alphabet>, Node)], starts: Set) {
        let base = self.top();
        // There is nearly always one start, and its byte rules out most branches.
        let next = match self.walker.stack[starts.clone()] {
            [Span { first, last }] if first == last => Self::byte(self.side, first),
            _ => None,
        };
        self.spend(branches.len());
        for (first_bytes, node) in branches {
            if first_bytes.as_ref().zip(next).is_none_or(|(bytes, next)| bytes.contains(next)) {
                self.visit(node, starts.clone());
            }
        }
        self.merge(base);
    }

    fn repeat(&mut self, sub: &Node, min: u32, max: Option<u32>, mut starts: Set) {
        let base = self.top();
        // The sets from here on have had enough copies.
        let mut enough = base;
        if min == 0 {
            self.copy(starts.clone());
        }
        for copies in 1..=max.map_or(u64::MAX, u64::from) {
            let top = self.top();
            self.visit(sub, starts.clone());
            if copies <= min.into() {
                enough = top;
            }
            let stack = &self.walker.stack;
            // Every further copy would give the same again.
            if stack[top..].is_empty() || stack[top..] == stack[starts] {
                break;
            }
            starts = top..stack.len();
        }
        self.walker.stack.drain(base..enough);
        self.merge(base);
    }

    /// Makes one set of all those from `base` on.
    fn merge(&mut self, base: usize) {
        let spans = &mut self.walker.stack[base..];
        if spans.len() < 2 {
            return;
        }
        spans.sort_unstable_by_key(|span| span.first);
        let mut kept = 0;
        for index in 1..spans.len() {
            if spans[index].first <= spans[kept].last + 1 {
                spans[kept].last = spans[kept].last.max(spans[index].last);
            } else {
                kept += 1;
                spans[kept] = spans[index];
            }
        }
        self.walker.stack.truncate(base + kept + 1);
    }
}

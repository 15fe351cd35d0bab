//! An expression in the form that a [`Walk`](super::walk::Walk) reads, in one direction.

use regex_automata::util::look::Look;
use regex_syntax::hir::{Class, Hir, HirKind};

use crate::syntax::Alphabet;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Forward,
    Backward,
}

pub(super) enum Node {
    Literal(Box<[u8]>),
    /// A class, or a repetition of one.
    Run(ClassRun),
    Look(Look),
    /// Matches nothing, before one of these bytes. It spares trying each branch of a choice.
    Peek(Alphabet),
    Sequence(Box<[Node]>),
    /// Each branch, with the bytes that it may start with if those are known.
    Choice(Box<[(Option<Alphabet>, Node)]>),
    Repeat {
        sub: Box<Node>,
        min: u32,
        max: Option<u32>,
    },
}

pub(super) struct ClassRun {
    pub(super) bytes: Alphabet,
    /// Whether a byte beyond ASCII is only part of a character, which may not be in the class.
    pub(super) is_unicode: bool,
    pub(super) min: u32,
    pub(super) max: Option<u32>,
}

impl Node {
    pub(super) fn new(hir: &Hir, direction: Direction) -> Self {
        let all = || hir.kind().subs().iter().map(|sub| Self::new(sub, direction));
        match hir.kind() {
            HirKind::Empty => Self::Sequence(Box::default()),
            HirKind::Literal(literal) => Self::Literal(in_order(literal.0.clone(), direction)),
            HirKind::Class(class) => Self::Run(ClassRun {
                bytes: Alphabet::of(hir),
                is_unicode: matches!(class, Class::Unicode(_)),
                min: 1,
                max: Some(1),
            }),
            HirKind::Look(look) => {
                Self::Look(Look::from_repr(look.as_repr()).expect("the two crates agree"))
            }
            HirKind::Capture(group) => Self::new(&group.sub, direction),
            HirKind::Concat(_) => Self::Sequence(in_order(all().collect(), direction)),
            HirKind::Alternation(_) => {
                let choice = Self::Choice(all().map(|node| (node.first_bytes(), node)).collect());
                match choice.first_bytes() {
                    Some(bytes) => Self::Sequence([Self::Peek(bytes), choice].into()),
                    None => choice,
                }
            }
            HirKind::Repetition(repeat) => {
                let (min, max) = (repeat.min, repeat.max);
                match Self::new(&repeat.sub, direction) {
                    Self::Run(run @ ClassRun { min: 1, max: Some(1), .. }) => {
                        Self::Run(ClassRun { min, max, ..run })
                    }
                    sub => Self::Repeat { sub: sub.into(), min, max },
                }
            }
        }
    }

    /// The bytes with one of which every match starts, if they are plain to see.
    fn first_bytes(&self) -> Option<Alphabet> {
        match self {
            Self::Literal(bytes) => Some(Alphabet::from_iter([*bytes.first()?])),
            Self::Run(run) => (run.min > 0).then_some(run.bytes),
            Self::Look(_) => None,
            Self::Peek(bytes) => Some(*bytes),
            Self::Sequence(nodes) => nodes.first()?.first_bytes(),
            Self::Choice(branches) => branches
                .iter()
                .try_fold(Alphabet::default(), |all, (own, _)| Some(all.union((*own)?))),
            Self::Repeat { sub, min, .. } => sub.first_bytes().filter(|_| *min > 0),
        }
    }
}

fn in_order<T>(mut items: Box<[T]>, direction: Direction) -> Box<[T]> {
    if direction == Direction::Backward {
        items.reverse();
    }
    items
}

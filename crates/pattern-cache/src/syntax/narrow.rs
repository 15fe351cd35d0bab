//! The form of a pattern that is right on ASCII, and needs none of Unicode's large automata.

use regex_syntax::hir::{Capture, Class, Hir, HirKind};

use super::reduce::{ascii_look, ascii_part};

/// A pattern with the same matches and groups as `hir`, wherever the input is ASCII.
pub(crate) fn narrow(hir: &Hir) -> Hir {
    match hir.kind() {
        HirKind::Class(Class::Unicode(class)) => ascii_part(class).unwrap_or_else(Hir::fail),
        HirKind::Look(look) => Hir::look(ascii_look(*look)),
        HirKind::Empty | HirKind::Literal(_) | HirKind::Class(_) => hir.clone(),
        HirKind::Capture(Capture { index, name, sub }) => {
            Hir::capture(Capture { index: *index, name: name.clone(), sub: narrow(sub).into() })
        }
        HirKind::Repetition(repeat) => Hir::repetition(repeat.with(narrow(&repeat.sub))),
        HirKind::Concat(subs) => Hir::concat(subs.iter().map(narrow).collect()),
        HirKind::Alternation(subs) => Hir::alternation(subs.iter().map(narrow).collect()),
    }
}

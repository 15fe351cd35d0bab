//! Gives `\w`, `\d`, `\s` and `\b` the meaning that they have in RE2 and Go, by spelling them out.

use std::fmt::Write;
use std::mem;

use regex_syntax::ast::{
    AssertionKind, Ast, ClassBracketed, ClassPerl, ClassPerlKind, ClassSet, ClassSetItem,
    ClassSetRange, ClassSetUnion, Flag, Flags, FlagsItem, FlagsItemKind, Group, GroupKind, Literal,
    LiteralKind, Span,
};

/// The most levels that spelling out adds to the text: a bracket and the union in it.
pub(super) const ADDED_DEPTH: u32 = 2;

/// A place in the text that [`spell_out`] changed in the tree.
pub(super) enum Edit {
    Class(ClassPerl),
    Boundary(Span),
}

/// Changes `tree`, and appends what it changed to `edits`, in order.
pub(super) fn spell_out(tree: &mut Ast, edits: &mut Vec<Edit>) {
    match tree {
        Ast::ClassPerl(class) => *tree = Ast::class_bracketed(spell_class(class, edits)),
        Ast::ClassBracketed(class) => spell_set(&mut class.kind, edits),
        Ast::Assertion(assertion) if is_about_words(&assertion.kind) => {
            let span = assertion.span;
            edits.push(Edit::Boundary(span));
            let items = [FlagsItemKind::Negation, FlagsItemKind::Flag(Flag::Unicode)];
            let flags = Flags { span, items: items.map(|kind| FlagsItem { span, kind }).into() };
            let ast = Box::new(mem::replace(tree, Ast::empty(span)));
            *tree = Ast::group(Group { span, kind: GroupKind::NonCapturing(flags), ast });
        }
        Ast::Repetition(repeat) => spell_out(&mut repeat.ast, edits),
        Ast::Group(group) => spell_out(&mut group.ast, edits),
        Ast::Alternation(all) => all.asts.iter_mut().for_each(|sub| spell_out(sub, edits)),
        Ast::Concat(all) => all.asts.iter_mut().for_each(|sub| spell_out(sub, edits)),
        _ => {}
    }
}

/// The same changes in the text, for the `regex` crate, which builds from nothing else.
pub(super) fn apply(text: &str, edits: &[Edit]) -> String {
    let (mut out, mut copied) = (String::new(), 0);
    for edit in edits {
        let (Edit::Class(ClassPerl { span, .. }) | Edit::Boundary(span)) = edit;
        out.push_str(&text[copied..span.start.offset]);
        copied = span.end.offset;
        match edit {
            Edit::Boundary(_) => out.extend(["(?-u:", &text[span.start.offset..copied], ")"]),
            Edit::Class(class) => {
                out.push_str(if class.negated { "[^" } else { "[" });
                for (start, end) in members(class) {
                    write!(out, r"\x{start:02x}-\x{end:02x}").expect("a string takes any text");
                }
                out.push(']');
            }
        }
    }
    out + &text[copied..]
}

fn members(class: &ClassPerl) -> &'static [(u8, u8)] {
    match class.kind {
        ClassPerlKind::Digit => &[(b'0', b'9')],
        // Unlike `[[:space:]]`, it has no vertical tab.
        ClassPerlKind::Space => &[(b'\t', b'\n'), (b'\x0c', b'\r'), (b' ', b' ')],
        ClassPerlKind::Word => &[(b'0', b'9'), (b'A', b'Z'), (b'_', b'_'), (b'a', b'z')],
    }
}

fn spell_class(class: &ClassPerl, edits: &mut Vec<Edit>) -> ClassBracketed {
    edits.push(Edit::Class(class.clone()));
    let span = class.span;
    let literal = |byte: u8| Literal { span, kind: LiteralKind::Verbatim, c: byte.into() };
    let range = |&(start, end)| ClassSetRange { span, start: literal(start), end: literal(end) };
    let items = members(class).iter().map(range).map(ClassSetItem::Range).collect();
    bracket(ClassSetItem::Union(ClassSetUnion { span, items }), class.negated)
}

fn bracket(item: ClassSetItem, negated: bool) -> ClassBracketed {
    ClassBracketed { span: *item.span(), negated, kind: ClassSet::Item(item) }
}

fn spell_set(set: &mut ClassSet, edits: &mut Vec<Edit>) {
    match set {
        ClassSet::Item(item) => spell_item(item, edits),
        ClassSet::BinaryOp(op) => {
            spell_set(&mut op.lhs, edits);
            spell_set(&mut op.rhs, edits);
        }
    }
}

fn spell_item(item: &mut ClassSetItem, edits: &mut Vec<Edit>) {
    match item {
        ClassSetItem::Perl(class) => {
            *item = ClassSetItem::Bracketed(spell_class(class, edits).into());
        }
        ClassSetItem::Bracketed(class) => spell_set(&mut class.kind, edits),
        ClassSetItem::Union(ClassSetUnion { items, .. }) => {
            let is_vast = items.iter().any(|i| matches!(i, ClassSetItem::Perl(c) if c.negated));
            for item in items {
                spell_item(item, edits);
                // A union of brackets is known to be folded. Otherwise `(?i)[\S-]` would fold each
                // of a million code points, which takes milliseconds.
                if is_vast && matches!(item, ClassSetItem::Literal(_) | ClassSetItem::Range(_)) {
                    *item = ClassSetItem::Bracketed(bracket(item.clone(), false).into());
                }
            }
        }
        _ => {}
    }
}

fn is_about_words(kind: &AssertionKind) -> bool {
    use AssertionKind::{EndLine, EndText, StartLine, StartText};
    !matches!(kind, StartLine | EndLine | StartText | EndText)
}

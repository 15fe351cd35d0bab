//! Rewrites a pattern for a caller who asks only whether it matches.
//!
//! Groups go, and so does whatever is optional at either end: `\w*bot(/\d+)?` matches the inputs
//! that `bot` does. For input that is all ASCII, classes also lose their other members, which takes
//! `\w` from hundreds of states to one.

use regex_syntax::hir::{
    Class, ClassBytes, ClassBytesRange, ClassUnicode, Hir, HirKind, Look, Repetition,
};

/// A pattern that matches the same inputs as `hir`, or the same ASCII inputs if `ascii`.
pub(crate) fn for_testing(hir: &Hir, ascii: bool) -> Hir {
    reduce(hir, ascii, Ends { start: true, end: true }).unwrap_or_else(Hir::fail)
}

/// Whether the form for ASCII input may be a smaller program.
pub(crate) fn differs_on_ascii(hir: &Hir) -> bool {
    match hir.kind() {
        HirKind::Class(Class::Unicode(class)) => !class.is_ascii(),
        HirKind::Look(look) => ascii_look(*look) != *look,
        other => other.subs().iter().any(differs_on_ascii),
    }
}

/// Which ends of an expression are also ends of the whole pattern.
#[derive(Clone, Copy)]
struct Ends {
    start: bool,
    end: bool,
}

const INSIDE: Ends = Ends { start: false, end: false };

/// `None` if it cannot match.
fn reduce(hir: &Hir, ascii: bool, ends: Ends) -> Option<Hir> {
    let is_outer = ends.start || ends.end;
    if is_outer && is_optional(hir) {
        return Some(Hir::empty());
    }
    match hir.kind() {
        HirKind::Literal(literal) if ascii && !literal.0.is_ascii() => None,
        HirKind::Class(Class::Unicode(class)) if ascii => ascii_part(class),
        HirKind::Look(look) if ascii => Some(Hir::look(ascii_look(*look))),
        HirKind::Empty | HirKind::Literal(_) | HirKind::Class(_) | HirKind::Look(_) => {
            Some(hir.clone())
        }
        HirKind::Capture(group) => reduce(&group.sub, ascii, ends),
        HirKind::Repetition(repeat) if is_outer && repeat.min == 1 => {
            reduce(&repeat.sub, ascii, ends)
        }
        HirKind::Repetition(Repetition { min, max, greedy, sub }) => {
            let Some(sub) = reduce(sub, ascii, INSIDE) else { return (*min == 0).then(Hir::empty) };
            let max = if is_outer { Some(*min) } else { *max };
            Some(Hir::repetition(Repetition { min: *min, max, greedy: *greedy, sub: sub.into() }))
        }
        HirKind::Alternation(subs) => {
            let subs: Vec<_> = subs.iter().filter_map(|sub| reduce(sub, ascii, ends)).collect();
            (!subs.is_empty()).then(|| Hir::alternation(subs))
        }
        HirKind::Concat(subs) => {
            let first = subs.iter().position(|sub| !(ends.start && is_optional(sub)))?;
            let last = subs.iter().rposition(|sub| !(ends.end && is_optional(sub)))?;
            let part = |at| {
                let ends = Ends { start: ends.start && at == first, end: ends.end && at == last };
                reduce(&subs[at], ascii, ends)
            };
            (first..=last).map(part).collect::<Option<_>>().map(Hir::concat)
        }
    }
}

/// Whether it matches the empty string at every position.
fn is_optional(hir: &Hir) -> bool {
    match hir.kind() {
        HirKind::Empty => true,
        HirKind::Literal(_) | HirKind::Class(_) | HirKind::Look(_) => false,
        HirKind::Capture(group) => is_optional(&group.sub),
        HirKind::Repetition(repeat) => repeat.min == 0 || is_optional(&repeat.sub),
        HirKind::Alternation(subs) => subs.iter().any(is_optional),
        HirKind::Concat(subs) => subs.iter().all(is_optional),
    }
}

pub(super) fn ascii_part(class: &ClassUnicode) -> Option<Hir> {
    let ranges = class.iter().take_while(|range| range.start().is_ascii());
    let class = ClassBytes::new(
        ranges.map(|r| ClassBytesRange::new(r.start() as u8, r.end().min('\x7f') as u8)),
    );
    (!class.ranges().is_empty()).then(|| Hir::class(Class::Bytes(class)))
}

pub(super) fn ascii_look(look: Look) -> Look {
    match look {
        Look::WordUnicode => Look::WordAscii,
        Look::WordUnicodeNegate => Look::WordAsciiNegate,
        Look::WordStartUnicode => Look::WordStartAscii,
        Look::WordEndUnicode => Look::WordEndAscii,
        Look::WordStartHalfUnicode => Look::WordStartHalfAscii,
        Look::WordEndHalfUnicode => Look::WordEndHalfAscii,
        other => other,
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn only_what_decides_a_match_is_kept() {
        let cases = [
            (r"\w*(bot)(/\d+)?", false, "bot"),
            (r"a{2,9}b*c+", false, "a{2}b*c"),
            (r"^a*b\b", false, r"^a*b\b"),
            (r"\b(\d+)é?x|é", true, r"(?-u)\b[0-9]+x"),
        ];
        for (pattern, ascii, expected) in cases {
            let [hir, expected] = [pattern, expected].map(|p| regex_syntax::parse(p).unwrap());
            assert_eq!(for_testing(&hir, ascii), expected, "{pattern}");
        }
    }
}

//! Estimates the size of a pattern's automaton without building it.

use regex_syntax::hir::{Class, ClassUnicode, Hir, HirKind};
use regex_syntax::utf8::{Utf8Sequence, Utf8Sequences};

/// One state and one transition, as the engine counts them against its size limit.
const STATE_BYTES: usize = 40;

/// What the engine will count against the size limit, erring on the high side.
pub(crate) fn program_bytes(hir: &Hir) -> usize {
    // The rest is for the loop that lets a match start anywhere, and for group 0.
    states(hir).saturating_add(8).saturating_mul(STATE_BYTES)
}

fn states(hir: &Hir) -> usize {
    let sum = |subs: &[Hir]| subs.iter().map(states).fold(0, usize::saturating_add);
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => 1,
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Class(Class::Bytes(class)) => 2 + class.ranges().len() / 4,
        HirKind::Class(Class::Unicode(class)) => 2 + trie_edges(class),
        HirKind::Capture(group) => states(&group.sub).saturating_add(2),
        HirKind::Concat(subs) => sum(subs),
        // Literals become a trie, with up to two states for a byte.
        HirKind::Alternation(subs) if hir.properties().is_alternation_literal() => {
            2 * (sum(subs) + subs.len())
        }
        HirKind::Alternation(subs) => sum(subs).saturating_add(subs.len() + 2),
        HirKind::Repetition(repeat) => {
            let copies = repeat.max.unwrap_or(repeat.min).max(1) as usize;
            states(&repeat.sub).saturating_add(1).saturating_mul(copies).saturating_add(2)
        }
    }
}

/// The edges in a trie of the class's UTF-8 encodings.
fn trie_edges(class: &ClassUnicode) -> usize {
    let (mut edges, mut previous, mut encodings) = (0, None, Utf8Sequences::new('\0', '\0'));
    for range in class.iter() {
        encodings.reset(range.start(), range.end());
        for encoding in &mut encodings {
            let before = previous.as_ref().map_or(&[][..], Utf8Sequence::as_slice);
            let shared = before.iter().zip(&encoding).take_while(|(a, b)| a == b).count();
            edges += encoding.len() - shared;
            previous = Some(encoding);
        }
    }
    edges
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_is_enough_for_the_engine_and_less_than_four_times_what_it_needs() {
        let patterns = [
            r"\w{20}",
            r"(\d+\.){40}",
            r".{0,200}x",
            r"(?i)(straße|\pL+){9}",
            r"(?:red|green|blue|re){50}",
            r"(?-u)\w{100,}\b",
            r"[^/]{50}\p{Greek}{5}\S{30}",
            r"((a*)?b+){99}",
        ];
        for pattern in patterns {
            let bytes = program_bytes(&regex_syntax::parse(pattern).unwrap());
            let fits = |limit| regex::RegexBuilder::new(pattern).size_limit(limit).build().is_ok();
            assert!(fits(bytes) && !fits(bytes / 4), "{pattern}: {bytes}");
        }
    }
}

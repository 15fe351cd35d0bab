//! Patterns that are only a few literals, and so need no program.

use memchr::memmem;
use regex_syntax::hir::literal::Extractor;
use regex_syntax::hir::{Hir, HirKind, Look, LookSet};

const MAX_SPELLINGS: usize = 4;
const MAX_SPELLING_BYTES: usize = 256;

/// All that a pattern matches, such as `^[Ww]get/`.
pub(crate) struct Spellings {
    literals: Box<[Box<[u8]>]>,
    at_start: bool,
    at_end: bool,
}

impl Spellings {
    /// `None` if there are many, or the pattern asserts anything but the input's ends at its own.
    pub(crate) fn of(hir: &Hir) -> Option<Self> {
        let mut parts = match hir.kind() {
            HirKind::Concat(parts) => &parts[..],
            _ => std::slice::from_ref(hir),
        };
        let is = |part: Option<&Hir>, look| part.is_some_and(|p| *p.kind() == HirKind::Look(look));
        let (at_start, at_end) = (is(parts.first(), Look::Start), is(parts.last(), Look::End));
        parts = &parts[usize::from(at_start)..parts.len() - usize::from(at_end)];
        let is_plain = |part: &Hir| {
            part.properties().look_set() == LookSet::empty()
                && part.properties().maximum_len().is_some_and(|len| len <= MAX_SPELLING_BYTES)
        };
        if !parts.iter().all(is_plain) {
            return None;
        }
        let all = Extractor::new()
            .limit_class(MAX_SPELLINGS)
            .limit_total(MAX_SPELLINGS)
            .limit_literal_len(MAX_SPELLING_BYTES)
            .extract(hir);
        let literals = all.literals().filter(|_| all.is_exact())?;
        let literals = literals.iter().map(|literal| literal.as_bytes().into()).collect();
        Some(Self { literals, at_start, at_end })
    }

    #[inline]
    pub(crate) fn is_match(&self, input: &[u8]) -> bool {
        self.literals.iter().any(|literal| match (self.at_start, self.at_end) {
            (true, true) => *input == **literal,
            (true, false) => input.starts_with(literal),
            (false, true) => input.ends_with(literal),
            (false, false) => memmem::find(input, literal).is_some(),
        })
    }
}

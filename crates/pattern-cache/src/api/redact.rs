//! Replaces all that a set's patterns match.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use crate::rules::{Found, Rules};
use crate::{Haystack, SetMatch};

/// One stretch of the input that [`PatternSet::redact_with`](crate::PatternSet::redact_with)
/// replaces: a match, or several that overlap.
pub struct Redaction<'a, 'h, H: Haystack + ?Sized = str> {
    rules: &'a Rules,
    input: &'h H,
    /// There is at least one.
    matches: &'a [Found],
    end: usize,
}

impl<'a, 'h, H: Haystack + ?Sized> Redaction<'a, 'h, H> {
    /// The stretch that starts with the first of `matches`, which are in order.
    fn first_of(rules: &'a Rules, input: &'h H, matches: &'a [Found]) -> Option<Self> {
        let mut end = matches.first()?.end;
        let mut count = 1;
        while let Some(next) = matches.get(count)
            && next.start < end
        {
            end = end.max(next.end);
            count += 1;
        }
        Some(Self { rules, input, matches: &matches[..count], end })
    }

    /// The index of the pattern of its first match.
    pub fn pattern(&self) -> usize {
        self.matches[0].rule as usize
    }

    /// The offset of its first byte in the input.
    pub fn start(&self) -> usize {
        self.matches[0].start
    }

    /// The offset just past its last byte.
    pub fn end(&self) -> usize {
        self.end
    }

    /// Its start and end.
    pub fn range(&self) -> Range<usize> {
        self.start()..self.end
    }

    /// The bytes that are replaced.
    pub fn as_bytes(&self) -> &'h [u8] {
        &self.input.as_ref()[self.range()]
    }

    /// The matches that it covers, by start and then by pattern.
    pub fn matches(&self) -> impl ExactSizeIterator<Item = SetMatch<'a, 'h, H>> + use<'a, 'h, H> {
        let (rules, input) = (self.rules, self.input);
        self.matches.iter().map(move |&found| SetMatch { rules, input, found })
    }
}

impl<'h> Redaction<'_, 'h> {
    /// The text that is replaced.
    pub fn as_str(&self) -> &'h str {
        &self.input[self.range()]
    }
}

/// It leaves out the text, which may be a secret.
impl<H: Haystack + ?Sized> fmt::Debug for Redaction<'_, '_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.matches()).finish()
    }
}

pub(super) fn redact<'h, H: Haystack + ?Sized>(
    rules: &Rules,
    input: &'h H,
    mut append: impl FnMut(&Redaction<'_, 'h, H>, &mut H::Owned),
) -> Cow<'h, H> {
    let mut all = rules.find_all(input.as_ref());
    all.retain(|found| found.start < found.end);
    if all.is_empty() {
        return Cow::Borrowed(input);
    }
    let len = input.as_ref().len();
    let mut output = H::buffer(len);
    let mut copied = 0;
    let mut left = &all[..];
    while let Some(redaction) = Redaction::first_of(rules, input, left) {
        input[copied..redaction.start()].append_to(&mut output);
        append(&redaction, &mut output);
        copied = redaction.end;
        left = &left[redaction.matches.len()..];
    }
    input[copied..len].append_to(&mut output);
    Cow::Owned(output)
}

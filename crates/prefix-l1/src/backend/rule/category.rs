//! Unicode's major categories, for the characters on which every engine agrees.

use regex_syntax::hir::{Class, HirKind};

/// Engines carry tables of different ages. A character newer than this is [`Category::Other`],
/// and no cut relies on it.
const NEWEST_UNICODE: &str = "13.0";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Category {
    Letter,
    Mark,
    Number,
    Punctuation,
    Symbol,
    Other,
}

/// A table indexed by code point. Each rule has its own: one for the process would need a lock, which
/// a forked child could inherit held.
pub(super) struct Categories(Box<[Category]>);

impl Categories {
    pub(super) fn new() -> Self {
        Self(build_table())
    }

    #[inline]
    pub(super) fn of(&self, c: char) -> Category {
        self.0.get(c as usize).copied().unwrap_or(Category::Other)
    }
}

/// Covers the first four planes. Above them are only variation selectors, tags and private use.
fn build_table() -> Box<[Category]> {
    let mut table = vec![Category::Other; 0x3_2000];
    for (name, category) in [
        ('L', Category::Letter),
        ('M', Category::Mark),
        ('N', Category::Number),
        ('P', Category::Punctuation),
        ('S', Category::Symbol),
    ] {
        let pattern = format!(r"[\p{{{name}}}&&\p{{Age={NEWEST_UNICODE}}}]");
        let hir = regex_syntax::parse(&pattern).expect("the pattern is a valid class");
        let HirKind::Class(Class::Unicode(class)) = hir.kind() else {
            unreachable!("{pattern} is a class of many characters");
        };
        for range in class.ranges() {
            if let Some(entries) = table.get_mut(range.start() as usize..=range.end() as usize) {
                entries.fill(category);
            }
        }
    }
    table.into()
}

#[cfg(test)]
mod tests {
    use super::Categories;
    use super::Category::*;

    #[test]
    fn old_characters_have_their_category_and_new_ones_have_none() {
        let categories = Categories::new();
        let of = |c| categories.of(c);
        assert_eq!(
            ['a', '中', '\u{30000}', '\u{301}', '٣', '。', '😀'].map(of),
            [Letter, Letter, Letter, Mark, Number, Punctuation, Symbol]
        );
        // The melting face came with Unicode 14.
        assert_eq!([' ', '\u{200d}', '\u{1fae0}', char::MAX].map(of), [Other; 4]);
    }
}

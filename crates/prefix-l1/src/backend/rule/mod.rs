//! Where each family of tokenizers may be cut. Throughout, `a` is the character before the cut and
//! `b` the one after.

mod added_tokens;
mod category;
pub(super) mod regexes;

use foldhash::HashSet;

pub(super) use self::added_tokens::AddedTokens;
use self::category::Categories;
use self::category::Category::{Letter, Mark, Number, Other, Punctuation, Symbol};
use self::regexes::{Grammar, Quirk};
use crate::{Mode, Reason};

/// The character that SentencePiece models write for a space.
pub(super) const METASPACE: char = '▁';

/// How a pipeline divides text before its model sees it.
pub(super) enum Split {
    /// By one of the known [`regexes`].
    ByteLevel(Grammar),
    /// The same after a normalizer, which leaves alone the characters that `stable` accepts.
    NormalizedByteLevel { grammar: Grammar, stable: fn(char) -> bool },
    /// At whitespace and punctuation, and around each Chinese character if `chinese`.
    Bert { chinese: bool },
    /// At whitespace, which is dropped.
    MetaspaceWords,
    /// At spaces, whose number may matter.
    MetaspaceSpaces,
    /// Not at all: BPE runs over the whole text. `joined` holds every pair of neighbouring
    /// characters in its vocabulary, and no merge can cross any other pair.
    WholeTextBpe { joined: HashSet<(char, char)> },
}

/// A pipeline's cut rule, or why it has none.
pub(super) struct Cuts(pub(super) Result<Rule, Reason>);

impl Cuts {
    pub(super) fn mode(&self) -> Mode {
        match &self.0 {
            Ok(_) => Mode::L1,
            Err(Reason::Dropout) => Mode::Off(Reason::Dropout),
            Err(reason) => Mode::L0Only(reason.clone()),
        }
    }

    #[inline]
    pub(super) fn is_safe(&self, before: &str, next: char) -> bool {
        self.0.as_ref().is_ok_and(|rule| rule.is_safe_cut(before, next))
    }

    /// Whether the pipeline is sure to split `token` before its model sees it. Only ASCII is judged,
    /// because a vocabulary may write other characters in an alphabet of its own.
    pub(super) fn divides(&self, token: &str) -> bool {
        let Ok(rule) = &self.0 else {
            return false;
        };
        let mut joints = token.chars().zip(token.char_indices().skip(1));
        joints.any(|(a, (at, b))| a.is_ascii() && b.is_ascii() && rule.splits(&token[..at], a, b))
    }
}

pub(super) struct Rule {
    split: Split,
    added: AddedTokens,
    categories: Categories,
}

impl Rule {
    pub(super) fn new(split: Split, added: AddedTokens) -> Self {
        Self { split, added, categories: Categories::new() }
    }

    #[inline]
    fn is_safe_cut(&self, before: &str, b: char) -> bool {
        before
            .chars()
            .next_back()
            .is_some_and(|a| self.splits(before, a, b) && !self.added.forbids(before, a, b))
    }

    #[inline]
    fn splits(&self, before: &str, a: char, b: char) -> bool {
        match &self.split {
            Split::ByteLevel(grammar) => self.ends_regex_match(*grammar, before, a, b),
            Split::NormalizedByteLevel { grammar, stable } => {
                self.ends_regex_match(*grammar, before, a, b) && stable(a) && stable(b)
            }
            Split::Bert { chinese } => {
                is_plain_whitespace(b)
                    || b.is_ascii_punctuation()
                    || is_old_punctuation(b)
                    || *chinese && matches!(b, '\u{4e00}'..='\u{9fff}')
            }
            Split::MetaspaceWords => {
                matches!(b, ' ' | '\n')
                    && matches!(self.categories.of(a), Letter | Number | Punctuation | Mark)
            }
            // SentencePiece's normalizer can swallow a character that extends a grapheme, which
            // could join the spaces on either side of it. Marks do, and so do these four letters.
            Split::MetaspaceSpaces => {
                b == ' '
                    && matches!(self.categories.of(a), Letter | Number | Punctuation)
                    && !matches!(a, '\u{e33}' | '\u{eb3}' | '\u{ff9e}' | '\u{ff9f}')
            }
            Split::WholeTextBpe { joined } => {
                !matches!(a, ' ' | METASPACE)
                    && !joined.contains(&(a, if b == ' ' { METASPACE } else { b }))
            }
        }
    }

    /// Whether the regex ends a match between `a` and `b`, whatever follows.
    #[inline]
    fn ends_regex_match(&self, grammar: Grammar, before: &str, a: char, b: char) -> bool {
        let after = self.categories.of(b);
        // o200k keeps a contraction with its word.
        let ends_word = || match after {
            Number | Punctuation | Symbol => b != '\'',
            _ => is_plain_whitespace(b),
        };
        let ends = match (self.categories.of(a), after) {
            (Other, _) => false,
            (Letter, Mark) => !grammar.marks_in_words,
            (Letter, _) => ends_word(),
            // The group would change if the word went on, as it does with `_` and some symbols.
            (Number, _) if grammar.quirk == Quirk::DigitGroups => {
                is_plain_whitespace(b) || b.is_ascii_punctuation() && b != '_'
            }
            (Number, Letter | Punctuation | Symbol) => true,
            (Number, _) => is_plain_whitespace(b),
            // Punctuation takes the line breaks that follow it, and marks can be a part of it.
            (Punctuation | Symbol, _) => b == ' ',
            (Mark, _) => b == ' ' || grammar.marks_in_words && ends_word() && self.is_word(before),
        };
        ends && !(grammar.quirk == Quirk::HanRuns && (is_odd_han(a) || is_odd_han(b)))
    }

    /// Whether the few marks at the end of `before` follow a letter.
    fn is_word(&self, before: &str) -> bool {
        let mut recent = before.chars().rev().take(4);
        let base = recent.find(|&c| self.categories.of(c) != Mark || is_odd_han(c));
        base.is_some_and(|base| self.categories.of(base) == Letter)
    }
}

/// The characters of the Han script that are not letters, and a few of their neighbours.
fn is_odd_han(c: char) -> bool {
    matches!(c, '\u{2e80}'..='\u{2fdf}' | '〇' | '〡'..='〩' | '〸'..='〻' | '\u{16fe2}'..='\u{16ff1}')
}

/// What ends words and sentences in scripts with few spaces. Every engine's tables are new enough
/// to know these, and no normalizer of BERT's changes them.
fn is_old_punctuation(c: char) -> bool {
    matches!(
        c,
        '、' | '。'
            | '，'
            | '！'
            | '？'
            | '；'
            | '：'
            | '፡'
            | '።'
            | '។'
            | '၊'
            | '။'
            | '་'
            | '།'
    )
}

/// Engines disagree about other whitespace: BERT deletes a vertical tab, for one.
#[inline]
fn is_plain_whitespace(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\r' | '\n')
}

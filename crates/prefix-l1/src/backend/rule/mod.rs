//! Where each family of tokenizers may be cut. Throughout, `a` is the character before the cut and
//! `b` the one after.

// tiktoken alone needs only the byte-level rule.
#![cfg_attr(not(any(feature = "huggingface", feature = "huggingface-v1")), allow(dead_code))]

mod added_tokens;
mod category;

use foldhash::HashSet;

pub(super) use self::added_tokens::AddedTokens;
use self::category::Categories;
use self::category::Category::{Letter, Mark, Number, Other, Punctuation, Symbol};

/// The character that SentencePiece models write for a space.
pub(super) const METASPACE: char = '▁';

/// How a pipeline divides text before its model sees it.
pub(super) enum Split {
    /// One of the known regexes of GPT-2, cl100k, o200k, Llama 3, Qwen2 or DeepSeek.
    ByteLevel,
    /// The same after a normalizer, which leaves alone the characters that `stable` accepts.
    NormalizedByteLevel { stable: fn(char) -> bool },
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

pub(super) struct Rule {
    split: Split,
    added: AddedTokens,
    categories: Categories,
}

impl Rule {
    pub(super) fn new(split: Split, added: AddedTokens) -> Self {
        Self { split, added, categories: Categories::get() }
    }

    #[inline]
    pub(super) fn is_safe_cut(&self, before: &str, b: char) -> bool {
        before
            .chars()
            .next_back()
            .is_some_and(|a| self.splits(a, b) && !self.added.forbids(before, a, b))
    }

    #[inline]
    fn splits(&self, a: char, b: char) -> bool {
        match &self.split {
            Split::ByteLevel => self.ends_regex_match(a, b),
            Split::NormalizedByteLevel { stable } => {
                self.ends_regex_match(a, b) && stable(a) && stable(b)
            }
            Split::Bert { chinese } => {
                is_plain_whitespace(b)
                    || b.is_ascii_punctuation()
                    || matches!(b, '、' | '。' | '，')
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

    /// Whether every known regex ends a match between `a` and `b`, whatever surrounds them.
    #[inline]
    fn ends_regex_match(&self, a: char, b: char) -> bool {
        match (self.categories.of(a), self.categories.of(b)) {
            (Other, _) => false,
            // o200k keeps a contraction with its word.
            (Letter, Number | Punctuation | Symbol) => b != '\'',
            (Number, Letter | Punctuation | Symbol) => true,
            (Letter | Number, _) => is_plain_whitespace(b),
            // Punctuation takes the line breaks that follow it.
            (Punctuation | Symbol | Mark, _) => b == ' ',
        }
    }
}

/// Engines disagree about other whitespace: BERT deletes a vertical tab, for one.
#[inline]
fn is_plain_whitespace(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\r' | '\n')
}

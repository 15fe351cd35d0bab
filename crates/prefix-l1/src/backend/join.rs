//! Reading segments as one text, with added tokens taken only from the template.
//!
//! An engine splits a text at its added tokens, and then treats each piece on its own. No engine can be
//! told to pass over some of them, so this makes the split itself, in the way that `tokenizers` does.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::OnceLock;

use aho_corasick::{AhoCorasick, Input};
use foldhash::HashSet;

use super::error::Cause;
use super::rule::METASPACE;
use crate::segment::Joined;
use crate::{EncodeError, Segment};

/// A token that is looked for in a text before its model sees it.
#[derive(Clone, Default)]
pub(super) struct Token {
    pub(super) content: String,
    pub(super) special: bool,
    pub(super) single_word: bool,
    pub(super) lstrip: bool,
    pub(super) rstrip: bool,
    /// It is looked for after the others, in normalized text.
    pub(super) normalized: bool,
}

impl Token {
    /// Whether plain text must not give it. Some files add runs of whitespace, which mark nothing.
    pub(super) fn is_marker(&self) -> bool {
        self.special || !self.content.chars().all(|c| c.is_whitespace() || c == METASPACE)
    }
}

/// A stretch of a joined text.
pub(super) enum Piece<'a> {
    /// Text for the engine as it is. Most often it is one added token.
    Template(&'a str),
    /// Text from which no added token is to be read.
    Ordinary { text: &'a str, starts_text: bool },
}

/// A place where a token is spelled.
struct Spelling<'a> {
    token: &'a Token,
    range: Range<usize>,
}

/// The ways in which an engine could give a marker for text that does not spell it byte for byte.
#[derive(Clone, Copy, Default)]
pub(super) struct Unspelled {
    /// Its model could find one in its vocabulary.
    pub(super) in_vocabulary: bool,
    /// It looks for one after a normalizer has changed the text.
    pub(super) normalized: bool,
}

pub(super) struct Joiner {
    tokens: Vec<Token>,
    finder: AhoCorasick,
    unspelled: Unspelled,
    marker_ids: OnceLock<HashSet<u32>>,
}

impl Joiner {
    pub(super) fn new(mut tokens: Vec<Token>, unspelled: Unspelled) -> Result<Self, Cause> {
        tokens.retain(|token| !token.content.is_empty());
        let finder = AhoCorasick::new(tokens.iter().map(|token| &token.content))?;
        Ok(Self { tokens, finder, unspelled, marker_ids: OnceLock::new() })
    }

    /// For tiktoken's special tokens, which have no settings.
    pub(super) fn of_special_tokens<'a>(
        names: impl Iterator<Item = &'a str>,
    ) -> Result<Self, Cause> {
        let token = |name: &str| Token { content: name.into(), special: true, ..Token::default() };
        Self::new(names.map(token).collect(), Unspelled::default())
    }

    pub(super) fn tokens(&self) -> &[Token] {
        &self.tokens
    }

    /// Each token that `text` spells, as often as it does.
    pub(super) fn spelled_in<'a>(&self, text: &'a str) -> impl Iterator<Item = &'a str> {
        self.spellings(text, 0..text.len()).map(|spelling| &text[spelling.range])
    }

    /// Whether the engine might read a marker from `text` that overlaps `range`.
    pub(super) fn may_read_marker(&self, text: &str, range: Range<usize>) -> bool {
        self.unspelled.in_vocabulary || self.unspelled.normalized || self.spells_marker(text, range)
    }

    fn spells_marker(&self, text: &str, range: Range<usize>) -> bool {
        let reach = self.finder.max_pattern_len().saturating_sub(1);
        let around = range.start.saturating_sub(reach)..text.len().min(range.end + reach);
        let overlaps = |found: &Range<usize>| found.start < range.end && range.start < found.end;
        self.spellings(text, around)
            .any(|spelling| overlaps(&spelling.range) && spelling.token.is_marker())
    }

    /// The ids of the joined `segments`, with `tokenize` for each of its pieces.
    pub(super) fn tokenize(
        &self,
        segments: &[Segment<'_>],
        tokenize: impl Fn(Piece<'_>) -> Result<Vec<u32>, EncodeError>,
    ) -> Result<Vec<u32>, EncodeError> {
        let joined = Joined::new(segments);
        let text = joined.text.as_str();
        // Only the engine knows where its normalizer makes or spoils a token of the template.
        if self.unspelled.normalized
            && segments.iter().any(|segment| matches!(segment, Segment::Template(_)))
            && let Some(ids) =
                self.harmless_ids(&joined, |text| tokenize(Piece::Template(text)).ok())
        {
            return Ok(ids);
        }
        let mut allowed = Vec::from_iter(self.spellings(text, 0..text.len()));
        allowed
            .retain(|found| !found.token.is_marker() || joined.plain_in(&found.range).is_empty());
        allowed.sort_unstable_by_key(|found| (found.range.start, Reverse(found.range.end)));

        let mut ids = Vec::new();
        for outer in split(text, 0..text.len(), &allowed, false) {
            let inner = match outer {
                Split::Text(range) => split(text, range, &allowed, true),
                token => vec![token],
            };
            for part in inner {
                ids.extend(tokenize(match part {
                    Split::Token(range) => Piece::Template(&text[range]),
                    Split::Text(range) => {
                        Piece::Ordinary { starts_text: range.start == 0, text: &text[range] }
                    }
                })?);
            }
        }
        Ok(ids)
    }

    /// The engine's own ids for `joined`, if its plain text gives no marker: it spells none, gives none
    /// on its own, and adds none to those that the template gives on its own.
    fn harmless_ids(
        &self,
        joined: &Joined,
        tokenize: impl Fn(&str) -> Option<Vec<u32>>,
    ) -> Option<Vec<u32>> {
        let text = joined.text.as_str();
        if joined.plain.iter().any(|plain| self.spells_marker(text, plain.clone())) {
            return None;
        }
        let marker_ids = self.marker_ids.get_or_init(|| {
            let markers = self.tokens.iter().filter(|token| token.is_marker());
            markers.filter_map(|token| tokenize(&token.content)).flatten().collect()
        });
        let is_marker = |id: &&u32| marker_ids.contains(id);
        let mut written = Vec::new();
        for segment in joined.segments(0..text.len()) {
            let ids = tokenize(segment.text())?;
            match segment {
                Segment::Template(_) => written.extend(ids.iter().filter(is_marker).copied()),
                Segment::Plain(_) if ids.iter().any(|id| is_marker(&id)) => return None,
                Segment::Plain(_) => {}
            }
        }
        let ids = tokenize(text)?;
        let mut written = written.iter();
        let are_written = ids.iter().filter(is_marker).all(|id| written.any(|own| own == id));
        are_written.then_some(ids)
    }

    fn spellings(&self, text: &str, range: Range<usize>) -> impl Iterator<Item = Spelling<'_>> {
        let found = self.finder.find_overlapping_iter(Input::new(text).span(range));
        found.map(|found| Spelling { token: &self.tokens[found.pattern()], range: found.range() })
    }
}

enum Split {
    Token(Range<usize>),
    Text(Range<usize>),
}

/// Splits `text[range]` at the leftmost and longest of the sorted `spellings` whose tokens are
/// `normalized`, or are not. The whitespace that a token strips is left out.
fn split(
    text: &str,
    range: Range<usize>,
    spellings: &[Spelling<'_>],
    normalized: bool,
) -> Vec<Split> {
    let mut parts = Vec::new();
    // The text before `position` is split, and that before `searched` holds no more tokens.
    let mut position = range.start;
    let mut searched = range.start;
    let first = spellings.partition_point(|spelling| spelling.range.start < range.start);
    let within = spellings[first..].iter().take_while(|spelling| spelling.range.start < range.end);
    for Spelling { token, range: found } in within {
        if token.normalized != normalized || found.start < searched || found.end > range.end {
            continue;
        }
        searched = found.end;
        let before = &text[range.start..found.start];
        let after = &text[found.end..range.end];
        let is_word = regex_syntax::is_word_character;
        if token.single_word && (before.ends_with(is_word) || after.starts_with(is_word)) {
            continue;
        }
        let start = if token.lstrip { range.start + before.trim_end().len() } else { found.start };
        if position < start {
            parts.push(Split::Text(position..start));
        }
        parts.push(Split::Token(found.clone()));
        position = if token.rstrip { range.end - after.trim_start().len() } else { found.end };
    }
    if position < range.end {
        parts.push(Split::Text(position..range.end));
    }
    parts
}

//! SQL `LIKE` patterns: the plain ones, which need no regex, and a regex for the rest.

use std::borrow::Cow;

use memchr::{memchr2_iter, memmem};

use super::invalid;
use crate::Error;

/// Past this length, comparing at every position could be slower than an automaton.
const MAX_FOLDED_NEEDLE: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Token {
    Char(char),
    /// `_`
    One,
    /// `%`
    Many,
    /// An escape character with nothing after it.
    Dangling,
}

fn tokens(pattern: &str, escape: Option<char>) -> impl Iterator<Item = Token> {
    let mut chars = pattern.chars();
    std::iter::from_fn(move || {
        Some(match chars.next()? {
            next if Some(next) == escape => chars.next().map_or(Token::Dangling, Token::Char),
            '_' => Token::One,
            '%' => Token::Many,
            next => Token::Char(next),
        })
    })
}

pub(super) fn to_regex(pattern: &str, escape: Option<char>) -> Result<String, Error> {
    let mut tokens: Vec<_> = tokens(pattern, escape).collect();
    tokens.dedup_by(|a, b| (*a, *b) == (Token::Many, Token::Many));
    let (start, tokens) =
        tokens.strip_prefix(&[Token::Many]).map_or((r"\A", &*tokens), |t| ("", t));
    let (end, tokens) = tokens.strip_suffix(&[Token::Many]).map_or((r"\z", tokens), |t| ("", t));
    let mut regex = format!("(?s){start}");
    for token in tokens {
        match token {
            Token::Char(c) => regex_syntax::escape_into(c.encode_utf8(&mut [0; 4]), &mut regex),
            Token::One => regex.push('.'),
            Token::Many => regex.push_str(".*"),
            Token::Dangling => {
                let cause = format!("the LIKE pattern {pattern:?} ends with its escape character");
                return Err(invalid(cause));
            }
        }
    }
    Ok(regex + end)
}

/// A pattern whose only wildcards are `%` at its ends.
pub(crate) struct Plain<'p> {
    needle: Cow<'p, str>,
    open_start: bool,
    open_end: bool,
    any_case: bool,
}

impl<'p> Plain<'p> {
    /// `None` if the pattern needs a regex, or is not valid.
    #[inline]
    pub(crate) fn parse(pattern: &'p str, escape: Option<char>, any_case: bool) -> Option<Self> {
        let plain = if escape.is_some_and(|escape| pattern.contains(escape)) {
            Self::unescape(pattern, escape, any_case)?
        } else {
            let needle = pattern.trim_matches('%');
            if needle.bytes().any(|byte| matches!(byte, b'%' | b'_')) {
                return None;
            }
            let (open_start, open_end) = (pattern.starts_with('%'), pattern.ends_with('%'));
            Self { needle: needle.into(), open_start, open_end, any_case }
        };
        let can_fold = || plain.needle.is_ascii() && plain.needle.len() <= MAX_FOLDED_NEEDLE;
        (!any_case || can_fold()).then_some(plain)
    }

    fn unescape(pattern: &str, escape: Option<char>, any_case: bool) -> Option<Self> {
        let (mut needle, mut open_start, mut open_end) = (String::new(), false, false);
        for token in tokens(pattern, escape) {
            match token {
                Token::Many if needle.is_empty() => open_start = true,
                Token::Many => open_end = true,
                Token::Char(c) if !open_end => needle.push(c),
                _ => return None,
            }
        }
        Some(Self { needle: needle.into(), open_start, open_end, any_case })
    }

    /// A searcher for [`is_match`](Self::is_match), which pays for itself over many texts.
    pub(crate) fn finder(&self) -> memmem::Finder<'_> {
        memmem::Finder::new(self.needle.as_bytes())
    }

    /// `None` if the answer depends on Unicode's case folding.
    #[inline]
    pub(crate) fn is_match(&self, text: &str, finder: Option<&memmem::Finder<'_>>) -> Option<bool> {
        let (needle, bytes) = (self.needle.as_bytes(), text.as_bytes());
        let is_needle = |part: &[u8]| match self.any_case {
            true => part.eq_ignore_ascii_case(needle),
            false => part == needle,
        };
        let is_at = |at: usize| bytes[at..].get(..needle.len()).is_some_and(is_needle);
        let found = match (self.open_start, self.open_end, needle.first()) {
            (false, false, _) => is_needle(bytes),
            (_, _, None) => true,
            (false, true, _) => is_at(0),
            (true, false, _) => bytes.len().checked_sub(needle.len()).is_some_and(is_at),
            (true, true, Some(first)) if self.any_case => {
                memchr2_iter(first.to_ascii_lowercase(), first.to_ascii_uppercase(), bytes)
                    .any(is_at)
            }
            (true, true, _) => {
                finder.map_or_else(|| text.contains(&*self.needle), |f| f.find(bytes).is_some())
            }
        };
        // Only `k` and `s` have a case outside ASCII.
        let may_fold = || !text.is_ascii() && needle.iter().any(|byte| b"KkSs".contains(byte));
        (found || !self.any_case || !may_fold()).then_some(found)
    }
}

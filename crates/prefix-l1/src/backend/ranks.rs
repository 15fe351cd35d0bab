//! tiktoken's form of a tokenizer: a file of ranks, a split pattern and special tokens.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use foldhash::{HashMap, HashSet};

use super::error::Cause;
use super::rule::{AddedTokens, Cuts, Rule, Split, regexes};
use crate::Reason;

/// Each token's bytes, with its rank.
pub(super) type Ranks = Vec<(Vec<u8>, u32)>;

/// Reads lines of a token in base64 and its rank. It refuses what would make an engine panic.
pub(super) fn parse(file: &str) -> Result<Ranks, Cause> {
    let (mut ranks, mut used) = (HashMap::default(), HashSet::default());
    for (number, line) in (1..).zip(file.lines()).filter(|(_, line)| !line.trim().is_empty()) {
        let fault = |what: &str| format!("line {number} {what}");
        let mut fields = line.split_ascii_whitespace();
        let (Some(token), Some(rank), None) = (fields.next(), fields.next(), fields.next()) else {
            return Err(fault("is not a token and a rank").into());
        };
        let token = STANDARD.decode(token).map_err(|_| fault("has a token that is not base64"))?;
        let rank = rank.parse().ok().filter(|&rank| rank < u32::MAX);
        let rank = rank.ok_or_else(|| fault("has a rank that is not a 32-bit number"))?;
        if !used.insert(rank) {
            return Err(fault(&format!("repeats the rank {rank}")).into());
        } else if ranks.insert(token, rank).is_some() {
            return Err(fault("repeats a token").into());
        }
    }
    if let Some(byte) = (0..=u8::MAX).find(|&byte| !ranks.contains_key(&[byte][..])) {
        return Err(format!("it has no token for the byte {byte:#04x}").into());
    }
    let mut ranks = Vec::from_iter(ranks);
    ranks.sort_unstable_by_key(|&(_, rank)| rank);
    Ok(ranks)
}

/// The special tokens, if each has a name of its own and an id that no ordinary token has.
pub(super) fn special_tokens<S: AsRef<str>>(
    tokens: &[(S, u32)],
    ranks: &Ranks,
) -> Result<Vec<(String, u32)>, Cause> {
    let mut names = HashSet::default();
    let checked = tokens.iter().map(|(name, id)| match name.as_ref() {
        "" => Err("a special token is empty".into()),
        name if !names.insert(name) => {
            Err(format!("the special token {name:?} comes twice").into())
        }
        name if ranks.binary_search_by_key(id, |&(_, rank)| rank).is_ok() => {
            Err(format!("the special token {name:?} has the id {id} of an ordinary one").into())
        }
        name => Ok((name.to_owned(), *id)),
    });
    checked.collect()
}

pub(super) fn cuts<'a>(pattern: &str, special_tokens: impl Iterator<Item = &'a str>) -> Cuts {
    let Some(grammar) = regexes::without_gaps(pattern) else {
        return Cuts(Err(Reason::PreTokenizer(format!("pattern {pattern:?}"))));
    };
    let mut added = AddedTokens::default();
    special_tokens.for_each(|token| added.insert(token));
    Cuts(Ok(Rule::new(Split::ByteLevel(grammar), added)))
}

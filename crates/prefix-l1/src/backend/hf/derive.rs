//! From a pipeline's configuration to its cut rule. Whatever is not recognised gets none.

use std::iter;

use foldhash::HashSet;
use unicode_normalization::char::canonical_combining_class;
use unicode_normalization::{IsNormalized, is_nfc_quick};

use super::schema::{
    self, AddedToken, Behavior, Model, Normalizer, Pattern, Pipeline, PreTokenizer,
};
use crate::Reason;
use crate::backend::rule::regexes::{self, Grammar};
use crate::backend::rule::{AddedTokens, Cuts, METASPACE, Rule, Split};

/// `tokenize` runs the pipeline, for the one stage that its configuration does not explain.
pub(super) fn cuts(pipeline: &Pipeline<'_>, tokenize: impl Fn(&str) -> Option<Vec<u32>>) -> Cuts {
    Cuts(split(pipeline, tokenize).and_then(|split| {
        let added = added_tokens(&pipeline.added_tokens, &split)?;
        Ok(Rule::new(split, added))
    }))
}

fn split(
    pipeline: &Pipeline<'_>,
    tokenize: impl Fn(&str) -> Option<Vec<u32>>,
) -> Result<Split, Reason> {
    use PreTokenizer::{Bert, Metaspace, WhitespaceSplit};

    if matches!(pipeline.model, Model::Random) {
        return Err(Reason::Dropout);
    }
    let odd_normalizer = || Reason::Normalizer(schema::describe(pipeline.normalizer));
    let odd_pre_tokenizer = || Reason::PreTokenizer(schema::describe(pipeline.pre_tokenizer));
    let normalizers = schema::stages(pipeline.normalizer).ok_or_else(odd_normalizer)?;
    let pre_tokenizers = schema::stages(pipeline.pre_tokenizer).ok_or_else(odd_pre_tokenizer)?;

    if let Some(grammar) = known_regex_split(&pre_tokenizers) {
        return match normalizers[..] {
            [] => Ok(Split::ByteLevel(grammar)),
            [Normalizer::Nfc] => Ok(Split::NormalizedByteLevel { grammar, stable: is_nfc_stable }),
            _ => Err(odd_normalizer()),
        };
    }
    let split = match (&pre_tokenizers[..], &normalizers[..]) {
        ([Bert], []) => Split::Bert { chinese: false },
        ([Bert], [Normalizer::Bert { handle_chinese_chars }]) => {
            Split::Bert { chinese: *handle_chinese_chars }
        }
        (
            [WhitespaceSplit, Metaspace { replacement: METASPACE, split: true }],
            [] | [Normalizer::Precompiled],
        ) => Split::MetaspaceWords,
        (
            [WhitespaceSplit, Metaspace { replacement: METASPACE, split: true }]
            | [Metaspace { replacement: METASPACE, split: true }],
            stages,
        ) if is_sentencepiece_cleanup(stages) => Split::MetaspaceSpaces,
        ([Metaspace { replacement: METASPACE, split: false }], []) => {
            whole_text_bpe(&pipeline.model)?
        }
        ([], stages) if writes_metaspaces(stages) => whole_text_bpe(&pipeline.model)?,
        // Gemma splits at spaces after its normalizer has replaced them all.
        (
            [
                PreTokenizer::Split {
                    pattern: Pattern::String(at),
                    behavior: Behavior::MergedWithPrevious,
                    invert: false,
                },
            ],
            stages,
        ) if at == " " && writes_metaspaces(stages) => whole_text_bpe(&pipeline.model)?,
        (
            [Bert | Metaspace { replacement: METASPACE, .. }]
            | [WhitespaceSplit, Metaspace { replacement: METASPACE, split: true }]
            | [],
            [_, ..],
        ) => {
            return Err(odd_normalizer());
        }
        _ => return Err(odd_pre_tokenizer()),
    };

    // A precompiled table can hold any mapping. The rule needs it to keep words apart.
    let separators = match split {
        Split::MetaspaceWords => " \n",
        Split::MetaspaceSpaces => " ",
        _ => "",
    };
    let keeps_apart = |separator| {
        let apart =
            tokenize("in").zip(tokenize(" to")).map(|(first, second)| [first, second].concat());
        tokenize(&format!("in{separator}to")) == apart
    };
    let opaque = matches!(normalizers.first(), Some(Normalizer::Precompiled));
    if opaque && !separators.chars().all(keeps_apart) {
        return Err(odd_normalizer());
    }
    Ok(split)
}

fn known_regex_split(stages: &[PreTokenizer]) -> Option<Grammar> {
    use PreTokenizer::{ByteLevel, Digits, Split};

    let splits = match stages {
        // No cut falls between two digits, so setting them apart first changes nothing.
        [ByteLevel { use_regex: true }] | [Digits, ByteLevel { use_regex: true }] => {
            return Some(Grammar::LETTERS);
        }
        [splits @ .., ByteLevel { use_regex: false }] | splits => splits,
    };
    if let [Split { pattern: Pattern::Regex(regex), behavior: Behavior::Removed, invert: true }] =
        splits
    {
        return regexes::without_gaps(regex);
    }
    let isolating = splits.iter().map(|stage| match stage {
        Split { pattern: Pattern::Regex(regex), behavior: Behavior::Isolated, invert: false } => {
            Some(regex.as_str())
        }
        _ => None,
    });
    regexes::in_turn(&isolating.collect::<Option<Vec<_>>>()?)
}

/// Whether NFC keeps `c`, joins it to nothing before it, and lets no later mark reach past it.
fn is_nfc_stable(c: char) -> bool {
    c.is_ascii()
        || is_nfc_quick(iter::once(c)) == IsNormalized::Yes && canonical_combining_class(c) == 0
}

/// SentencePiece's table, then stages that only trim the ends or shorten runs of spaces.
fn is_sentencepiece_cleanup(stages: &[Normalizer]) -> bool {
    let ([Normalizer::Precompiled, rest @ ..] | rest) = stages;
    rest.iter().all(|stage| match stage {
        Normalizer::Strip => true,
        Normalizer::Replace { pattern: Pattern::Regex(regex), content } => {
            regex == " {2,}" && matches!(content.as_str(), " " | "▁")
        }
        _ => false,
    })
}

/// Llama 2's normalizer: `▁` for each space, and perhaps one in front.
fn writes_metaspaces(stages: &[Normalizer]) -> bool {
    let rest = match stages {
        [Normalizer::Prepend { prepend }, rest @ ..] if prepend == "▁" => rest,
        rest => rest,
    };
    matches!(rest, [Normalizer::Replace { pattern: Pattern::String(from), content }] if from == " " && content == "▁")
}

fn whole_text_bpe(model: &Model<'_>) -> Result<Split, Reason> {
    let refuse = |setting: &str| Err(Reason::Model(format!("no word splitting and {setting}")));
    let Model::Bpe(bpe) = model else {
        return refuse("no merges");
    };
    if bpe.marks_words {
        return refuse("a subword prefix or suffix");
    }
    if bpe.ignore_merges {
        return refuse("ignore_merges");
    }
    let (mut bytes, tokens): (HashSet<_>, HashSet<_>) =
        (bpe.vocabulary)().into_iter().partition(|token| token.contains("<0x"));
    // Without a token for every byte, unknown characters are dropped or fused across a cut. Engines
    // look those tokens up in upper case, and need none for a character that is a token itself.
    let covers = |byte: u8| {
        bytes.remove(&format!("<0x{byte:02X}>"))
            || byte.is_ascii() && tokens.contains(&char::from(byte).to_string())
    };
    // With more than those, byte tokens merge, and the pairs of characters do not show it.
    if !bpe.byte_fallback || !(0..=u8::MAX).all(covers) || !bytes.is_empty() {
        return refuse("no plain byte fallback");
    }
    let joined: HashSet<_> =
        tokens.iter().flat_map(|token| token.chars().zip(token.chars().skip(1))).collect();
    Ok(Split::WholeTextBpe { joined })
}

fn added_tokens(tokens: &[AddedToken], split: &Split) -> Result<AddedTokens, Reason> {
    let mut added = AddedTokens::default();
    for token in tokens {
        let content = token.content.as_str();
        let plain_word =
            !token.single_word && content.bytes().all(|byte| byte.is_ascii_alphanumeric());
        match split {
            _ if !token.normalized => added.insert(content),
            Split::ByteLevel(_) => added.insert(content),
            // NFC changes no ASCII character into another, nor makes one of a stable `a` or `b`.
            Split::NormalizedByteLevel { .. } if content.is_ascii() => {
                added.insert_without_context(content)
            }
            // These cuts fall only between words, and one word does not affect the next.
            Split::Bert { .. } | Split::MetaspaceWords if plain_word => added.insert(content),
            _ => return Err(Reason::AddedToken(token.content.clone())),
        }
        if token.single_word {
            added.note_single_word(content);
        }
        if token.lstrip || token.rstrip {
            added.note_stripping();
        }
    }
    Ok(added)
}

//! The split regexes that the byte-level rule is known to hold for, and how they differ.

/// What a cut rule must know of a regex.
#[derive(Clone, Copy)]
pub(in crate::backend) struct Grammar {
    /// Whether a word takes in the combining marks that follow its letters, or ends at them.
    pub(super) marks_in_words: bool,
    pub(super) quirk: Quirk,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quirk {
    None,
    /// A run of the Han script is a word, and that script has numbers and symbols too.
    HanRuns,
    /// Digits are grouped from the right, but only where a word ends with them.
    DigitGroups,
}

impl Grammar {
    /// That of GPT-2, and of cl100k and its kin.
    pub(in crate::backend) const LETTERS: Self = Self { marks_in_words: false, quirk: Quirk::None };
    const WITH_MARKS: Self = Self { marks_in_words: true, quirk: Quirk::None };
}

const GPT2: &str = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+";

/// GPT-2's, as tiktoken writes it.
const R50K: &str =
    r"'(?:[sdmt]|ll|ve|re)| ?\p{L}++| ?\p{N}++| ?[^\s\p{L}\p{N}]++|\s++$|\s+(?!\S)|\s";

pub(in crate::backend) const CL100K: &str = r"'(?i:[sdmt]|ll|ve|re)|[^\r\n\p{L}\p{N}]?+\p{L}++|\p{N}{1,3}+| ?[^\s\p{L}\p{N}]++[\r\n]*+|\s++$|\s*[\r\n]|\s+(?!\S)|\s";

/// Also Qwen2, and cl100k as most `tokenizer.json` files have it.
const LLAMA3: &str = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+";

const QWEN35: &str = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?[\p{L}\p{M}]+|\p{N}| ?[^\s\p{L}\p{M}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+";

pub(in crate::backend) const O200K: &str = concat!(
    r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+(?i:'s|'t|'re|'ve|'m|'ll|'d)?|",
    r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*(?i:'s|'t|'re|'ve|'m|'ll|'d)?|",
    r"\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+",
);

const TEKKEN: &str = concat!(
    r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+|",
    r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*|",
    r"\p{N}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+",
);

const KIMI: &str = concat!(
    r"[\p{Han}]+|",
    r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}&&[^\p{Han}]]*[\p{Ll}\p{Lm}\p{Lo}\p{M}&&[^\p{Han}]]+(?i:'s|'t|'re|'ve|'m|'ll|'d)?|",
    r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}&&[^\p{Han}]]+[\p{Ll}\p{Lm}\p{Lo}\p{M}&&[^\p{Han}]]*(?i:'s|'t|'re|'ve|'m|'ll|'d)?|",
    r"\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
);

const COMMAND_A: [&str; 2] = [r"\d{1,3}(?=(?:\d{3})*\b)", O200K];

const DEEPSEEK: [&str; 3] = [
    r"\p{N}{1,3}",
    "[\u{4e00}-\u{9fa5}\u{3040}-\u{309f}\u{30a0}-\u{30ff}]+",
    r##"[!"#$%&'()*+,\-./:;<=>?@\[\\\]^_`{|}~][A-Za-z]+|[^\r\n\p{L}\p{P}\p{S}]?[\p{L}\p{M}]+| ?[\p{P}\p{S}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"##,
];

/// The grammar of `regexes`, applied in turn and keeping both matches and gaps, if they are known.
pub(in crate::backend) fn in_turn(regexes: &[&str]) -> Option<Grammar> {
    let are = |known: &[&str]| regexes.iter().map(canonical).eq(known.iter().map(canonical));
    match regexes {
        [regex] => without_gaps(regex),
        _ if are(&DEEPSEEK) => Some(Grammar::WITH_MARKS),
        _ if are(&COMMAND_A) => Some(Grammar { quirk: Quirk::DigitGroups, ..Grammar::WITH_MARKS }),
        _ => None,
    }
}

/// The grammar of `regex`, if it is known and matches all of any text, so that dropping its gaps
/// drops nothing.
pub(in crate::backend) fn without_gaps(regex: &str) -> Option<Grammar> {
    let regex = canonical(&regex);
    let is_among = |known: &[&str]| known.iter().any(|known| canonical(known) == regex);
    if is_among(&[GPT2, R50K, CL100K, LLAMA3]) {
        Some(Grammar::LETTERS)
    } else if is_among(&[QWEN35, O200K, TEKKEN]) {
        Some(Grammar::WITH_MARKS)
    } else {
        is_among(&[KIMI]).then_some(Grammar { quirk: Quirk::HanRuns, ..Grammar::WITH_MARKS })
    }
}

/// Some files hold a line break itself where others hold its escape. And models differ in how many
/// digits make a word, which does not matter because no cut falls between two.
fn canonical(regex: &&str) -> String {
    let escaped = regex.replace('\r', r"\r").replace('\n', r"\n");
    let digits = [r"|\p{N}{1,2}|", r"|\p{N}{1,3}|", r"|\p{N}+|"];
    digits.iter().fold(escaped, |regex, digits| regex.replace(digits, r"|\p{N}|"))
}

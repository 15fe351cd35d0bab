//! Tokenizers in tiktoken's format.

use std::fs;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use fastokens::KIMI_PATTERN;
use prefix_l1::{Fastokens, LoadError, Mode, PrefixCache, Tiktoken, Tokenizer};
use tempfile::NamedTempFile;
use tiktoken_rs::{CoreBPE, O200K_BASE_PAT_STR};

use super::exactness;
use super::subject::Subject;

const SPECIAL: [(&str, u32); 2] = [("<|im_end|>", 100_000), ("[EOS]", 100_001)];
const NO_SPECIAL: &[(&str, u32)] = &[];

/// Every byte, and every pair of bytes if `pairs`, so that any wrong cut can show.
fn tokens(pairs: bool) -> Vec<Vec<u8>> {
    let mut merged =
        Vec::from_iter((0..=u16::MAX).filter(|_| pairs).map(|n| n.to_le_bytes().into()));
    fastrand::Rng::with_seed(1).shuffle(&mut merged);
    (0..=u8::MAX).map(|byte| vec![byte]).chain(merged).collect()
}

fn lines(tokens: &[Vec<u8>]) -> String {
    tokens
        .iter()
        .enumerate()
        .map(|(rank, token)| format!("{} {rank}\n", STANDARD.encode(token)))
        .collect()
}

fn file(contents: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, contents).unwrap();
    file
}

#[test]
fn kimi_k2_is_exact_over_a_made_up_vocabulary_and_keeps_han_numbers_in_their_run() {
    let (tokens, special) = (tokens(true), SPECIAL.map(|(name, id)| (name.to_owned(), id)));
    let file = file(lines(&tokens));
    let engine = || {
        let ranks = tokens.iter().cloned().zip(0..).collect();
        CoreBPE::new(ranks, special.iter().cloned().collect(), KIMI_PATTERN).unwrap()
    };
    let tiktoken = Tiktoken::from_rank_file(&file, KIMI_PATTERN, &SPECIAL).unwrap();
    assert!(!tiktoken.is_safe_cut("二", '〇') && tiktoken.is_safe_cut("年", '，'));
    exactness::check(&Subject::ranked("Kimi K2", tiktoken, engine()));
    let fastokens = Fastokens::from_rank_file(&file, KIMI_PATTERN, &SPECIAL).unwrap();
    exactness::check(&Subject::ranked("Kimi K2 on fastokens", fastokens, engine()));
}

#[test]
fn harmony_is_exact_on_both_engines() {
    let (tiktoken, engine) =
        (Tiktoken::o200k_harmony().unwrap(), tiktoken_rs::o200k_harmony().unwrap());
    let ids = tiktoken.tokenize("<|start|>user<|message|>").unwrap();
    assert_eq!(ids, [200_006, 1428, 200_008]);
    assert_eq!(tiktoken.engine().decode(&ids).unwrap(), "<|start|>user<|message|>");
    let fastokens = Fastokens::from_tiktoken(&tiktoken).unwrap();
    assert_eq!(fastokens.engine().decode(&ids, false).unwrap(), "<|start|>user<|message|>");
    exactness::check(&Subject::ranked("harmony on fastokens", fastokens, engine.clone()));
    exactness::check(&Subject::ranked("harmony", tiktoken, engine));
}

#[test]
fn rank_file_may_have_a_byte_order_mark_any_line_ends_and_no_special_tokens() {
    let file = file(format!("\u{feff}{}\r\n", lines(&tokens(false)).replace('\n', "\r\n")));
    let text = "é<|no special tokens|>";
    let right = Vec::from_iter(text.bytes().map(u32::from));
    let tiktoken = Tiktoken::from_rank_file(&file, O200K_BASE_PAT_STR, NO_SPECIAL).unwrap();
    let fastokens = Fastokens::from_rank_file(&file, O200K_BASE_PAT_STR, NO_SPECIAL).unwrap();
    assert_eq!(tiktoken.tokenize(text).unwrap(), right);
    assert_eq!(fastokens.tokenize(text).unwrap(), right);
}

#[test]
fn unknown_pattern_gets_whole_texts_only() {
    let tiktoken = Tiktoken::from_rank_file(file(lines(&tokens(false))), ".{1,7}", &SPECIAL);
    let cache = PrefixCache::new(tiktoken.unwrap());
    assert!(matches!(cache.mode(), Mode::L0Only(_)));
    assert!(cache.mode().to_string().contains(".{1,7}"));
    assert_eq!(cache.encode("a[EOS]", false).unwrap(), [97, 100_001]);
}

#[test]
fn unusable_rank_file_pattern_or_special_token_is_named() {
    let good = lines(&tokens(false));
    let refuses = |contents: &str, pattern: &str, special: &[(&str, u32)], cause: &str| {
        let error = Tiktoken::from_rank_file(file(contents), pattern, special).unwrap_err();
        assert!(matches!(error, LoadError::Malformed { .. }));
        assert!(error.to_string().contains(cause), "{error}");
    };
    for (line, cause) in [
        ("YWI=", "line 257 is not a token and a rank"),
        ("!! 300", "line 257 has a token that is not base64"),
        ("YWI= -1", "line 257 has a rank"),
        ("YWI= 7", "line 257 repeats the rank 7"),
        ("YQ== 300", "line 257 repeats a token"),
    ] {
        refuses(&(good.clone() + line), ".", &SPECIAL, cause);
    }
    refuses("", ".", &SPECIAL, "no token for the byte 0x00");
    refuses(&good, "(", &SPECIAL, "is invalid");
    refuses(&good, r"\w*", &SPECIAL, "matches the empty string");
    refuses(&good, ".", &[("", 300)], "is empty");
    refuses(&good, ".", &[("<a>", 300), ("<a>", 301)], "comes twice");
    refuses(&good, ".", &[("<a>", 7)], "the id 7 of an ordinary one");
}

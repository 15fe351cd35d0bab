//! Pipelines of models whose own files are not at hand, each over a made-up vocabulary that shows a
//! wrong cut more readily than a real one would.

use prefix_l1::Tokenizer;
use serde_json::json;

use super::exactness;
use super::pipelines::{self, every_pair, with_splits};
use super::subject::Subject;

const QWEN35: &str = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?[\p{L}\p{M}]+|\p{N}| ?[^\s\p{L}\p{M}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+";
const TEKKEN: &str = r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+|[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+";
const DIGIT_GROUPS: &str = r"\d{1,3}(?=(?:\d{3})*\b)";

#[test]
fn qwen35_is_exact() {
    let mut file = with_splits(&every_pair(), &[QWEN35]);
    file["normalizer"] = json!({"type": "NFC"});
    exactness::check(&Subject::v0("Qwen 3.5", &file));
    exactness::check(&Subject::fastokens("Qwen 3.5", &file));
}

#[test]
fn tekken_is_exact() {
    let file = with_splits(&every_pair(), &[TEKKEN]);
    exactness::check_both("Tekken", &file);
    exactness::check(&Subject::fastokens("Tekken", &file));
}

#[test]
fn starcoder2_and_command_r_are_exact() {
    let mut file = every_pair();
    let stages =
        [json!({"type": "Digits", "individual_digits": true}), file["pre_tokenizer"].take()];
    file["pre_tokenizer"] = json!({"type": "Sequence", "pretokenizers": stages});
    exactness::check_both("StarCoder2", &file);
    file["normalizer"] = json!({"type": "NFC"});
    exactness::check_both("Command-R", &file);
}

#[test]
fn command_a_is_exact_and_keeps_digits_with_the_rest_of_their_word() {
    let file = with_splits(&every_pair(), &[DIGIT_GROUPS, tiktoken_rs::O200K_BASE_PAT_STR]);
    let subject = Subject::v0("Command A", &file);
    exactness::check(&subject);
    let cuts = ['a', '_', 'Ⓐ', ' ', '.'].map(|next| subject.backend.is_safe_cut("2222", next));
    assert_eq!(cuts, [false, false, false, true, true]);
}

#[test]
fn gemma_is_exact_with_or_without_a_byte_token_for_the_tab() {
    let mut file = pipelines::byte_fallback(|byte| format!("<0x{byte:02X}>"));
    exactness::check_both("Gemma 2", &file);
    file = pipelines::byte_fallback(|byte| match byte {
        b'\t' => "\t".into(),
        _ => format!("<0x{byte:02X}>"),
    });
    file["pre_tokenizer"] = json!({
        "type": "Split", "pattern": {"String": " "}, "behavior": "MergedWithPrevious", "invert": false,
    });
    let tokens = [("<start_of_turn>", Some("special")), ("\n\n", None), ("▁▁", None)];
    exactness::check(&Subject::v0("Gemma 3", &pipelines::with_tokens(&file, &tokens)));
}

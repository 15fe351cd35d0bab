//! The built-in back ends, each against its own engine.

mod budget;
mod config;
mod exactness;
mod files;
mod joined;
mod models;
mod pipelines;
mod plain;
mod ranks;
mod real_data;
mod subject;

use std::sync::LazyLock;

use self::subject::Subject;
use crate::common::prose;

static TIKTOKEN: LazyLock<[Subject; 2]> = LazyLock::new(Subject::tiktoken);

#[test]
fn tiktoken_is_exact() {
    TIKTOKEN.iter().for_each(exactness::check);
}

#[test]
fn byte_level_regexes_are_exact() {
    let base = pipelines::every_pair();
    let deepseek = pipelines::with_splits(&base, &pipelines::DEEPSEEK);
    let o200k = pipelines::with_splits(&base, &[tiktoken_rs::O200K_BASE_PAT_STR]);
    exactness::check_both("Llama 3", &pipelines::llama3(&base));
    exactness::check_both("Qwen2", &pipelines::qwen2(&base));
    exactness::check_both("DeepSeek", &deepseek);
    exactness::check_both("o200k", &o200k);
    exactness::check_both("GPT-2", &base);
    for (name, file) in [("Qwen2", &pipelines::qwen2(&base)), ("o200k", &o200k)] {
        exactness::check(&Subject::fastokens(name, file));
        exactness::check(&Subject::splintr(name, file));
    }

    // As files converted from tiktoken have it.
    let mut inverted = pipelines::llama3(&base);
    let split = &mut inverted["pre_tokenizer"]["pretokenizers"][0];
    (split["behavior"], split["invert"]) = ("Removed".into(), true.into());
    exactness::check_both("cl100k", &inverted);
}

#[test]
fn prefix_space_and_added_tokens_are_exact() {
    let base = pipelines::every_pair();
    exactness::check(&Subject::v0("prefix space", &pipelines::with_prefix_space(&base)));
    exactness::check_both("added tokens", &pipelines::with_awkward_tokens(&base));
    let overlapping = ["<a>", "<a>1", "a>1 <", "1 <b", ". .", "中1"].map(|token| (token, None));
    exactness::check_both("overlapping tokens", &pipelines::with_tokens(&base, &overlapping));
    let normalized = [("<a b>", Some("normalized")), ("e1", Some("normalized"))];
    let normalized = pipelines::with_tokens(&pipelines::qwen2(&base), &normalized);
    exactness::check_both("normalized tokens", &normalized);
}

#[test]
fn ten_megabytes_with_no_cut_get_the_engines_ids() {
    let subject = Subject::v1("GPT-2", &pipelines::every_pair());
    let text = "word'".repeat(2_000_000);
    let cache = subject.builder().max_bytes(100_000_000).build().unwrap();
    let right = subject.reference(&text, false);
    (0..2).for_each(|_| assert!(cache.encode(&text, false).unwrap() == right));
    assert_eq!((cache.len(), cache.stats().l0_hits), (1, 1));
}

#[test]
fn long_new_text_gets_the_engines_ids_on_its_threads() {
    let subject = Subject::fastokens("Qwen2", &pipelines::qwen2(&pipelines::every_pair()));
    let cache = subject.builder().build().unwrap();
    // The later ones are no longer stored.
    for seed in 0..4 {
        let text = format!("{}<|im_end|>{}", prose(seed, 90_000), prose(9, 60_000));
        subject.agrees(&cache, &text, false);
        let plain = subject.backend.tokenize_plain(&text).unwrap();
        assert!(cache.encode_plain(&text, false).unwrap() == plain);
    }
    assert!(cache.stats().bytes_reused > 6 * 59_000);
}

mod hub_tokenizers {
    use serde_json::json;

    use super::subject::{Subject, fetched};
    use super::{exactness, pipelines};

    macro_rules! exact {
        ($($test:ident: $name:literal,)*) => {$(
            #[test]
            #[ignore = "needs fetched tokenizers"]
            fn $test() {
                fetched($name).iter().for_each(exactness::check);
            }
        )*};
    }

    exact! {
        gpt2_is_exact: "gpt2",
        roberta_is_exact: "roberta-base",
        bert_is_exact: "bert-base-uncased",
        t5_is_exact: "t5-small",
        xlm_roberta_is_exact: "xlm-roberta-base",
    }

    /// The 1.0 engine refuses it, because its vocabulary lacks some bytes.
    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn smollm2_is_exact() {
        let file = pipelines::file("SmolLM2-135M-Instruct");
        for load in [Subject::v0, Subject::splintr] {
            exactness::check(&load("SmolLM2", &file));
        }
    }

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn bert_with_added_words_is_exact() {
        let words = [("zed", Some("normalized")), ("New York", None), ("<r>", Some("rstrip"))];
        let file = pipelines::with_tokens(&pipelines::file("bert-base-uncased"), &words);
        exactness::check_both("BERT with added words", &file);
    }

    /// As newer converters write a SentencePiece model.
    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn t5_without_a_whitespace_split_is_exact() {
        let mut file = pipelines::file("t5-small");
        file["normalizer"] = json!({"type": "Sequence", "normalizers": [
            file["normalizer"],
            {"type": "Strip", "strip_left": false, "strip_right": true},
            {"type": "Replace", "pattern": {"Regex": " {2,}"}, "content": "▁"},
        ]});
        for scheme in ["always", "first"] {
            file["pre_tokenizer"] = pipelines::metaspace(scheme, true);
            exactness::check_both(&format!("T5, prepend {scheme}"), &file);
        }
    }
}

mod packaged_tokenizers {
    use super::subject::fetched;
    use super::{exactness, pipelines};

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn deepseek_is_exact() {
        fetched("deepseek").iter().for_each(exactness::check);
    }

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn llama2_is_exact_in_both_of_its_forms() {
        fetched("llama2").iter().for_each(exactness::check);
        let mut file = pipelines::file("llama2");
        file["normalizer"].take();
        file["pre_tokenizer"] = pipelines::metaspace("first", false);
        exactness::check_both("Llama 2 with Metaspace", &file);
    }
}

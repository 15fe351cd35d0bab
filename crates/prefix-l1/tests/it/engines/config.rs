//! What a tokenizer's configuration decides: the mode, truncation and padding.

use prefix_l1::{EncodeError, HuggingFace, HuggingFaceV1, Mode, PrefixCache, Reason};
use serde_json::{Value, json};

use super::pipelines::{self, letters};
use super::subject::Subject;
use crate::common::prose;

fn with(mut file: Value, field: &str, value: Value) -> Value {
    file[field] = value;
    file
}

fn truncation(max_length: usize, direction: &str, strategy: &str) -> Value {
    json!({"max_length": max_length, "direction": direction, "strategy": strategy, "stride": 0})
}

fn padding(strategy: Value, direction: &str, multiple: Option<usize>) -> Value {
    json!({
        "strategy": strategy, "direction": direction, "pad_to_multiple_of": multiple,
        "pad_id": 0, "pad_type_id": 0, "pad_token": "[PAD]",
    })
}

#[test]
fn truncation_and_padding_are_the_engines() {
    let truncations = [
        Value::Null,
        truncation(150, "Right", "LongestFirst"),
        truncation(150, "Left", "OnlyFirst"),
        truncation(3, "Right", "LongestFirst"),
        truncation(2, "Left", "LongestFirst"),
    ];
    let paddings = [
        Value::Null,
        padding(json!({"Fixed": 200}), "Right", None),
        padding(json!({"Fixed": 30}), "Left", Some(16)),
        padding(json!("BatchLongest"), "Left", None),
        padding(json!("BatchLongest"), "Right", Some(8)),
    ];
    let texts = [0, 100, 400, 420, 400].map(|bytes| prose(1, bytes));
    let texts = texts.each_ref().map(String::as_str);
    for (truncation, padding) in
        truncations.iter().flat_map(|t| paddings.iter().map(move |p| (t, p)))
    {
        let file =
            with(with(letters(), "truncation", truncation.clone()), "padding", padding.clone());
        for subject in Subject::both(&format!("{truncation} {padding}"), &file) {
            let cache = subject.builder().build().unwrap();
            for special in [true, false] {
                texts.iter().for_each(|text| subject.agrees(&cache, text, special));
                let batch = cache.encode_batch(&texts, special).unwrap();
                assert_eq!(batch, subject.reference_batch(&texts, special), "{}", subject.name);
            }
            assert!(cache.stats().l1_hits > 0);
        }
    }
}

#[test]
fn text_that_cannot_be_truncated_is_an_error_and_is_not_cached() {
    let file = with(letters(), "truncation", truncation(8, "Right", "OnlySecond"));
    for subject in Subject::both("only second", &file) {
        let cache = subject.builder().build().unwrap();
        assert!(matches!(cache.encode(&prose(1, 99), true), Err(EncodeError::CannotTruncate)));
        assert!(cache.is_empty());
        subject.agrees(&cache, "short", true);
    }
}

#[test]
fn engines_error_reaches_the_caller() {
    let mut file = letters();
    file["model"]["unk_token"] = "[ABSENT]".into();
    let cache = Subject::v0("no unknown token", &file).builder().build().unwrap();
    let error = cache.encode(&(prose(1, 2000) + " 7"), true).unwrap_err();
    assert!(error.to_string().contains("[UNK]"), "{error}");
    assert!(cache.is_empty());
}

#[test]
fn pipeline_that_is_not_recognised_reuses_whole_texts_only_and_says_why() {
    let replace = json!({"type": "Replace", "pattern": {"String": "a b"}, "content": "c"});
    let cases = [
        (with(letters(), "pre_tokenizer", json!({"type": "Whitespace"})), "Whitespace"),
        (with(letters(), "normalizer", replace), "normalizer Replace"),
        (
            with(letters(), "pre_tokenizer", pipelines::metaspace("first", false)),
            "no word splitting",
        ),
        (pipelines::with_tokens(&letters(), &[("a b", Some("normalized"))]), "\"a b\""),
    ];
    for (file, cause) in cases {
        Subject::both(cause, &file)
            .iter()
            .for_each(|subject| reuses_whole_texts_only(subject, cause));
    }
}

#[test]
fn unknown_regex_gets_whole_texts_only_or_is_refused_by_an_engine_that_cannot_run_it() {
    let split = json!({"type": "Split", "pattern": {"Regex": ".{1,7}"}, "behavior": "Isolated", "invert": false});
    let file = with(letters(), "pre_tokenizer", split);
    reuses_whole_texts_only(&Subject::v0("unknown regex", &file), ".{1,7}");
    let error = HuggingFaceV1::from_json(&file.to_string()).unwrap_err();
    assert!(error.to_string().contains("`Split` pattern"), "{error}");
}

fn reuses_whole_texts_only(subject: &Subject, cause: &str) {
    let cache = subject.builder().granularity(1).build().unwrap();
    assert!(matches!(cache.mode(), Mode::L0Only(_)), "{}", subject.name);
    assert!(cache.mode().to_string().contains(cause), "{}", cache.mode());
    for bytes in [80, 90, 80] {
        subject.agrees(&cache, &prose(1, bytes), true);
    }
    assert_eq!((cache.stats().l0_hits, cache.stats().bytes_reused), (1, 80));
}

#[test]
fn dropout_caches_nothing() {
    let model =
        json!({"type": "BPE", "dropout": 0.5, "vocab": {"a": 0, "aa": 1}, "merges": ["a a"]});
    let file = with(letters(), "model", model);
    let cache = PrefixCache::new(HuggingFace::from_json(&file.to_string()).unwrap());
    assert_eq!(*cache.mode(), Mode::Off(Reason::Dropout));
    let text = "aa ".repeat(200);
    assert_ne!(cache.encode(&text, false).unwrap(), cache.encode(&text, false).unwrap());
    assert!(cache.is_empty());
}

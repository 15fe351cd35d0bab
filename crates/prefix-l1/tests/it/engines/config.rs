//! What a tokenizer's configuration decides: the mode, truncation and padding.

use std::sync::Arc;

use prefix_l1::Segment::{Plain, Template};
use prefix_l1::{
    EncodeError, Fastokens, HuggingFace, HuggingFaceV1, Keep, Mode, PrefixCache, Reason, Splintr,
};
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

/// `A` is the text, and any other piece a special token with the id 1.
fn template(pieces: &[&str]) -> Value {
    let piece = |&id: &&str| match id {
        "A" => json!({"Sequence": {"id": id, "type_id": 0}}),
        _ => json!({"SpecialToken": {"id": id, "type_id": 0}}),
    };
    let special = pieces.iter().filter(|&&id| id != "A");
    let special = special.map(|&id| (id.to_owned(), json!({"id": id, "ids": [1], "tokens": [id]})));
    json!({
        "type": "TemplateProcessing",
        "single": Vec::from_iter(pieces.iter().map(piece)),
        "pair": [{"Sequence": {"id": "A", "type_id": 0}}, {"Sequence": {"id": "B", "type_id": 1}}],
        "special_tokens": serde_json::Map::from_iter(special),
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
        let name = format!("{truncation} {padding}");
        let splintr = Arc::new(Splintr::from_json(&file.to_string()).unwrap());
        let splintr = Subject::v0(&name, &file).with_backend("splintr", splintr);
        let mut bpe = pipelines::byte_fallback(|byte| format!("<0x{byte:02X}>"));
        (bpe["truncation"], bpe["padding"]) = (truncation.clone(), padding.clone());
        bpe["post_processor"] = template(&["<unk>", "A"]);
        let fastokens = Arc::new(Fastokens::from_json(&bpe.to_string()).unwrap());
        let fastokens = Subject::v0(&name, &bpe).with_backend("fastokens", fastokens);
        for subject in Subject::both(&name, &file).into_iter().chain([splintr, fastokens]) {
            let cache = subject.builder().build().unwrap();
            for special in [true, false] {
                texts.iter().for_each(|text| subject.agrees(&cache, text, special));
                let batch = cache.encode_batch(&texts, special).unwrap();
                assert_eq!(batch, subject.reference_batch(&texts, special), "{}", subject.name);
                #[cfg(feature = "rayon")]
                assert_eq!(cache.par_encode_batch(&texts, special).unwrap(), batch);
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

#[test]
fn count_ignores_truncation_and_padding() {
    let file = with(letters(), "truncation", truncation(8, "Right", "LongestFirst"));
    let file = with(file, "padding", padding(json!({"Fixed": 8}), "Right", None));
    for subject in Subject::both("eight ids", &file) {
        let cache = subject.builder().build().unwrap();
        for words in [2, 30, 30] {
            assert_eq!(cache.count(&"a ".repeat(words)).unwrap(), words);
            assert_eq!(cache.count_tokens(&"a ".repeat(words), true).unwrap(), 8);
        }
    }
}

#[test]
fn byte_tokens_in_lower_case_are_no_byte_fallback() {
    let subject =
        Subject::v0("lower case", &pipelines::byte_fallback(|byte| format!("<0x{byte:02x}>")));
    let cache = subject.builder().granularity(4).build().unwrap();
    [70, 71, 70].iter().for_each(|&times| subject.agrees(&cache, &"日!本日".repeat(times), false));
    subject.agrees(&cache, &"日!".repeat(70), false);
    assert!(cache.mode().to_string().contains("no plain byte fallback"), "{}", cache.mode());
}

#[test]
fn truncation_leaves_the_room_that_the_engine_leaves_for_a_sequence_of_templates() {
    let mut file = with(letters(), "truncation", truncation(6, "Right", "LongestFirst"));
    let processors = [template(&["A", "</s>"]), file["post_processor"].take()];
    file["post_processor"] = json!({"type": "Sequence", "processors": processors});
    let subject = Subject::v0("two templates", &file);
    let cache = subject.builder().verify_every(1).build().unwrap();
    assert_eq!(cache.encode("a b c d e f g", true).unwrap().len(), 7);
    for special in [true, false] {
        ["a b c d e f g", "a", ""].iter().for_each(|text| subject.agrees(&cache, text, special));
    }
    assert_eq!(cache.stats().mismatches, 0);
}

#[test]
fn word_that_truncation_drops_need_not_be_known() {
    let model = json!({"type": "WordLevel", "vocab": {"a": 0}, "unk_token": "[UNK]"});
    let file = with(with(letters(), "model", model), "post_processor", Value::Null);
    for (direction, text) in [("Right", "a a a b"), ("Left", "b a a a")] {
        let file = with(file.clone(), "truncation", truncation(2, direction, "LongestFirst"));
        let cache = Subject::v0("closed vocabulary", &file).builder().build().unwrap();
        (0..2).for_each(|_| assert_eq!(cache.encode(text, false).unwrap(), [0, 0]));
        assert!(cache.encode("a b a", false).is_err());
    }
}

#[test]
fn every_call_agrees_on_the_unknown_words_that_truncation_forgives() {
    let model = json!({"type": "WordLevel", "vocab": {"a": 0}, "unk_token": "[UNK]"});
    let file = with(with(letters(), "model", model), "post_processor", Value::Null);
    let file = pipelines::with_tokens(&file, &[("<s>", Some("special"))]);
    let mut rng = fastrand::Rng::with_seed(1);
    for (direction, split) in [("Right", "BertPreTokenizer"), ("Left", "Whitespace")] {
        let file = with(file.clone(), "truncation", truncation(3, direction, "LongestFirst"));
        let file = with(file, "pre_tokenizer", json!({"type": split}));
        let cache = Subject::v0("closed vocabulary", &file).builder().build().unwrap();
        for _ in 0..200 {
            let mut words = |of: &[&str]| (0..3).map(|_| *rng.choice(of).unwrap()).collect();
            let template: String = words(&["a ", "a ", "b ", "<s> "]);
            let plain: String = words(&["a ", "a ", "b "]);
            let right = cache.encode(&format!("{template}{plain}"), false).ok();
            let segments = [Template(&template), Plain(&plain)];
            assert_eq!(cache.encode_segments(&segments, false).ok(), right, "{segments:?}");
            assert_eq!(cache.encode_joined(&segments, false).ok(), right, "{segments:?}");
            let twice = plain.repeat(2);
            assert_eq!(cache.encode_plain(&twice, false).ok(), cache.encode(&twice, false).ok());
        }
        // Read as text, this token is three unknown words.
        let ids =
            cache.encode_joined(&[Template("a a a "), Plain("<s>"), Template(" a a a")], false);
        assert_eq!(ids.unwrap(), [0, 0, 0]);
    }
}

#[test]
fn fit_keeps_whole_words_of_a_closed_vocabulary() {
    let model = json!({"type": "WordLevel", "vocab": {"hello": 0}, "unk_token": "[UNK]"});
    for subject in Subject::both("closed vocabulary", &with(letters(), "model", model)) {
        let (cache, text) = (subject.builder().build().unwrap(), "hello ".repeat(100));
        for (keep, max_ids) in [(Keep::Start, 1), (Keep::Start, 37), (Keep::End, 37)] {
            let part = cache.fit(&text, max_ids, keep).unwrap();
            assert_eq!(cache.count(part).unwrap(), max_ids, "{}", subject.name);
        }
    }
}

#[test]
fn truncation_reads_and_caches_little_more_than_it_keeps() {
    let text = prose(1, 100_000);
    let (head, tail) = text.split_at(50_001);
    for direction in ["Right", "Left"] {
        let file = with(letters(), "truncation", truncation(512, direction, "LongestFirst"));
        let splintr = Arc::new(Splintr::from_json(&file.to_string()).unwrap());
        let splintr = Subject::v0(direction, &file).with_backend("splintr", splintr);
        for subject in Subject::both(direction, &file).into_iter().chain([splintr]) {
            let cache = subject.builder().build().unwrap();
            let right = subject.reference(&text, true);
            (0..2).for_each(|_| assert_eq!(cache.encode(&text, true).unwrap(), right));
            let stats = cache.stats();
            assert!(stats.bytes_tokenized < 3000 && stats.heap_bytes < 20_000, "{stats:?}");
            assert_eq!(stats.l0_hits, 1, "{}", subject.name);

            let segments = [Template(head), Plain(tail), Template("")];
            assert_eq!(cache.encode_segments(&segments, true).unwrap(), right);
            assert_eq!(cache.encode_joined(&segments, true).unwrap(), right);
            assert!(cache.stats().bytes_tokenized < 9000, "{}", subject.name);
        }
    }
}

#[test]
fn splintr_refuses_wordpiece_with_stages_that_are_not_berts() {
    let replace = json!({"type": "Replace", "pattern": {"String": "a"}, "content": "b"});
    for (field, stage, cause) in [
        ("pre_tokenizer", json!({"type": "Whitespace"}), "pre-tokenizer Whitespace"),
        ("pre_tokenizer", Value::Null, "pre-tokenizer null"),
        ("normalizer", json!({"type": "NFKC"}), "normalizer NFKC"),
        ("normalizer", replace, "normalizer Replace"),
    ] {
        let error = Splintr::from_json(&with(letters(), field, stage).to_string()).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let bert = json!({"type": "BertNormalizer", "clean_text": true, "handle_chinese_chars": true});
    let bpe = pipelines::byte_fallback(|byte| format!("<0x{byte:02X}>"));
    let error = Splintr::from_json(&with(bpe, "normalizer", bert).to_string()).unwrap_err();
    assert!(error.to_string().contains("normalizer BertNormalizer"), "{error}");
}

#[test]
fn splintr_adds_no_normalizer_to_a_wordpiece_file_that_has_none() {
    let splintr = Arc::new(Splintr::from_json(&letters().to_string()).unwrap());
    let subject = Subject::v0("no normalizer", &letters()).with_backend("splintr", splintr);
    let cache = subject.builder().build().unwrap();
    ["a中b", "a\u{1}b c"].iter().for_each(|text| subject.agrees(&cache, text, true));
}

#[test]
fn splintr_refuses_what_it_would_ignore() {
    let mut dropout = pipelines::byte_fallback(|byte| format!("<0x{byte:02X}>"));
    let normalized = pipelines::with_tokens(&dropout, &[("a b", Some("normalized"))]);
    dropout["model"]["dropout"] = 0.5.into();
    let whole_word = pipelines::with_tokens(&letters(), &[("zed", Some("single_word"))]);
    for (file, cause) in [(dropout, "dropout"), (normalized, "a b"), (whole_word, "zed")] {
        let error = Splintr::from_json(&file.to_string()).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

//! The traps and all the text in `DATA/prompts`.

use std::thread;

use prefix_l1::{Fastokens, KeyMode, Mode, Tiktoken};
use serde_json::Value;
use test_support::{data_dir, watchdog};

use super::subject::Subject;
use super::{TIKTOKEN, pipelines};
use crate::common::KEY_MODES;

fn rows(name: &str) -> Vec<Value> {
    let file = std::fs::read_to_string(data_dir().join(format!("prompts/{name}.jsonl"))).unwrap();
    file.lines().map(|line| line.parse().unwrap()).collect()
}

/// Every text, with the short ones joined into documents of a few kilobytes.
fn documents() -> Vec<String> {
    let text = |row: &Value| match row["text"].as_str() {
        Some(text) => text.to_owned(),
        None => row.get("messages").map_or_else(
            || row["tool"].to_string(),
            |turns| {
                let turns = turns.as_array().unwrap().iter();
                turns.map(|turn| turn["content"].as_str().unwrap()).collect::<Vec<_>>().join("\n")
            },
        ),
    };
    let files =
        [("prompts", 8), ("questions", 20), ("tools", 5), ("conversations", 2), ("udhr", 1)];
    let joined = files.map(|(name, rows_each)| {
        let texts: Vec<_> = rows(name).iter().map(text).collect();
        texts.chunks(rows_each).map(|texts| texts.join("\n\n")).collect::<Vec<_>>()
    });
    joined.concat()
}

/// At granularity 1 a document is cut every few words, so all of it tests the rule.
fn check_documents(subject: &Subject) {
    let documents = documents();
    let settings = [(1, KeyMode::Bytes), (24, KeyMode::Blake3)];
    let caches = settings.map(|(granularity, key_mode)| {
        let builder = subject.builder().max_bytes(300_000).granularity(granularity);
        builder.key_mode(key_mode).build().unwrap()
    });
    let check = |seed, documents: &[String]| {
        let mut rng = fastrand::Rng::with_seed(seed);
        for document in documents {
            let shared = document.floor_char_boundary(rng.usize(..document.len().min(2000)));
            for text in [document, &format!("{}s and so on", &document[..shared])] {
                let right = subject.reference(text, true);
                for cache in &caches {
                    assert!(
                        cache.encode(text, true).unwrap() == right,
                        "{}: {text:?}",
                        subject.name
                    );
                }
            }
        }
    };
    let (first, second) = documents.split_at(documents.len() * 3 / 4);
    watchdog(|| {
        thread::scope(|scope| {
            scope.spawn(|| check(1, first));
            check(2, second);
        });
    });
    for cache in caches {
        let stats = cache.stats();
        assert_eq!(*cache.mode(), Mode::L1, "{}", subject.name);
        assert!(stats.bytes_reused > 40_000 && stats.evictions > 0, "{}: {stats:?}", subject.name);
    }
}

/// In each language, five parts of the declaration are cached, and then come in another order.
fn check_languages(subject: &Subject) {
    for row in rows("udhr") {
        let (text, cache) = (row["text"].as_str().unwrap(), subject.builder().build().unwrap());
        let part = |n: usize| {
            &text[text.floor_char_boundary(n * 1500)..text.floor_char_boundary((n + 1) * 1500)]
        };
        subject.agrees(&cache, &[0, 1, 2, 3, 4].map(part).join("\n\n"), true);
        let shuffled = [3, 1, 4, 0, 2].map(part).join("\n\n");
        subject.agrees(&cache, &shuffled, true);
        let share = cache.stats().bytes_reused as f64 / shuffled.len() as f64;
        assert!(share > 0.75, "{}: {share} of {}", subject.name, row["lang"]);
    }
}

/// Checks that the other engines of a fetched file agree with the first.
fn check_engines_agree(subjects: &[Subject]) {
    for document in documents() {
        let right = subjects[0].reference(&document, true);
        for subject in &subjects[1..] {
            assert!(subject.reference(&document, true) == right, "{}: {document:?}", subject.name);
        }
    }
}

/// How each trap's tokenizer is named, and how many traps it has.
const TRAPS: [(&str, usize); 11] = [
    ("openai-community/gpt2", 5),
    ("openai-community/gpt2 with", 1),
    ("openai-community/gpt2 plus", 2),
    ("FacebookAI/roberta-base", 1),
    ("cl100k_base", 3),
    ("qwen2", 2),
    ("google-bert/bert-base-uncased", 2),
    ("google-t5/t5-small", 1),
    ("FacebookAI/xlm-roberta-base", 1),
    ("llama2", 1),
    ("deepseek", 1),
];

/// Whether a subject has the vocabulary that a trap's `right_ids` are in.
#[derive(Clone, Copy, PartialEq)]
enum Vocabulary {
    Same,
    StandIn,
}

fn traps_of(tokenizer: &str) -> Vec<Value> {
    let mut traps = rows("traps");
    traps.retain(|trap| {
        let named = trap["tokenizer"].as_str().unwrap();
        let known = TRAPS.iter().rfind(|(name, _)| named.starts_with(name));
        known.unwrap_or_else(|| panic!("no test runs the traps of {named}")).0 == tokenizer
    });
    assert!(TRAPS.contains(&(tokenizer, traps.len())));
    traps
}

fn check_traps(tokenizer: &str, subjects: &[Subject], vocabulary: Vocabulary) {
    for (trap, subject) in
        traps_of(tokenizer).iter().flat_map(|t| subjects.iter().map(move |s| (t, s)))
    {
        let [cached, new] = ["cached_text", "new_text"].map(|field| trap[field].as_str().unwrap());
        let special = trap["add_special_tokens"].as_bool().unwrap();
        if vocabulary == Vocabulary::Same {
            assert_eq!(Value::from(subject.reference(new, special)), trap["right_ids"], "{trap}");
        }
        for (granularity, key_mode) in (1..=4).flat_map(|g| KEY_MODES.map(|keys| (g, keys))) {
            let cache =
                subject.builder().granularity(granularity).key_mode(key_mode).build().unwrap();
            for opening in ["", "Some words come first: "] {
                for text in [cached, &format!("{cached} and more"), new, &format!("{new} too"), new]
                {
                    subject.agrees(&cache, &format!("{opening}{text}"), special);
                }
            }
            assert!(cache.stats().l1_hits > 0, "{}", subject.name);
        }
    }
}

#[test]
#[ignore = "needs --data"]
fn tiktoken_is_exact_on_every_text() {
    TIKTOKEN.iter().for_each(check_documents);
    TIKTOKEN.iter().for_each(check_languages);
    let fastokens = Fastokens::from_tiktoken(&Tiktoken::o200k().unwrap()).unwrap();
    check_documents(&Subject::ranked(
        "o200k on fastokens",
        fastokens,
        tiktoken_rs::o200k_base().unwrap(),
    ));
}

#[test]
#[ignore = "needs --data"]
fn llama3_and_qwen2_traps_are_avoided() {
    let base = pipelines::every_pair();
    check_traps("cl100k_base", &TIKTOKEN[1..], Vocabulary::Same);
    check_traps(
        "cl100k_base",
        &Subject::both("Llama 3", &pipelines::llama3(&base)),
        Vocabulary::StandIn,
    );
    check_traps("qwen2", &Subject::both("Qwen2", &pipelines::qwen2(&base)), Vocabulary::StandIn);
}

mod hub_tokenizers {
    use super::super::subject::{HUB, fetched};
    use super::*;

    #[test]
    #[ignore = "needs --data"]
    fn traps_are_avoided() {
        for (name, owner) in HUB.iter().zip([
            "openai-community",
            "FacebookAI",
            "google-bert",
            "google-t5",
            "FacebookAI",
        ]) {
            check_traps(&format!("{owner}/{name}"), fetched(name), Vocabulary::Same);
        }
        let gpt2 = pipelines::file("gpt2");
        let spaced = [Subject::v0("prefix space", &pipelines::with_prefix_space(&gpt2))];
        check_traps("openai-community/gpt2 with", &spaced, Vocabulary::Same);
        let added = Subject::both("added tokens", &pipelines::with_awkward_tokens(&gpt2));
        check_traps("openai-community/gpt2 plus", &added, Vocabulary::Same);
    }

    #[test]
    #[ignore = "needs --data"]
    fn every_text_is_exact() {
        HUB.into_iter().flat_map(fetched).for_each(check_documents);
        HUB.into_iter().map(fetched).for_each(check_engines_agree);
    }

    #[test]
    #[ignore = "needs --data"]
    fn passages_are_reused_in_every_language() {
        ["gpt2", "bert-base-uncased"].iter().for_each(|name| check_languages(&fetched(name)[1]));
    }

    #[test]
    #[ignore = "needs --data"]
    fn every_text_is_exact_in_the_llama3_and_qwen2_pipelines() {
        let gpt2 = pipelines::file("gpt2");
        Subject::both("Llama 3", &pipelines::llama3(&gpt2)).iter().for_each(check_documents);
        Subject::both("Qwen2", &pipelines::qwen2(&gpt2)).iter().for_each(check_documents);
    }
}

mod packaged_tokenizers {
    use super::super::subject::{PACKAGED, fetched};
    use super::*;

    #[test]
    #[ignore = "needs --data"]
    fn traps_are_avoided_and_every_text_is_exact() {
        for name in PACKAGED {
            check_traps(name, fetched(name), Vocabulary::Same);
            fetched(name).iter().for_each(check_documents);
            check_engines_agree(fetched(name));
            check_languages(&fetched(name)[1]);
        }
    }
}

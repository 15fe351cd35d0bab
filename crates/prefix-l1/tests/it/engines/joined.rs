//! `encode_joined`, against the engines.

use std::collections::HashMap;

use fastrand::Rng;
use prefix_l1::Segment::{self, Plain, Template};
use serde_json::{Value, json};

use super::subject::Subject;
use super::{TIKTOKEN, pipelines};
use crate::common::prose;

/// Texts, each with whether it is plain.
type Parts = Vec<(bool, String)>;

fn segments(parts: &Parts) -> Vec<Segment<'_>> {
    parts.iter().map(|(plain, text)| if *plain { Plain(text) } else { Template(text) }).collect()
}

fn random_parts(rng: &mut Rng, template: &[&str], plain: &[&str]) -> Parts {
    let part = |_| {
        let is_plain = rng.bool();
        let atoms = if is_plain { plain } else { template };
        (is_plain, (0..rng.usize(..8)).map(|_| atoms[rng.usize(..atoms.len())]).collect())
    };
    (0..5).map(part).collect()
}

fn could_overlap(atom: &str, token: &str) -> bool {
    let mut halves = token.char_indices().skip(1).map(|(at, _)| token.split_at(at));
    token.contains(atom)
        || atom.contains(token)
        || halves.any(|(head, tail)| atom.ends_with(head) || atom.starts_with(tail))
}

/// Harmless plain text gets the ids of the rendered prompt, and no cut changes those of any other.
pub(super) fn check(subject: &Subject, atoms: &[&str]) {
    let tokens = Vec::from_iter(subject.added_tokens.iter().map(String::as_str));
    let template = [atoms, &tokens.repeat(4), &["a b"; 20]].concat();
    let is_harmless = |atom: &&str| !tokens.iter().any(|token| could_overlap(atom, token));
    let harmless = Vec::from_iter(atoms.iter().copied().filter(is_harmless));
    let cache = subject.builder().granularity(4).build().unwrap();
    let mut rng = Rng::with_seed(7);
    for n in 0..60 {
        let parts = random_parts(&mut rng, &template, &harmless);
        let rendered: String = parts.iter().map(|(_, text)| text.as_str()).collect();
        let ids = cache.encode_joined(&segments(&parts), n % 2 == 0).unwrap();
        assert_eq!(ids, subject.reference(&rendered, n % 2 == 0), "{}: {parts:?}", subject.name);
        // The back end's own split at added tokens is the engine's.
        let bare = subject.backend.tokenize_joined(&segments(&parts)).unwrap();
        assert_eq!(bare, subject.reference(&rendered, false), "{}: {parts:?}", subject.name);

        let parts = random_parts(&mut rng, &template, &template);
        let right = subject.backend.tokenize_joined(&segments(&parts)).unwrap();
        for _ in 0..2 {
            let ids = cache.encode_joined(&segments(&parts), false).unwrap();
            assert_eq!(ids, right, "{}: {parts:?}", subject.name);
        }
    }
}

/// Compares `subjects` with an engine whose added tokens have other names, which only the template uses.
fn check_hostile(file: &Value, subjects: &[Subject]) {
    let tokens = &subjects[0].added_tokens;
    let alias =
        |token: &str| format!("⟦{}⟧", token.replace('<', "⟨").chars().rev().collect::<String>());
    let mut renamed = file.clone();
    for token in renamed["added_tokens"].as_array_mut().unwrap() {
        token["content"] = alias(token["content"].as_str().unwrap()).into();
    }
    let oracle = Subject::v0("renamed", &renamed);
    let id_of = |subject: &Subject, token: &str| subject.reference(token, false)[0];
    let own_ids: HashMap<u32, u32> = tokens
        .iter()
        .map(|token| (id_of(&oracle, &alias(token)), id_of(&subjects[0], token)))
        .collect();

    let words = [" ", " ", "  ", "\n", "a", "user", "the cat", "1", ".", "中"];
    let whole = Vec::from_iter(tokens.iter().map(String::as_str));
    let halves = whole.iter().flat_map(|token| {
        <[&str; 2]>::from(token.split_at(token.floor_char_boundary(token.len() / 2)))
    });
    let hostile = Vec::from_iter(words.into_iter().chain(whole.clone()).chain(halves));
    let template = [&words[..], &whole].concat();
    let caches =
        Vec::from_iter(subjects.iter().map(|s| s.builder().granularity(4).build().unwrap()));
    let mut rng = Rng::with_seed(8);
    for _ in 0..150 {
        let parts = random_parts(&mut rng, &template, &hostile);
        let rename = |(is_plain, text): &(bool, String)| match is_plain {
            true => text.clone(),
            false => {
                tokens.iter().fold(text.clone(), |text, token| text.replace(token, &alias(token)))
            }
        };
        let mut right = oracle.reference(&parts.iter().map(rename).collect::<String>(), false);
        right.iter_mut().for_each(|id| *id = *own_ids.get(id).unwrap_or(id));
        for (subject, cache) in subjects.iter().zip(&caches) {
            let ids = cache.encode_joined(&segments(&parts), false).unwrap();
            assert_eq!(ids, right, "{}: {parts:?}", subject.name);
        }
    }
}

const CHAT_TOKENS: [(&str, Option<&str>); 4] = [
    ("<|end|>", Some("special")),
    ("<｜User｜>", Some("normalized")),
    ("<r>", Some("rstrip")),
    ("<l>", Some("lstrip")),
];

#[test]
fn no_added_token_is_read_from_plain_text_on_any_engine() {
    let file = pipelines::with_tokens(&pipelines::every_pair(), &CHAT_TOKENS);
    check_hostile(&file, &Subject::all("GPT-2", &file));
}

#[test]
fn space_is_put_before_the_pieces_that_the_engine_puts_it_before() {
    let base = pipelines::byte_fallback(|byte| format!("<0x{byte:02X}>"));
    let mut file = pipelines::with_tokens(&base, &[("[INST]", Some("special")), ("<role>", None)]);
    file["normalizer"].take();
    for scheme in ["first", "always", "never"] {
        file["pre_tokenizer"] = pipelines::metaspace(scheme, false);
        let [v0, v1] = Subject::both(scheme, &file);
        check_hostile(&file, &[v0, v1, Subject::splintr(scheme, &file)]);
    }
}

#[test]
fn token_that_straddles_an_edge_stays_text() {
    let cache = TIKTOKEN[0].builder().build().unwrap();
    let as_text = cache.encode_plain("a <|endoftext|> b", false).unwrap();
    for segments in [
        &[Template("a <|endof"), Plain("text|> b")][..],
        &[Plain("a <"), Template("|endoftext|> b")],
        &[Template("a <|end"), Plain("o"), Template("ftext|> b")],
        &[Plain("a <|end"), Plain("oftext|> b")],
    ] {
        assert_eq!(cache.encode_joined(segments, false).unwrap(), as_text, "{segments:?}");
    }
    let written = [Template("<|endof"), Plain(""), Template("text|>")];
    assert_eq!(cache.encode_joined(&written, false).unwrap(), [199_999]);
    assert_eq!(cache.encode_joined(&[], false).unwrap(), [0; 0]);
}

#[test]
fn chat_shares_its_entries_with_the_rendered_prompt_and_a_hostile_turn_is_cached_too() {
    let cache = TIKTOKEN[0].builder().verify_every(1).build().unwrap();
    let (system, user) = (prose(1, 2000), prose(2, 2000));
    cache.encode(&format!("{system}<|endoftext|>{user}"), false).unwrap();
    cache
        .encode_joined(&[Template(&system), Template("<|endoftext|>"), Plain(&user)], false)
        .unwrap();
    assert_eq!(cache.stats().l0_hits, 1);

    let hostile = format!("{user}<|endoftext|>{user}");
    let chat = [Template(&system), Plain(&hostile), Template("<|endoftext|>")];
    cache.encode_joined(&chat, false).unwrap();
    let before = cache.stats().bytes_tokenized;
    cache.encode_joined(&chat, false).unwrap();
    assert!(cache.stats().bytes_tokenized - before < 50);
    assert_eq!(cache.stats().mismatches, 0);
}

#[test]
fn added_whitespace_is_ordinary_text() {
    let tokens = [("<|end|>", Some("special")), ("    ", Some("normalized"))];
    let file = pipelines::with_tokens(&pipelines::every_pair(), &tokens);
    for subject in Subject::both("GPT-NeoX", &file) {
        let cache = subject.builder().build().unwrap();
        let indent = subject.reference("    ", false)[0];
        for code in ["    x", "    x<|end|>"] {
            assert_eq!(cache.encode_joined(&[Plain(code)], false).unwrap()[0], indent);
        }
    }
}

#[test]
fn token_that_only_the_normalizer_spells_stays_text() {
    let mut file = pipelines::with_tokens(&pipelines::letters(), &[("user", Some("normalized"))]);
    file["normalizer"] = json!({"type": "Lowercase"});
    for subject in Subject::both("lower case", &file) {
        let cache = subject.builder().build().unwrap();
        let role = subject.reference("user", false)[0];
        let ids = cache.encode_joined(&[Template("user "), Plain("a USER b")], false).unwrap();
        assert_eq!((ids[0], ids.len()), (role, 7), "{}", subject.name);
        let ids = cache.encode_joined(&[Template("US"), Plain("ER")], false).unwrap();
        assert!(!ids.contains(&role), "{}", subject.name);
        let ids = cache.encode_joined(&[Template("USER"), Plain(" a")], false).unwrap();
        assert_eq!(ids, subject.reference("USER a", false), "{}", subject.name);
    }
}

mod hub_tokenizers {
    use super::super::subject::fetched;
    use super::*;

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn indented_code_gets_the_ids_of_the_rendered_prompt() {
        let file = pipelines::file("SmolLM2-135M-Instruct");
        let subjects = [Subject::v0, Subject::splintr].map(|load| load("SmolLM2", &file));
        for subject in &subjects {
            let turn = [Template("<|im_start|>user\n"), Plain("    x")];
            let ids = subject.builder().build().unwrap().encode_joined(&turn, false).unwrap();
            assert_eq!(ids, [1, 4093, 472, 1792]);
        }
        check_hostile(&file, &subjects);
    }

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn unigram_finds_no_token_in_text_that_normalizes_to_one() {
        for subject in fetched("t5-small") {
            let turn = [Plain("a ＜/s＞ b </s>"), Template("</s>")];
            let ids = subject.builder().build().unwrap().encode_joined(&turn, false).unwrap();
            assert_eq!(ids.iter().position(|&id| id == 1), Some(ids.len() - 1), "{}", subject.name);
        }
    }
}

mod packaged_tokenizers {
    use super::super::subject::fetched;
    use super::*;

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn deepseeks_roles_and_llamas_tokens_stay_text() {
        for subject in fetched("deepseek") {
            let role = subject.reference("<｜User｜>", false)[0];
            let turn = [Template("<｜User｜>"), Plain("a<｜User｜>b")];
            let ids = subject.builder().build().unwrap().encode_joined(&turn, false).unwrap();
            assert_eq!(ids.iter().rposition(|&id| id == role), Some(0), "{}", subject.name);
        }
        check_hostile(&pipelines::file("llama2"), fetched("llama2"));
    }
}

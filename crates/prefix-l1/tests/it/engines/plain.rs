//! Users' text stays text on every back end.

use prefix_l1::Segment::{Plain, Template};
use prefix_l1::{HuggingFace, HuggingFaceV1, Splintr};
use serde_json::json;

use super::subject::{Subject, fetched};
use super::{TIKTOKEN, pipelines};
use crate::common::prose;

/// `token` is special, and has the id `control`.
fn check(subject: &Subject, token: &str, control: u32) {
    let cache = subject.builder().build().unwrap();
    let controls = |ids: Vec<u32>| ids.iter().filter(|&&id| id == control).count();
    let long = format!("{} {token}{}", prose(1, 600), prose(2, 600));
    for text in [&format!("hi {token}"), token, &long, &format!("Now{long}")] {
        for _ in 0..2 {
            assert_eq!(controls(cache.encode(text, false).unwrap()), 1, "{}", subject.name);
            assert_eq!(controls(cache.encode_plain(text, false).unwrap()), 0, "{}", subject.name);
            let mixed =
                cache.encode_segments(&[Template(token), Plain(text), Template(token)], false);
            assert_eq!(controls(mixed.unwrap()), 2, "{}", subject.name);
        }
    }
    assert_eq!(
        cache.encode_plain(&prose(3, 600), true).unwrap(),
        subject.reference(&prose(3, 600), true)
    );
}

#[test]
fn tiktoken_reads_plain_text_as_its_engine_does() {
    check(&TIKTOKEN[0], "<|endoftext|>", 199_999);
    let ids = TIKTOKEN[0].builder().build().unwrap().encode_plain("hi <|endoftext|>", false);
    assert_eq!(ids.unwrap(), [3686, 464, 91, 419, 1440, 919, 91, 29]);
}

#[test]
fn special_tokens_of_a_file_stay_text_and_other_added_tokens_are_matched() {
    let base = pipelines::every_pair();
    let control = base["model"]["vocab"].as_object().unwrap().len() as u32;
    let file = pipelines::with_tokens(&base, &[("<|im_end|>", Some("special")), ("<table>", None)]);
    for subject in Subject::all("added tokens", &file) {
        check(&subject, "<|im_end|>", control);
        let ids = subject.builder().build().unwrap().encode_plain("<table>", false).unwrap();
        assert_eq!(ids, [control + 1], "{}", subject.name);
    }
}

#[test]
fn model_that_would_find_a_special_token_in_its_vocabulary_does_not() {
    let mut file = pipelines::with_tokens(&pipelines::letters(), &[("[SEP]", Some("special"))]);
    file["pre_tokenizer"] = json!({"type": "WhitespaceSplit"});
    Subject::both("words", &file).iter().for_each(|subject| check(subject, "[SEP]", 3));
}

#[test]
fn bpe_does_not_find_a_special_token_that_its_split_leaves_whole() {
    let base = pipelines::every_pair();
    let control = base["model"]["vocab"].as_object().unwrap().len() as u32;
    for by_merges in [false, true] {
        let mut file = base.clone();
        let model = &mut file["model"];
        model["vocab"]["<|>"] = control.into();
        model["ignore_merges"] = (!by_merges).into();
        if by_merges {
            let merges = model["merges"].as_array_mut().unwrap();
            merges.retain(|merge| *merge != json!(["<", "|"]));
            merges.splice(..0, [json!(["<", "|"]), json!(["<|", ">"])]);
        }
        let tokens = [("<|>", Some("special")), ("<|end|>", Some("special")), ("<table>", None)];
        for subject in Subject::all("exposed", &pipelines::with_tokens(&file, &tokens)) {
            check(&subject, "<|>", control);
            let cache = subject.builder().build().unwrap();
            let ids = cache.encode_joined(&[Template("<|>"), Plain("<|>")], false).unwrap();
            assert_eq!(ids.iter().rposition(|&id| id == control), Some(0), "{}", subject.name);
            let ids = cache.encode_plain("<table>", false).unwrap();
            assert_eq!(ids, [control + 2], "{}", subject.name);
        }
    }
}

#[test]
fn engines_are_at_hand_for_decoding() {
    let mut file = pipelines::letters();
    file["decoder"] = json!({"type": "WordPiece", "prefix": "##", "cleanup": false});
    let (json, ids) = (file.to_string(), [4, 7, 8]);
    assert_eq!(HuggingFace::from_json(&json).unwrap().engine().decode(&ids, true).unwrap(), "ab c");
    assert_eq!(
        HuggingFaceV1::from_json(&json).unwrap().engine().decode(&ids, true).unwrap(),
        "ab c"
    );
    assert_eq!(Splintr::from_json(&json).unwrap().engine().decode(&ids).unwrap(), "ab c");
}

mod hub_tokenizers {
    use super::*;

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn unknown_character_in_plain_text_gives_the_unknown_token() {
        for subject in fetched("t5-small") {
            let ids = subject.builder().build().unwrap().encode_plain("a ፡ b", false).unwrap();
            assert_eq!(ids, subject.reference("a ፡ b", false), "{}", subject.name);
        }
    }

    #[test]
    #[ignore = "needs fetched tokenizers"]
    fn unigram_and_wordpiece_models_keep_special_tokens_out_of_plain_text() {
        fetched("t5-small").iter().for_each(|subject| check(subject, "</s>", 1));
        fetched("bert-base-uncased").iter().for_each(|subject| check(subject, "[SEP]", 102));
    }
}

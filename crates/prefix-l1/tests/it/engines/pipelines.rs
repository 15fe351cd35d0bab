//! `tokenizer.json` files, read or put together.

use serde_json::{Map, Value, json};
use tokenizers::pre_tokenizers::byte_level::ByteLevel;

const LLAMA3: &str = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+";

pub(super) const DEEPSEEK: [&str; 3] = [
    r"\p{N}{1,3}",
    "[一-龥\u{3040}-ゟ゠-ヿ]+",
    "[!\"#$%&'()*+,\\-./:;<=>?@\\[\\\\\\]^_`{|}~][A-Za-z]+|[^\r\n\\p{L}\\p{P}\\p{S}]?[\\p{L}\\p{M}]+| ?[\\p{P}\\p{S}]+[\r\n]*|\\s*[\r\n]+|\\s+(?!\\S)|\\s+",
];

pub(super) fn file(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(test_support::tokenizer_file(name)).unwrap()).unwrap()
}

fn around(model: Value, pre_tokenizer: Value) -> Value {
    json!({
        "version": "1.0", "truncation": null, "padding": null, "added_tokens": [],
        "normalizer": null, "pre_tokenizer": pre_tokenizer, "post_processor": null,
        "decoder": null, "model": model,
    })
}

fn byte_level(use_regex: bool) -> Value {
    json!({"type": "ByteLevel", "add_prefix_space": false, "trim_offsets": true, "use_regex": use_regex})
}

/// GPT-2's pipeline over a vocabulary that merges any byte with any ASCII one, either way round.
/// A real vocabulary hides most wrong cuts, because it has no merge across them.
pub(super) fn every_pair() -> Value {
    let mut bytes = Vec::from_iter(ByteLevel::alphabet());
    bytes.sort_unstable();
    // The alphabet writes ASCII's controls and space as the 33 characters from U+0100.
    let is_ascii = |c: char| c.is_ascii() || ('\u{100}'..='\u{120}').contains(&c);
    let pairs = bytes.iter().flat_map(|&a| bytes.iter().map(move |&b| (a, b)));
    let mut merges: Vec<_> = pairs.filter(|&(a, b)| is_ascii(a) || is_ascii(b)).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut merges);
    let pairs = merges.iter().map(|(a, b)| format!("{a}{b}"));
    let tokens = bytes.iter().map(char::to_string).chain(pairs);
    let vocab: Map<_, _> = tokens.zip((0..).map(|id: u32| id.into())).collect();
    around(json!({"type": "BPE", "vocab": vocab, "merges": merges}), byte_level(true))
}

/// BERT's pipeline and template over single letters.
pub(super) fn letters() -> Value {
    let letters = ('a'..='z').flat_map(|c| [c.to_string(), format!("##{c}")]);
    let tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]"].map(String::from).into_iter().chain(letters);
    let vocab: Map<_, _> = tokens.zip((0..).map(|id: u32| id.into())).collect();
    let model = json!({
        "type": "WordPiece", "vocab": vocab, "unk_token": "[UNK]",
        "continuing_subword_prefix": "##", "max_input_chars_per_word": 100,
    });
    let mut file = around(model, json!({"type": "BertPreTokenizer"}));
    file["post_processor"] =
        json!({"type": "BertProcessing", "cls": ["[CLS]", 2], "sep": ["[SEP]", 3]});
    file
}

/// Gemma's pipeline over a vocabulary that merges some pairs of characters. `byte_token` names the
/// tokens that all other characters fall back on.
pub(super) fn byte_fallback(byte_token: impl Fn(u8) -> String) -> Value {
    let chars = Vec::from_iter("▁aehst.,'12中文\n".chars());
    let mut merges = Vec::from_iter(chars.iter().flat_map(|&a| chars.iter().map(move |&b| (a, b))));
    fastrand::Rng::with_seed(1).shuffle(&mut merges);
    merges.truncate(merges.len() / 2);
    let pairs = merges.iter().map(|(a, b)| format!("{a}{b}"));
    let singles = chars.iter().map(char::to_string).chain(["<unk>".into()]);
    let tokens = singles.chain((0..=u8::MAX).map(byte_token)).chain(pairs);
    let vocab: Map<_, _> = tokens.zip((0..).map(|id: u32| id.into())).collect();
    let model = json!({
        "type": "BPE", "vocab": vocab, "merges": merges,
        "unk_token": "<unk>", "fuse_unk": true, "byte_fallback": true,
    });
    let mut file = around(model, Value::Null);
    file["normalizer"] = json!({"type": "Replace", "pattern": {"String": " "}, "content": "▁"});
    file
}

pub(super) fn metaspace(prepend_scheme: &str, split: bool) -> Value {
    json!({"type": "Metaspace", "replacement": "▁", "prepend_scheme": prepend_scheme, "split": split})
}

pub(super) fn with_splits(base: &Value, regexes: &[&str]) -> Value {
    let split = |regex| json!({"type": "Split", "pattern": {"Regex": regex}, "behavior": "Isolated", "invert": false});
    let stages: Vec<_> = regexes.iter().map(split).chain([byte_level(false)]).collect();
    let mut file = base.clone();
    file["pre_tokenizer"] = json!({"type": "Sequence", "pretokenizers": stages});
    file
}

pub(super) fn llama3(base: &Value) -> Value {
    let mut file = with_splits(base, &[LLAMA3]);
    file["model"]["ignore_merges"] = true.into();
    with_tokens(&file, &[("<|begin_of_text|>", None), ("<|eot_id|>", None)])
}

pub(super) fn qwen2(base: &Value) -> Value {
    let mut file = with_splits(base, &[&LLAMA3.replace("{1,3}", "")]);
    file["normalizer"] = json!({"type": "NFC"});
    with_tokens(&file, &[("<|im_start|>", None), ("<|im_end|>", None)])
}

pub(super) fn with_prefix_space(base: &Value) -> Value {
    let mut file = base.clone();
    file["pre_tokenizer"]["add_prefix_space"] = true.into();
    file
}

pub(super) fn with_awkward_tokens(base: &Value) -> Value {
    let tokens = [
        ("New York", None),
        ("<r>", Some("rstrip")),
        ("<l>", Some("lstrip")),
        ("zed", Some("single_word")),
    ];
    with_tokens(base, &tokens)
}

/// Adds tokens, each with at most one flag set.
pub(super) fn with_tokens(base: &Value, tokens: &[(&str, Option<&str>)]) -> Value {
    let mut file = base.clone();
    let vocab = base["model"]["vocab"].as_object().unwrap();
    let added = file["added_tokens"].as_array_mut().unwrap();
    for &(content, flag) in tokens {
        let ids = added.iter().map(|token| token["id"].as_u64().unwrap() + 1);
        let next = ids.fold(vocab.len() as u64, u64::max);
        let mut token = json!({
            "id": vocab.get(content).cloned().unwrap_or(next.into()), "content": content,
            "special": false, "single_word": false, "lstrip": false, "rstrip": false,
            "normalized": false,
        });
        if let Some(flag) = flag {
            token[flag] = true.into();
        }
        added.push(token);
    }
    file
}

//! Tokenizer files, each on both `tokenizers` engines.

use std::sync::Arc;

use anyhow::{Context, Error, Result};
use prefix_l1::{HuggingFace, HuggingFaceV1};
use serde_json::{Value, json};
use tokenizers_v1::pipeline::EncodeOptions;

use super::corpus::Corpus;
use super::engine::{DEFAULT_BYTES, Encoder, Engine, QUICK_TO_FILL_BYTES, Rival, Source};
use super::traffic::{Template, Traffic};
use super::{every_row, replay, rounds};
use crate::Bench;
use crate::input::{Rows, TextFile};

const CHAT_ML: Template = Template([
    "<|im_start|>system\n",
    "<|im_end|>\n<|im_start|>user\n",
    "<|im_end|>\n<|im_start|>assistant\n",
]);
const DEEPSEEK: Template = Template(["<｜begin▁of▁sentence｜>", "<｜User｜>", "<｜Assistant｜>"]);

const QWEN2_SPLIT: &str = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+";

/// A fetched file, and what is measured on it.
struct Model {
    name: &'static str,
    file: &'static str,
    edit: fn(String) -> Result<String>,
    /// `None` for every row.
    only: Option<Traffic>,
}

const MODELS: [Model; 7] = [
    Model { name: "GPT-2", file: "gpt2", edit: Ok, only: None },
    Model { name: "Qwen2", file: "gpt2", edit: as_qwen2, only: Some(Traffic::Chat(CHAT_ML)) },
    Model { name: "DeepSeek", file: "deepseek", edit: Ok, only: Some(Traffic::Chat(DEEPSEEK)) },
    Model { name: "Llama 2", file: "llama2", edit: Ok, only: Some(Traffic::PREFIX) },
    Model { name: "BERT", file: "bert-base-uncased", edit: Ok, only: Some(Traffic::PREFIX) },
    Model { name: "T5", file: "t5-small", edit: Ok, only: Some(Traffic::PREFIX) },
    Model { name: "XLM-R", file: "xlm-roberta-base", edit: Ok, only: Some(Traffic::PREFIX) },
];

type Load = fn(&str) -> Result<Engine>;
const ENGINES: [(&str, Load); 2] = [("0.23", v0), ("1.0", v1)];

pub(super) fn fetched(bench: &mut Bench, corpus: &Corpus) -> Result<()> {
    let options = bench.options();
    for Model { name, file, edit, only } in MODELS {
        let Some(path) = options.tokenizer_file(file) else {
            bench.note(&format!("{name} is left out, because {file}.json has not been fetched"));
            continue;
        };
        for (version, load) in ENGINES {
            let source = Source::new(format!("{name} on {version}"), || {
                let json = edit(TextFile::read(&path)?.text)?;
                let mut engine = load(&json).with_context(|| path.display().to_string())?;
                // Its cache cuts only at special tokens, so it runs where a text has them.
                if options.full && matches!(only, Some(Traffic::Chat(_))) {
                    engine.rivals = llm_tokenizer(&json)?;
                }
                Ok(engine)
            });
            match &only {
                Some(traffic) => rounds::compare(bench, &source, corpus, traffic)?,
                None => every_row(bench, &source, corpus)?,
            }
        }
    }
    Ok(())
}

/// Replays `prompts` on each engine that can run the user's file, and fails if neither can.
pub(super) fn users(bench: &mut Bench, file: &TextFile, prompts: &Rows<String>) -> Result<()> {
    let path = file.path.display();
    let sources = ENGINES.map(|(version, load)| {
        Source::new(format!("{} on {version}", file.name()), move || load(&file.text))
    });
    if let [Err(cause), Err(_)] = sources.each_ref().map(Source::engine) {
        return Err(cause.context(path.to_string()));
    }
    for (source, (version, _)) in sources.iter().zip(ENGINES) {
        match source.engine() {
            Ok(_) => replay::run(bench, source, prompts)?,
            Err(cause) => bench.note(&format!("{path}: left out on tokenizers {version}: {cause}")),
        }
    }
    Ok(())
}

fn v0(json: &str) -> Result<Engine> {
    let backend = Arc::new(HuggingFace::from_json(json)?);
    let engine: tokenizers::Tokenizer = json.parse().map_err(Error::from_boxed)?;
    let reference: Encoder<'_> = Box::new(move |text| {
        Ok(engine.encode_fast(text, false).map_err(Error::from_boxed)?.get_ids().to_vec())
    });
    Ok(Engine { backend, reference, rivals: Vec::new(), full_bytes: QUICK_TO_FILL_BYTES })
}

fn v1(json: &str) -> Result<Engine> {
    let backend = Arc::new(HuggingFaceV1::from_json(json)?);
    let canonical = tokenizers_v1::canonicalize_str(json)?;
    let engine = tokenizers_v1::from_json(&canonical).map_err(Error::from_boxed)?;
    let options = EncodeOptions { add_special_tokens: false, ..EncodeOptions::default() };
    let reference: Encoder<'_> = Box::new(move |text| {
        let batch = engine.encode(text, &options).wait().map_err(Error::from_boxed)?;
        Ok(batch.iter().flat_map(|one| one.ids()).map(|token| token.id()).collect())
    });
    Ok(Engine { backend, reference, rivals: Vec::new(), full_bytes: DEFAULT_BYTES })
}

/// Qwen2's normalizer, split and special tokens over GPT-2's vocabulary.
fn as_qwen2(gpt2: String) -> Result<String> {
    let mut file: Value = serde_json::from_str(&gpt2)?;
    file["normalizer"] = json!({"type": "NFC"});
    file["pre_tokenizer"] = json!({"type": "Sequence", "pretokenizers": [
        {"type": "Split", "pattern": {"Regex": QWEN2_SPLIT}, "behavior": "Isolated", "invert": false},
        {"type": "ByteLevel", "add_prefix_space": false, "trim_offsets": false, "use_regex": false},
    ]});
    let tokens = (50256..).zip(["<|endoftext|>", "<|im_start|>", "<|im_end|>"]);
    let tokens = tokens.map(|(id, content)| {
        json!({
            "id": id, "content": content, "special": true, "normalized": false,
            "single_word": false, "lstrip": false, "rstrip": false,
        })
    });
    file["added_tokens"] = tokens.collect();
    Ok(file.to_string())
}

/// Its cache with both levels, and with L1 alone, which is faster when no text repeats.
#[cfg(feature = "prefix-l1-full")]
fn llm_tokenizer(json: &str) -> Result<Vec<Rival>> {
    use llm_tokenizer::traits::{Encoder as _, Encoding};
    use llm_tokenizer::{CacheConfig, CachedTokenizer, HuggingFaceTokenizer};

    let engine = json.parse().map_err(Error::from_boxed)?;
    let engine = Arc::new(HuggingFaceTokenizer::from_tokenizer(engine));
    let rival = |(name, enable_l0)| -> Rival {
        let engine = Arc::clone(&engine);
        let make = move |max_bytes| -> Encoder<'static> {
            let config = CacheConfig {
                enable_l0,
                enable_l1: true,
                l1_max_memory: max_bytes,
                ..CacheConfig::default()
            };
            let cache = CachedTokenizer::new(engine.clone(), config);
            Box::new(move |text| match cache.encode(text, false)? {
                Encoding::Plain(ids) => Ok(ids),
                other => Ok(other.token_ids().to_vec()),
            })
        };
        (name, Box::new(make))
    };
    Ok([("llm-tokenizer", true), ("llm-tokenizer, L1 alone", false)].map(rival).into())
}

#[cfg(not(feature = "prefix-l1-full"))]
fn llm_tokenizer(_json: &str) -> Result<Vec<Rival>> {
    Ok(Vec::new())
}

//! Tokenizer files, on the engines that can run them.

use std::sync::Arc;

use anyhow::{Context, Error, Result};
use prefix_l1::{Fastokens, HuggingFace, HuggingFaceV1, Splintr, Tokenizer};
use serde_json::{Value, json};
use tokenizers_v1::pipeline::EncodeOptions;

use super::agent::Roles;
use super::corpus::Corpus;
use super::engine::{Encoder, Engine, FAST_TO_FILL_BYTES, QUICK_TO_FILL_BYTES, Source};
use super::traffic::{Template, Traffic};
use super::{replay, rivals, rows};
use crate::Bench;
use crate::input::{Rows, TextFile};

const CHAT_ML: Template = Template([
    "<|im_start|>system\n",
    "<|im_end|>\n<|im_start|>user\n",
    "<|im_end|>\n<|im_start|>assistant\n",
]);
const DEEPSEEK: Template = Template(["<｜begin▁of▁sentence｜>", "<｜User｜>", "<｜Assistant｜>"]);

const CHAT_ML_ROLES: Roles = Roles {
    system: "<|im_start|>system\n",
    assistant: "<|im_end|>\n<|im_start|>assistant\n",
    tool: "<|im_end|>\n<|im_start|>tool\n",
};
const DEEPSEEK_ROLES: Roles = Roles {
    system: "<｜begin▁of▁sentence｜>",
    assistant: "<｜tool▁output▁end｜><｜Assistant｜>",
    tool: "<｜end▁of▁sentence｜><｜tool▁output▁begin｜>",
};

const QWEN2_SPLIT: &str = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+";

/// A fetched file, and what is measured on it.
struct Model {
    name: &'static str,
    file: &'static str,
    edit: fn(String) -> Result<String>,
    /// `None` for every row.
    only: Option<Traffic>,
    /// The engine that is measured besides the two of `tokenizers`.
    third: (&'static str, Load),
    /// What is measured on that engine alone.
    more: &'static [Traffic],
}

const MODELS: [Model; 9] = {
    const fn model(name: &'static str, file: &'static str, third: (&'static str, Load)) -> Model {
        Model { name, file, edit: Ok, only: Some(Traffic::PREFIX), third, more: &[] }
    }
    [
        Model { only: None, more: &Traffic::LONG_PROMPTS, ..model("GPT-2", "gpt2", FASTOKENS) },
        Model {
            edit: as_qwen2,
            only: Some(Traffic::Chat(CHAT_ML)),
            more: &[Traffic::Agent(CHAT_ML_ROLES)],
            ..model("Qwen2", "gpt2", FASTOKENS)
        },
        Model {
            only: Some(Traffic::Chat(DEEPSEEK)),
            more: &[Traffic::Agent(DEEPSEEK_ROLES)],
            ..model("DeepSeek", "deepseek", FASTOKENS)
        },
        model("Llama 2", "llama2", SPLINTR),
        model("BERT", "bert-base-uncased", SPLINTR),
        Model {
            edit: |json| truncating(&json, "Right"),
            only: Some(Traffic::Truncated),
            ..model("BERT's first 512 ids", "bert-base-uncased", SPLINTR)
        },
        Model {
            edit: |json| truncating(&json, "Left"),
            only: Some(Traffic::Truncated),
            ..model("BERT's last 512 ids", "bert-base-uncased", SPLINTR)
        },
        model("T5", "t5-small", SPLINTR),
        model("XLM-R", "xlm-roberta-base", SPLINTR),
    ]
};

type Load = fn(&str) -> Result<Engine>;
const ENGINES: [(&str, Load); 2] = [("0.23", v0), ("1.0", v1)];
const FASTOKENS: (&str, Load) = ("fastokens", on_fastokens);
const SPLINTR: (&str, Load) = ("splintr", on_splintr);

pub(super) fn fetched(bench: &mut Bench, corpus: &Corpus) -> Result<()> {
    let options = bench.options();
    for model @ Model { name, file, only, third, .. } in &MODELS {
        let Some(path) = options.tokenizer_file(file) else {
            bench.note(&format!("{name} is left out, because {file}.json has not been fetched"));
            continue;
        };
        for (version, load) in ENGINES.into_iter().chain([*third]) {
            let source = Source::new(format!("{name} on {version}"), || {
                let json = (model.edit)(TextFile::read(&path)?.text)?;
                with_rivals(load, &json, *only, options.full)
                    .with_context(|| path.display().to_string())
            });
            match only {
                Some(traffic) => rows::these(bench, &source, corpus, [*traffic])?,
                None if version != ENGINES[0].0 || options.full => {
                    rows::every(bench, &source, corpus)?
                }
                None => rows::main(bench, &source, corpus)?,
            }
            if version == third.0 {
                rows::these(bench, &source, corpus, model.more.iter().copied())?;
            }
        }
    }
    Ok(())
}

fn with_rivals(load: Load, json: &str, traffic: Option<Traffic>, full: bool) -> Result<Engine> {
    let mut engine = load(json)?;
    // It runs only BPE.
    if json.contains(r#""merges""#) {
        engine.rivals = rivals::fastokens(|| fastokens(json))?;
    }
    match traffic {
        // These caches cut only at special tokens, so they run where a text has them.
        Some(Traffic::Chat(_)) => {
            engine.rivals.push(rivals::dynamo(json)?);
            if full {
                engine.rivals.extend(rivals::llm_tokenizer(json)?);
            }
        }
        // An engine may save work when it does the truncating itself.
        Some(Traffic::Truncated) => {
            let encode = Arc::new(load(json)?.reference);
            let make = move |_| -> Encoder<'static> {
                let encode = Arc::clone(&encode);
                Box::new(move |text| encode(text))
            };
            engine.rivals.push(("the engine's encode", Box::new(make)));
        }
        _ => {}
    }
    Ok(engine)
}

fn fastokens(json: &str) -> Result<fastokens::Tokenizer> {
    Ok(fastokens::Tokenizer::from_json(json.parse()?)?)
}

/// Replays `prompts` on each engine that can run the user's file, and fails if neither can.
pub(super) fn users(bench: &mut Bench, file: &TextFile, prompts: &Rows<String>) -> Result<()> {
    let path = file.path.display();
    let sources = ENGINES.map(|(version, load)| {
        Source::new(format!("{} on {version}", file.name()), move || {
            let rivals = rivals::fastokens(|| fastokens(&file.text)).unwrap_or_default();
            Ok(Engine { rivals, ..load(&file.text)? })
        })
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
    Ok(Engine { backend, reference, rivals: Vec::new(), full_bytes: FAST_TO_FILL_BYTES })
}

fn on_fastokens(json: &str) -> Result<Engine> {
    let backend = Arc::new(Fastokens::from_json(json)?);
    let engine = fastokens(json)?;
    let reference: Encoder<'_> = Box::new(move |text| Ok(engine.encode(text)?));
    Ok(Engine { backend, reference, rivals: Vec::new(), full_bytes: FAST_TO_FILL_BYTES })
}

fn on_splintr(json: &str) -> Result<Engine> {
    let (backend, other) = (Arc::new(Splintr::from_json(json)?), Splintr::from_json(json)?);
    let reference: Encoder<'_> = Box::new(move |text| {
        let mut ids = other.engine().encode_raw(text);
        // The engine does not truncate.
        other.post_process(&mut ids, false)?;
        Ok(ids)
    });
    Ok(Engine { backend, reference, rivals: Vec::new(), full_bytes: FAST_TO_FILL_BYTES })
}

fn truncating(json: &str, direction: &str) -> Result<String> {
    let mut file: Value = serde_json::from_str(json)?;
    file["truncation"] =
        json!({"max_length": 512, "direction": direction, "strategy": "LongestFirst", "stride": 0});
    Ok(file.to_string())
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

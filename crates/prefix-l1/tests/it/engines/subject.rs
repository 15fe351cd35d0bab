//! A back end, beside an engine that this crate has not touched.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, OnceLock};

use prefix_l1::{
    Builder, EncodeError, Fastokens, HuggingFace, HuggingFaceV1, PlainTokenizer, PrefixCache,
    Splintr, Tiktoken,
};
use serde_json::Value;
use tiktoken_rs::CoreBPE;
use tokenizers_v1::pipeline::EncodeOptions;

use super::pipelines;

pub(super) type Backend = Arc<dyn PlainTokenizer<Error = EncodeError> + Send + Sync>;
type Engine = Box<dyn Fn(&[&str], bool) -> Vec<Vec<u32>> + Send + Sync>;

pub(super) struct Subject {
    pub(super) name: String,
    pub(super) backend: Backend,
    /// The first and the last few.
    pub(super) added_tokens: Vec<String>,
    engine: Engine,
}

impl Subject {
    /// o200k and cl100k.
    pub(super) fn tiktoken() -> [Self; 2] {
        let o200k = ("o200k", Tiktoken::o200k(), tiktoken_rs::o200k_base());
        let cl100k = ("cl100k", Tiktoken::cl100k(), tiktoken_rs::cl100k_base());
        [o200k, cl100k]
            .map(|(name, backend, engine)| Self::ranked(name, backend.unwrap(), engine.unwrap()))
    }

    /// A back end for the ranks that `engine` has.
    pub(super) fn ranked(
        name: &str,
        backend: impl PlainTokenizer<Error = EncodeError> + Send + Sync + 'static,
        engine: CoreBPE,
    ) -> Self {
        let mut added_tokens: Vec<String> =
            engine.special_tokens().into_iter().map(Into::into).collect();
        added_tokens.sort();
        added_tokens.truncate(7);
        Self {
            name: name.into(),
            backend: Arc::new(backend),
            added_tokens,
            engine: Box::new(move |texts, _| {
                texts.iter().map(|text| engine.encode_with_special_tokens(text)).collect()
            }),
        }
    }

    pub(super) fn v0(name: &str, file: &Value) -> Self {
        let engine: tokenizers::Tokenizer = file.to_string().parse().unwrap();
        Self {
            name: format!("{name} on 0.23"),
            backend: Arc::new(HuggingFace::new(engine.clone()).unwrap()),
            added_tokens: added_tokens(file),
            engine: Box::new(move |texts, special| {
                let encodings = match texts {
                    [text] => vec![engine.encode(*text, special).unwrap()],
                    _ => engine.encode_batch(texts.to_vec(), special).unwrap(),
                };
                encodings.iter().map(|encoding| encoding.get_ids().to_vec()).collect()
            }),
        }
    }

    pub(super) fn v1(name: &str, file: &Value) -> Self {
        let json = file.to_string();
        let engine = tokenizers_v1::from_json(&tokenizers_v1::canonicalize_str(&json).unwrap());
        let engine = engine.unwrap();
        Self {
            name: format!("{name} on 1.0"),
            backend: Arc::new(HuggingFaceV1::from_json(&json).unwrap()),
            added_tokens: added_tokens(file),
            engine: Box::new(move |texts, add_special_tokens| {
                let options = EncodeOptions { add_special_tokens, ..EncodeOptions::default() };
                let encodings = engine.encode(texts, &options).wait().unwrap();
                encodings.iter().map(|one| one.ids().iter().map(|id| id.id()).collect()).collect()
            }),
        }
    }

    pub(super) fn fastokens(name: &str, file: &Value) -> Self {
        let engine = fastokens::Tokenizer::from_json(file.clone()).unwrap();
        Self {
            name: format!("{name} on fastokens"),
            backend: Arc::new(Fastokens::from_json(&file.to_string()).unwrap()),
            added_tokens: added_tokens(file),
            engine: Box::new(move |texts, special| engine.encode_batch(texts, special).unwrap()),
        }
    }

    pub(super) fn splintr(name: &str, file: &Value) -> Self {
        let json = file.to_string();
        let engine = splintr::from_json_bytes(json.as_bytes()).unwrap();
        Self {
            name: format!("{name} on splintr"),
            backend: Arc::new(Splintr::from_json(&json).unwrap()),
            added_tokens: added_tokens(file),
            engine: Box::new(move |texts, special| {
                let encode = |text: &&str| {
                    if special { engine.encode(text) } else { engine.encode_raw(text) }
                };
                texts.iter().map(encode).collect()
            }),
        }
    }

    /// On every engine that runs it. fastokens has only BPE, and lacks RoBERTa's template.
    pub(super) fn all(name: &str, file: &Value) -> Vec<Self> {
        let known = file["post_processor"]["type"] != "RobertaProcessing";
        let bpe =
            file["model"].get("merges").filter(|_| known).map(|_| Self::fastokens(name, file));
        Self::both(name, file).into_iter().chain([Self::splintr(name, file)]).chain(bpe).collect()
    }

    /// The same engine, to judge another back end by.
    pub(super) fn with_backend(self, name: &str, backend: Backend) -> Self {
        Self { name: format!("{name} against {}", self.name), backend, ..self }
    }

    /// On the two `tokenizers` engines.
    pub(super) fn both(name: &str, file: &Value) -> [Self; 2] {
        [Self::v0(name, file), Self::v1(name, file)]
    }

    pub(super) fn builder(&self) -> Builder<Backend> {
        PrefixCache::builder(Arc::clone(&self.backend))
    }

    pub(super) fn reference(&self, text: &str, add_special_tokens: bool) -> Vec<u32> {
        self.reference_batch(&[text], add_special_tokens).remove(0)
    }

    pub(super) fn reference_batch(&self, texts: &[&str], special: bool) -> Vec<Vec<u32>> {
        (self.engine)(texts, special)
    }

    /// Checks that `cache` gives the engine's ids.
    #[track_caller]
    pub(super) fn agrees(&self, cache: &PrefixCache<Backend>, text: &str, special: bool) {
        let ids = cache.encode(text, special).unwrap();
        assert_eq!(ids, self.reference(text, special), "{}: {text:?}", self.name);
    }
}

fn added_tokens(file: &Value) -> Vec<String> {
    let tokens = file["added_tokens"].as_array().unwrap();
    let ends = tokens.iter().enumerate().filter(|&(n, _)| n < 3 || n + 6 >= tokens.len());
    ends.map(|(_, token)| token["content"].as_str().unwrap().into()).collect()
}

pub(super) const HUB: [&str; 5] =
    ["gpt2", "roberta-base", "bert-base-uncased", "t5-small", "xlm-roberta-base"];
pub(super) const PACKAGED: [&str; 2] = ["deepseek", "llama2"];

/// A fetched tokenizer on every engine that runs it, loaded once. The first is 0.23.
pub(super) fn fetched(name: &str) -> &'static [Subject] {
    static LOADED: LazyLock<HashMap<&str, OnceLock<Vec<Subject>>>> = LazyLock::new(|| {
        HUB.iter().chain(&PACKAGED).map(|&name| (name, OnceLock::new())).collect()
    });
    LOADED[name].get_or_init(|| Subject::all(name, &pipelines::file(name)))
}

//! Other libraries' engines and caches.

use std::sync::Arc;

use anyhow::Result;

use super::engine::{DEFAULT_BYTES, Encoder, Rival};

/// The name of fastokens with its caches off.
pub(super) const FASTOKENS: &str = "fastokens";

/// The recent inputs that fastokens compares a new one with.
const RECENT_INPUTS: usize = 16;

/// It has no cache of texts, and knows no special tokens.
#[cfg(feature = "prefix-l1-hf")]
pub(super) fn bpe_openai() -> Option<Rival> {
    let make =
        |_| -> Encoder<'static> { Box::new(|text| Ok(bpe_openai::o200k_base().encode(text))) };
    Some(("bpe-openai", Box::new(make)))
}

#[cfg(not(feature = "prefix-l1-hf"))]
pub(super) fn bpe_openai() -> Option<Rival> {
    None
}

/// With its caches of inputs and segments off, and on. Each keeps its tables warm between workloads,
/// as our own engine does.
pub(super) fn fastokens(load: impl Fn() -> Result<fastokens::Tokenizer>) -> Result<Vec<Rival>> {
    let rival = |(name, caches)| -> Result<Rival> {
        let mut engine = load()?;
        if caches {
            engine.enable_input_cache(RECENT_INPUTS);
            engine.enable_segment_cache(DEFAULT_BYTES);
        }
        let engine = Arc::new(engine);
        let make = move |_| -> Encoder<'static> {
            let engine = Arc::clone(&engine);
            Box::new(move |text| Ok(engine.encode(text)?))
        };
        Ok((name, Box::new(make)))
    };
    [(FASTOKENS, false), ("fastokens, caches on", true)].into_iter().map(rival).collect()
}

/// The cache of dynamo-tokenizers over fastokens. It may cut at every added token, and stores each
/// new turn of a chat.
#[cfg(feature = "prefix-l1-hf")]
pub(super) fn dynamo(json: &str) -> Result<Rival> {
    use dynamo_tokenizers::traits::Encoder as _;
    use dynamo_tokenizers::{CachedTokenizer, Encoding, FastTokenizer};

    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, json)?;
    let engine = Arc::new(FastTokenizer::from_file(&file.path().to_string_lossy())?);
    let parsed: serde_json::Value = json.parse()?;
    let tokens = parsed["added_tokens"].as_array().into_iter().flatten();
    let tokens: Vec<_> =
        tokens.filter_map(|token| Some(token["content"].as_str()?.to_owned())).collect();
    let make = move |max_bytes| -> Encoder<'static> {
        let cache = CachedTokenizer::new(engine.clone(), tokens.clone(), max_bytes);
        let cache = cache.map(|cache| cache.with_extend(true));
        Box::new(move |text| {
            match cache.as_ref().map_err(|cause| anyhow::anyhow!("{cause}"))?.encode(text)? {
                Encoding::Sp(ids) => Ok(ids),
                other => Ok(other.token_ids().to_vec()),
            }
        })
    };
    Ok(("dynamo-tokenizers", Box::new(make)))
}

/// llm-tokenizer's cache with both levels, and with L1 alone, which is faster when no text repeats.
#[cfg(feature = "prefix-l1-full")]
pub(super) fn llm_tokenizer(json: &str) -> Result<Vec<Rival>> {
    use llm_tokenizer::traits::{Encoder as _, Encoding};
    use llm_tokenizer::{CacheConfig, CachedTokenizer, HuggingFaceTokenizer};

    let engine = json.parse().map_err(anyhow::Error::from_boxed)?;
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

#[cfg(all(feature = "prefix-l1-hf", not(feature = "prefix-l1-full")))]
pub(super) fn llm_tokenizer(_json: &str) -> Result<Vec<Rival>> {
    Ok(Vec::new())
}

//! Other libraries' engines and caches.

use std::sync::Arc;

use anyhow::Result;

use super::engine::{DEFAULT_BYTES, Encoder, Rival};

/// The recent inputs that fastokens compares a new one with.
const RECENT_INPUTS: usize = 16;

/// It has no cache of texts, and knows no special tokens.
pub(super) fn bpe_openai() -> Rival {
    let make =
        |_| -> Encoder<'static> { Box::new(|text| Ok(bpe_openai::o200k_base().encode(text))) };
    ("bpe-openai", Box::new(make))
}

/// With its caches of inputs and segments off, and on. Each keeps its tables warm between workloads,
/// as our own engine does.
pub(super) fn fastokens(json: &str) -> Result<Vec<Rival>> {
    let rival = |(name, caches)| -> Result<Rival> {
        let mut engine = fastokens::Tokenizer::from_json(json.parse()?)?;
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
    [("fastokens", false), ("fastokens, caches on", true)].into_iter().map(rival).collect()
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

#[cfg(not(feature = "prefix-l1-full"))]
pub(super) fn llm_tokenizer(_json: &str) -> Result<Vec<Rival>> {
    Ok(Vec::new())
}

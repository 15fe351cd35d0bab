//! OpenAI's vocabularies, on tiktoken-rs and on fastokens.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
use fastokens::TiktokenConfig;
use fastokens::tiktoken::{CL100K_BASE_PATTERN, O200K_BASE_PATTERN};
use prefix_l1::{Fastokens, Tiktoken};
use tiktoken_rs::CoreBPE;

use super::agent::Roles;
use super::corpus::Corpus;
use super::engine::{Engine, FAST_TO_FILL_BYTES, QUICK_TO_FILL_BYTES, Source};
use super::traffic::Traffic;
use super::{rivals, rows};
use crate::Bench;

const HARMONY: Roles = Roles {
    system: "<|start|>developer<|message|>",
    assistant: "<|end|><|start|>assistant<|channel|>commentary<|message|>",
    tool: "<|call|><|start|>functions.run<|channel|>commentary<|message|>",
};

pub(super) fn o200k() -> Source<'static> {
    Source::new("o200k", || {
        on_tiktoken(Tiktoken::o200k()?, tiktoken_rs::o200k_base()?, O200K_BASE_PATTERN)
            .map(with_bpe_openai)
    })
}

pub(super) fn cl100k() -> Source<'static> {
    Source::new("cl100k", || {
        on_tiktoken(Tiktoken::cl100k()?, tiktoken_rs::cl100k_base()?, CL100K_BASE_PATTERN)
    })
}

/// Measures o200k on our quickest back end for it.
pub(super) fn on_fastokens(bench: &mut Bench, corpus: &Corpus) -> Result<()> {
    let o200k =
        Source::new("o200k on fastokens", || fast_o200k(&Tiktoken::o200k()?).map(with_bpe_openai));
    rows::these(bench, &o200k, corpus, Traffic::main().chain(Traffic::LONG_PROMPTS))?;
    drop(o200k);
    let harmony = Source::new("harmony on fastokens", || fast_o200k(&Tiktoken::o200k_harmony()?));
    rows::these(bench, &harmony, corpus, [Traffic::Agent(HARMONY)])
}

fn on_tiktoken(backend: Tiktoken, engine: CoreBPE, pattern: &str) -> Result<Engine> {
    Ok(Engine {
        backend: Arc::new(backend),
        rivals: rivals::fastokens(|| fastokens(&engine, pattern))?,
        reference: Box::new(move |text| Ok(engine.encode_with_special_tokens(text))),
        full_bytes: QUICK_TO_FILL_BYTES,
    })
}

fn fast_o200k(vocabulary: &Tiktoken) -> Result<Engine> {
    let load = || fastokens(vocabulary.engine(), O200K_BASE_PATTERN);
    let reference = load()?;
    Ok(Engine {
        backend: Arc::new(Fastokens::from_tiktoken(vocabulary)?),
        reference: Box::new(move |text| Ok(reference.encode(text)?)),
        rivals: rivals::fastokens(load)?,
        full_bytes: FAST_TO_FILL_BYTES,
    })
}

fn with_bpe_openai(mut engine: Engine) -> Engine {
    engine.rivals.extend(rivals::bpe_openai());
    engine
}

/// fastokens with the vocabulary of `engine`, whose ordinary tokens have the first ranks.
fn fastokens(engine: &CoreBPE, pattern: &str) -> Result<fastokens::Tokenizer> {
    let with_id = |name: &str| (name.to_owned(), engine.encode_with_special_tokens(name)[0]);
    let special = Vec::from_iter(engine.special_tokens().into_iter().map(with_id));
    let special_ids: HashSet<_> = special.iter().map(|&(_, id)| id).collect();
    let ranks = (0..).take_while(|rank| !special_ids.contains(rank));
    let ranks = ranks.map_while(|rank| Some((engine.decode_bytes(&[rank]).ok()?, rank)));
    let config = TiktokenConfig::new(pattern, special);
    Ok(fastokens::Tokenizer::from_tiktoken_ranks(&Vec::from_iter(ranks), config)?)
}

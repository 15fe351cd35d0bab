//! `prefix-l1`: the cache beside its engine uncached, other engines and caches, and the floor.
//!
//! One operation is one text encoded without the special-token template. A workload is named
//! `ENGINE, CORPUS: TRAFFIC`.

mod agent;
mod corpus;
mod engine;
mod floor;
mod generated;
mod heap;
#[cfg(feature = "prefix-l1-hf")]
mod hugging_face;
mod lineup;
mod openai;
mod passages;
mod replay;
mod rivals;
mod rounds;
mod rows;
mod threads;
mod traffic;
mod writer;

use anyhow::Result;

use self::corpus::Corpus;
use self::traffic::Traffic;
use crate::Bench;

/// Measures every workload that the options ask for.
pub fn run(bench: &mut Bench) -> Result<()> {
    let options = bench.options();
    let generated = options.generated().then(generated::corpus);
    let real = options.data.as_deref().map(Corpus::read).transpose()?;

    let o200k = openai::o200k();
    if let Some(corpus) = &generated {
        let rows = if real.is_none() || options.full { rows::every } else { rows::main };
        rows(bench, &o200k, corpus)?;
    }
    if let Some(corpus) = &real {
        rows::every(bench, &o200k, corpus)?;
    }
    if let Some(corpus) = real.as_ref().or(generated.as_ref()) {
        rows::these(bench, &openai::cl100k(), corpus, [Traffic::PREFIX])?;
        openai::on_fastokens(bench, corpus)?;
        #[cfg(feature = "prefix-l1-hf")]
        if options.full || real.is_some() {
            hugging_face::fetched(bench, corpus)?;
        }
    }

    let files = bench.files();
    match (&files.prompts, &files.tokenizer) {
        (None, _) => Ok(()),
        (Some(prompts), None) => replay::run(bench, &o200k, prompts),
        #[cfg(feature = "prefix-l1-hf")]
        (Some(prompts), Some(file)) => hugging_face::users(bench, file, prompts),
        #[cfg(not(feature = "prefix-l1-hf"))]
        (Some(_), Some(_)) => anyhow::bail!(
            "--tokenizer needs the feature prefix-l1-hf; `cargo xtask bench` turns it on"
        ),
    }
}

//! `prefix-l1`: the cache beside its engine uncached, other engines and caches, and the floor.
//!
//! One operation is one text encoded without the special-token template. A workload is named
//! `ENGINE, CORPUS: TRAFFIC`.

mod corpus;
mod engine;
mod floor;
mod generated;
mod heap;
#[cfg(feature = "prefix-l1-hf")]
mod hugging_face;
mod lineup;
mod passages;
mod replay;
#[cfg(feature = "prefix-l1-hf")]
mod rivals;
mod rounds;
mod threads;
mod traffic;

use anyhow::Result;

use self::corpus::Corpus;
use self::engine::Source;
use self::traffic::Traffic;
use crate::Bench;

/// Measures every workload that the options ask for.
pub fn run(bench: &mut Bench) -> Result<()> {
    let options = bench.options();
    let generated = options.generated().then(generated::corpus);
    let real = options.data.as_deref().map(Corpus::read).transpose()?;

    let o200k = Source::o200k();
    if let Some(corpus) = &generated {
        let rows = if real.is_none() || options.full { every_row } else { main_rows };
        rows(bench, &o200k, corpus)?;
    }
    if let Some(corpus) = &real {
        every_row(bench, &o200k, corpus)?;
    }
    if let Some(corpus) = real.as_ref().or(generated.as_ref()) {
        rounds::compare(bench, &Source::cl100k(), corpus, &Traffic::PREFIX)?;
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

fn main_rows(bench: &mut Bench, source: &Source<'_>, corpus: &Corpus) -> Result<()> {
    Traffic::main().try_for_each(|traffic| rounds::compare(bench, source, corpus, &traffic))
}

fn every_row(bench: &mut Bench, source: &Source<'_>, corpus: &Corpus) -> Result<()> {
    for traffic in Traffic::all(corpus) {
        rounds::compare(bench, source, corpus, &traffic)?;
    }
    threads::run(bench, source, corpus)?;
    heap::run(bench, source, corpus)
}

//! The sets of workloads that an engine is measured on.

use anyhow::Result;

use super::corpus::Corpus;
use super::engine::Source;
use super::traffic::Traffic;
use super::{heap, rounds, threads};
use crate::Bench;

pub(super) fn these(
    bench: &mut Bench,
    source: &Source<'_>,
    corpus: &Corpus,
    kinds: impl IntoIterator<Item = Traffic>,
) -> Result<()> {
    kinds.into_iter().try_for_each(|traffic| rounds::compare(bench, source, corpus, &traffic))
}

pub(super) fn main(bench: &mut Bench, source: &Source<'_>, corpus: &Corpus) -> Result<()> {
    these(bench, source, corpus, Traffic::main())
}

pub(super) fn every(bench: &mut Bench, source: &Source<'_>, corpus: &Corpus) -> Result<()> {
    these(bench, source, corpus, Traffic::all(corpus))?;
    threads::run(bench, source, corpus)?;
    heap::run(bench, source, corpus)
}

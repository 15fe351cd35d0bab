//! `pattern-cache`: regexes by pattern string, beside hand-made caches and a held `Regex`, and
//! rule lists as sets, beside `regex-filtered`, `RegexSet` and Hyperscan.

mod column;
mod corpus;
mod documents;
mod finders;
mod first_match;
mod hot;
#[cfg(feature = "pattern-cache-full")]
mod hyperscan;
mod logs;
mod memory;
mod partner;
mod rules;
mod scale;
mod scanners;
mod sets;
mod subjects;
mod sweep;

use anyhow::Result;

use self::rules::Rules;
use crate::{Bench, input};

/// Measures every workload that the options ask for.
pub fn run(bench: &mut Bench) -> Result<()> {
    let options = bench.options();
    if options.generated() {
        hot::run(bench)?;
        column::run(bench)?;
        logs::run(bench)?;
        documents::one_rule(bench)?;
        sweep::run(bench)?;
        scale::run(bench)?;
        run_rules(bench, &Rules::generated())?;
    }
    if let Some(data) = &options.data {
        for family in ["ua", "os"] {
            let file = |kind| data.join(format!("patterns/{family}_{kind}.jsonl"));
            let (patterns, texts) =
                (input::patterns(&file("patterns"))?, input::texts(&file("strings"))?);
            run_rules(bench, &Rules::read(family.into(), &patterns, &texts)?)?;
        }
        documents::run(bench, &input::patterns(&data.join("patterns/secret_patterns.jsonl"))?)?;
    }
    let files = bench.files();
    if let (Some(patterns), Some(texts)) = (&files.patterns, &files.inputs) {
        run_rules(bench, &Rules::read(format!("file {}", patterns.name), patterns, texts)?)?;
    }
    Ok(())
}

fn run_rules(bench: &mut Bench, rules: &Rules) -> Result<()> {
    sets::run(bench, rules)?;
    first_match::run(bench, rules)?;
    memory::run(bench, rules)
}

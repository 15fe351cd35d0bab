//! The heap that an English prompt takes, by the allocator's count and by the cache's own.

use anyhow::{Result, ensure};

use super::corpus::Corpus;
use super::engine::{DEFAULT_BYTES, Source};
use super::lineup::{Entrant, SETUPS};
use super::writer::{PROMPT_BYTES, Writer};
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample};

/// Few enough that admission lets them all in.
const PROMPTS: usize = 30;
const HEAP: Metric = Metric::new("heap", "B/prompt", Better::Lower);
const REPORTED: Metric = Metric::new("reported heap", "B/prompt", Better::Neither);

pub(super) fn run(bench: &mut Bench, source: &Source<'_>, corpus: &Corpus) -> Result<()> {
    bench.compare(source.workload(corpus.name, "heap per 8 KB prompt").rounds(1), || {
        let engine = source.engine()?;
        let subjects = SETUPS.map(|setup| {
            Entrant::Ours(setup).subject(move || {
                let (cache, mut writer) = (setup.build(engine, DEFAULT_BYTES)?, Writer::new(0));
                for _ in 0..PROMPTS {
                    let text = writer.unique(&corpus.prose, PROMPT_BYTES);
                    ensure!(cache.encode(&text, false)? == (engine.reference)(&text)?, "wrong ids");
                }
                let reported = cache.stats().heap_bytes as f64 / PROMPTS as f64;
                // Counting what is freed leaves out the engine's own caches.
                let meter = Meter::start();
                drop(cache);
                Ok(Sample::of(HEAP, -meter.bytes() / PROMPTS as f64).with(REPORTED, reported))
            })
        });
        Ok(subjects.into())
    })
}

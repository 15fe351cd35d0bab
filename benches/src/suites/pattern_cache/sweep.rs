//! A sweep that finds nothing to evict, which must not cost more as the cache fills.

use anyhow::{Result, ensure};

use super::subjects;
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time};

const PATTERNS: usize = 500;
const RESULTS_PER_PATTERN: usize = 20;
const SWEEPS: usize = 5000;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    bench.compare(
        Workload::new("sweep with nothing to evict, 10 times the entries").rounds(15),
        || {
            Ok(vec![
                Subject::ours(filled(10 * PATTERNS)?),
                Subject::floor("a tenth of the entries", filled(PATTERNS)?),
            ])
        },
    )
}

fn filled(patterns: usize) -> Result<impl FnMut() -> Result<Sample>> {
    let cache = subjects::ours(|config| config.auto_start_eviction_thread = false);
    for id in 0..patterns {
        let pattern = cache.get_or_compile(&format!("id={id};"))?;
        for input in (0..RESULTS_PER_PATTERN).map(|n| format!("id={n};")) {
            cache.put_match_result(&pattern, &input, &pattern.captures(&input))?;
        }
    }
    Ok(move || {
        let sample = time(SWEEPS, || {
            (0..SWEEPS).for_each(|_| cache.force_eviction_check());
            Ok(())
        });
        let results = cache.metrics().pattern_result_cache.capacity.entry_count as usize;
        let is_whole = cache.len() == patterns && results == patterns * RESULTS_PER_PATTERN;
        ensure!(is_whole, "the sweep evicted something");
        sample
    })
}

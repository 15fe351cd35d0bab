//! One quick pattern over a column of rows, as a query's filter does. One operation is one row.

use std::hint::black_box;

use anyhow::{Result, ensure};
use fastrand::Rng;
use pattern_cache::Options;

use super::hot::DATE;
use super::subjects::{self, compile};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time};

const ROWS: usize = 100_000;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let workload = Workload::new(format!("column of {ROWS} rows, one quick pattern")).rounds(31);
    if !bench.wants(&workload) {
        return Ok(());
    }
    let mut rng = Rng::with_seed(1);
    let expected: &[bool] = &(0..ROWS).map(|_| rng.bool()).collect::<Vec<_>>();
    let rows: Vec<_> = expected.iter().map(|&matches| (DATE.row)(&mut rng, matches)).collect();
    let (cache, regex) = (subjects::ours(|_| ()), compile(DATE.pattern));
    let whole = |out: &mut Vec<bool>| {
        cache.get_or_compile(black_box(DATE.pattern))?.is_match_column(&rows, out);
        Ok(())
    };
    let pairs = |out: &mut Vec<bool>| {
        let pairs = rows.iter().map(|row| (black_box(DATE.pattern), row));
        Ok(cache.is_match_pairs(pairs, &Options::new(), out)?)
    };
    let held = |out: &mut Vec<bool>| {
        out.extend(rows.iter().map(|row| regex.is_match(row)));
        Ok(())
    };
    bench.compare(workload, || {
        Ok(vec![
            Subject::ours(round(expected, whole)),
            Subject::variant("a column of patterns", round(expected, pairs)),
            Subject::floor("held Regex", round(expected, held)),
        ])
    })
}

fn round(
    expected: &[bool],
    fill: impl Fn(&mut Vec<bool>) -> Result<()>,
) -> impl FnMut() -> Result<Sample> {
    let mut out = Vec::with_capacity(ROWS);
    move || {
        out.clear();
        let sample = time(ROWS, || fill(&mut out))?;
        ensure!(out == expected, "wrong answers");
        Ok(sample)
    }
}

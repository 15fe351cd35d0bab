//! A rule list as one set. One operation is one input.

use anyhow::{Result, ensure};
use regex::RegexSet;
use regex_filtered::Regexes;

use super::finders::{Finder, Ours};
use super::rules::Rules;
use super::subjects::{Held, Matcher};
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample, Subject, Workload, time, time_threads};

const HEAP: Metric = Metric::new("heap", "MiB", Better::Lower);
const MIB: f64 = (1 << 20) as f64;
/// The plain loop that gives the right answers is slow, so a long file is sampled.
const MAX_INPUTS: usize = 20_000;
const REPEATED_PASSES: usize = 4;
/// `RegexSet` does work for every pattern on every input, and would hold up the run beyond this.
const MAX_REGEX_SET: usize = 3000;

/// An input, and the first rule that matches it.
pub(super) type Row<'a> = (&'a str, Option<usize>);

/// Makes a subject for each finder.
macro_rules! lineup {
    ($job:expr, $round:ident $(, $argument:expr)?) => {
        {
            let mut all = vec![
                Subject::ours($job.$round::<Ours<true>>($($argument)?)?),
                Subject::variant("no result cache", $job.$round::<Ours<false>>($($argument)?)?),
                Subject::peer("regex-filtered", $job.$round::<Regexes>($($argument)?)?),
            ];
            if $job.patterns.len() <= MAX_REGEX_SET {
                all.push(Subject::peer("RegexSet", $job.$round::<RegexSet>($($argument)?)?));
            }
            Ok(all)
        }
    };
}

pub(super) fn run(bench: &mut Bench, rules: &Rules) -> Result<()> {
    let workload = |what| Workload::new(format!("set of {}, {what}", rules.label()));
    let new = [1, 2].map(|threads| (threads, workload("new inputs").threads(threads).rounds(9)));
    let repeated = workload("repeated inputs").rounds(9);
    let start = workload("from text to the first answer").rounds(5);
    let heap = workload("heap after all inputs").rounds(1);
    if ![&new[0].1, &new[1].1, &repeated, &start, &heap].iter().any(|w| bench.wants(w)) {
        return Ok(());
    }

    if rules.patterns.len() > MAX_REGEX_SET {
        bench.note(&format!("RegexSet is left out above {MAX_REGEX_SET} patterns"));
    }

    // An input that the file repeats would not be new.
    let mut seen = std::collections::HashSet::new();
    let inputs = rules.inputs.iter().filter(|input| seen.insert(*input)).take(MAX_INPUTS);
    let oracle = Held::new(&rules.patterns);
    let mut held = oracle.local();
    let rows: Vec<Row<'_>> =
        inputs.map(|input| (&**input, rules.first_match(&oracle, &mut held, input))).collect();
    drop((oracle, held));

    let job = Job { patterns: &rules.patterns, rows: &rows };
    for (threads, workload) in new.into_iter().filter(|&(threads, _)| threads <= rows.len()) {
        bench.compare(workload, || lineup!(job, new_inputs, threads))?;
    }
    bench.compare(repeated, || lineup!(job, repeated_inputs))?;
    bench.compare(start, || lineup!(job, first_answer))?;
    bench.compare(heap, || lineup!(job, heap))
}

#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub(super) patterns: &'a [String],
    pub(super) rows: &'a [Row<'a>],
}

fn pass(finder: &impl Finder, rows: &[Row<'_>]) -> Result<()> {
    for &(input, expected) in rows {
        let first = finder.first_match(input);
        ensure!(first == expected, "{input:?} gave {first:?}, not {expected:?}");
    }
    Ok(())
}

impl<'a> Job<'a> {
    /// The threads share a warm finder, and each input goes to one of them once.
    pub(super) fn new_inputs<F: Finder + 'a>(
        self,
        threads: usize,
    ) -> Result<impl FnMut() -> Result<Sample> + 'a> {
        let (finder, share) = (F::build(self.patterns)?, self.rows.len() / threads);
        Ok(move || {
            let forgetful = finder.forgetful(self.patterns)?;
            let finder = forgetful.as_ref().unwrap_or(&finder);
            time_threads(threads, share, |thread| {
                let rows = &self.rows[thread * share..][..share];
                rows.iter().for_each(|(input, _)| finder.warm(input));
                // Then the timed call itself, so that the processor's caches hold what it needs.
                rows.iter().for_each(|(input, _)| _ = finder.first_match(&format!("{input} ")));
                move || pass(finder, rows)
            })
        })
    }

    fn repeated_inputs<F: Finder + 'a>(self) -> Result<impl FnMut() -> Result<Sample> + 'a> {
        let finder = F::build(self.patterns)?;
        let passes = move |count| (0..count).try_for_each(|_| pass(&finder, self.rows));
        passes(2)?;
        Ok(move || time(REPEATED_PASSES * self.rows.len(), || passes(REPEATED_PASSES)))
    }

    /// Each round has another input, and the finder is dropped untimed.
    fn first_answer<F: Finder + 'a>(self) -> Result<impl FnMut() -> Result<Sample> + 'a> {
        let mut rows = self.rows.chunks(1).cycle();
        Ok(move || {
            let mut kept = None;
            time(1, || pass(kept.insert(F::build(self.patterns)?), rows.next().unwrap_or_default()))
        })
    }

    fn heap<F: Finder + 'a>(self) -> Result<impl FnMut() -> Result<Sample> + 'a> {
        Ok(move || {
            let meter = Meter::start();
            let finder = F::build(self.patterns)?;
            pass(&finder, self.rows)?;
            Ok(Sample::of(HEAP, meter.bytes() / MIB))
        })
    }
}

//! A rule list as one set. One operation is one input.

use std::collections::HashSet;
use std::sync::Arc;
use std::thread;

use anyhow::{Result, ensure};
use regex::RegexSet;
use regex_filtered::Regexes;

use super::finders::{Finder, Memo, Ours};
use super::partner::Partner;
use super::rules::Rules;
use super::subjects::{Held, Matcher};
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample, Subject, Workload, time};

const HEAP: Metric = Metric::new("heap", "MiB", Better::Lower);
const MIB: f64 = (1 << 20) as f64;
/// The plain loop that gives the right answers is slow, so a long file is sampled.
pub(super) const MAX_INPUTS: usize = 20_000;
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
            anyhow::Ok(all)
        }
    };
}

pub(super) fn run(bench: &mut Bench, rules: &Rules) -> Result<()> {
    let workload = |what| Workload::new(format!("set of {}, {what}", rules.label()));
    let [alone, paired] = [1, 2].map(|threads| workload("new inputs").threads(threads).rounds(11));
    let repeated = workload("repeated inputs").rounds(5);
    let start = workload("from text to the first answer").rounds(5);
    let heap = workload("heap after all inputs").rounds(1);
    if ![&alone, &paired, &repeated, &start, &heap].iter().any(|w| bench.wants(w)) {
        return Ok(());
    }

    if rules.patterns.len() > MAX_REGEX_SET {
        bench.note(&format!("RegexSet is left out above {MAX_REGEX_SET} patterns"));
    }

    // An input that the file repeats would not be new.
    let mut seen = HashSet::new();
    let inputs = rules.inputs.iter().filter(|input| seen.insert(*input)).take(MAX_INPUTS);
    let oracle = Held::new(&rules.patterns);
    let mut held = oracle.local();
    let rows: Vec<Row<'_>> =
        inputs.map(|input| (&**input, rules.first_match(&oracle, &mut held, input))).collect();
    drop((oracle, held));

    let job = Job { patterns: &rules.patterns, rows: &rows };
    bench.compare(alone, || lineup!(job, new_inputs))?;
    if rows.len() >= 2 {
        thread::scope(|scope| {
            let partner = Partner::spawn(scope);
            bench.compare(paired, || lineup!(job, new_inputs_in_pairs, &partner))
        })?;
    }
    bench.compare(repeated, || {
        let mut all = lineup!(job, repeated_inputs)?;
        let memo = job.repeated_inputs::<Memo<Regexes>>()?;
        all.push(Subject::peer("quick_cache and regex-filtered", memo));
        Ok(all)
    })?;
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

/// Brings back to the processor's caches what other subjects pushed out, and leaves `rows` new.
fn rehearse(finder: &impl Finder, rows: &[Row<'_>]) {
    rows.iter().for_each(|(input, _)| _ = finder.first_match(&format!("{input} ")));
}

impl<'a> Job<'a> {
    /// Each round has a finder to which every input is new, and whose members are warm.
    pub(super) fn new_inputs<F: Finder + 'a>(self) -> Result<impl FnMut() -> Result<Sample> + 'a> {
        let finder = F::build(self.patterns)?;
        Ok(move || {
            let forgetful = finder.forgetful(self.patterns)?;
            let finder = forgetful.as_ref().unwrap_or(&finder);
            rehearse(finder, self.rows);
            time(self.rows.len(), || pass(finder, self.rows))
        })
    }

    /// Two threads share the finder, and each takes half of the inputs.
    fn new_inputs_in_pairs<F: Finder + 'a>(
        self,
        partner: &Partner<'a>,
    ) -> Result<impl FnMut() -> Result<Sample>> {
        let (finder, half) = (Arc::new(F::build(self.patterns)?), self.rows.len() / 2);
        Ok(move || {
            let finder = finder.forgetful(self.patterns)?.map_or(Arc::clone(&finder), Arc::new);
            // `prepare` holds the finder until the timing is over.
            partner.time(half, move |thread| {
                let (finder, rows) = (Arc::clone(&finder), &self.rows[thread * half..][..half]);
                rehearse(&*finder, rows);
                move || pass(&*finder, rows)
            })
        })
    }

    fn repeated_inputs<F: Finder + 'a>(self) -> Result<impl FnMut() -> Result<Sample> + 'a> {
        let finder = F::build(self.patterns)?;
        let passes = move |count| (0..count).try_for_each(|_| pass(&finder, self.rows));
        passes(1)?;
        Ok(move || {
            // Other subjects have had the processor's caches since the last round.
            passes(1)?;
            time(REPEATED_PASSES * self.rows.len(), || passes(REPEATED_PASSES))
        })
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

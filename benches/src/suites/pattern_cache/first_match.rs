//! One thread finds the first rule that matches each input. One operation is one input.

use anyhow::{Result, ensure};

use super::rules::Rules;
use super::subjects::{self, Held, Matcher, Task, roomy};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time};

const NEW_ROUNDS: usize = 11;
const NEW_PER_ROUND: usize = 50;
/// A loop over hundreds of rules takes a third of a millisecond for an input, for every subject.
const CYCLE: usize = 250;
const CYCLE_ROUNDS: usize = 3;
/// The result cache takes one pass to sample the inputs, one to see them repeat, and one to fill.
const CYCLE_WARM_UP: usize = 3;

/// Inputs, each with the rule that `regex` finds for it.
type Batch = Vec<(String, Option<usize>)>;

pub(super) fn run(bench: &mut Bench, rules: &Rules) -> Result<()> {
    let new = Workload::new(format!("first match of {}, new inputs", rules.label()));
    let cycle = Workload::new(format!("first match of {}, repeated inputs", rules.label()));
    if !bench.wants(&new) && !bench.wants(&cycle) {
        return Ok(());
    }
    let oracle = Held::new(&rules.patterns);
    let mut held = oracle.local();
    let mut answer = |input: String| {
        let first = rules.first_match(&oracle, &mut held, &input);
        (input, first)
    };
    let known: Batch = rules.inputs.iter().take(CYCLE).cloned().map(&mut answer).collect();

    if bench.wants(&new) {
        // A serial number makes each input one that no subject has seen.
        let mut inputs =
            rules.inputs.iter().cycle().zip(0..).map(|(text, n)| format!("{text} #{n}"));
        let batch = |_| inputs.by_ref().take(NEW_PER_ROUND).map(&mut answer).collect();
        let batches: Vec<Batch> = (0..NEW_ROUNDS).map(batch).collect();
        let task = FirstMatch { rules, warm_up: &known, passes: 1, batches: &batches };
        bench.compare(new.rounds(NEW_ROUNDS), || Ok(all(task, 1)))?;
    }
    let task =
        FirstMatch { rules, warm_up: &known, passes: 1, batches: std::slice::from_ref(&known) };
    bench.compare(cycle.rounds(CYCLE_ROUNDS), || Ok(all(task, CYCLE_WARM_UP)))
}

fn all(task: FirstMatch<'_>, our_passes: usize) -> Vec<Subject<'_>> {
    let ours = FirstMatch { passes: our_passes, ..task };
    let no_results = subjects::ours(|config| {
        roomy(config);
        config.result_cache_enabled = false;
    });
    let mut all = vec![
        Subject::ours(ours.round(subjects::ours(roomy))),
        Subject::variant("default budget", ours.round(subjects::ours(|_| ()))),
        Subject::variant("no result cache", task.round(no_results)),
    ];
    all.extend(subjects::others(&task.rules.patterns, task));
    all
}

#[derive(Clone, Copy)]
struct FirstMatch<'a> {
    rules: &'a Rules,
    /// Run `passes` times before the first round, untimed.
    warm_up: &'a Batch,
    passes: usize,
    /// Successive rounds take these in turn.
    batches: &'a [Batch],
}

impl FirstMatch<'_> {
    fn pass<M: Matcher>(self, matcher: &M, local: &mut M::Local, batch: &Batch) -> Result<()> {
        for (input, expected) in batch {
            let first = self.rules.first_match(matcher, local, input);
            ensure!(first == *expected, "{input:?} gave {first:?}, not {expected:?}");
        }
        Ok(())
    }
}

impl<'a> Task<'a> for FirstMatch<'a> {
    fn round(self, matcher: impl Matcher + 'a) -> impl FnMut() -> Result<Sample> + 'a {
        let (mut local, mut round) = (matcher.local(), 0);
        move || {
            if round == 0 {
                (0..self.passes).try_for_each(|_| self.pass(&matcher, &mut local, self.warm_up))?;
            }
            let batch = &self.batches[round % self.batches.len()];
            round += 1;
            time(batch.len(), || self.pass(&matcher, &mut local, batch))
        }
    }
}

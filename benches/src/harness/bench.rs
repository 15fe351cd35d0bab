//! Runs a workload's subjects in turn, round after round.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::{
    Comparison, Measured, Metric, Progress, Role, Sample, Subject, Watchdog, Workload, child,
};
use crate::Options;
use crate::input::UserFiles;
use crate::suites::Suite;

/// What a suite measures through.
#[derive(Debug)]
pub struct Bench {
    suite: Suite,
    options: Arc<Options>,
    files: Arc<UserFiles>,
    watchdog: Watchdog,
    progress: Arc<Progress>,
    /// Whether this pass only tells `progress` which workloads are to come.
    counting: bool,
    results: Vec<Comparison>,
}

impl Bench {
    pub(crate) fn new(
        suite: Suite,
        options: &Arc<Options>,
        files: &Arc<UserFiles>,
        watchdog: &Watchdog,
        progress: &Arc<Progress>,
    ) -> Self {
        Self {
            suite,
            options: Arc::clone(options),
            files: Arc::clone(files),
            watchdog: watchdog.clone(),
            progress: Arc::clone(progress),
            counting: false,
            results: Vec::new(),
        }
    }

    /// Makes this a pass that wants no workload, and counts those that it is offered.
    pub(crate) fn counting(self) -> Self {
        Self { counting: true, ..self }
    }

    /// The command line.
    pub fn options(&self) -> Arc<Options> {
        Arc::clone(&self.options)
    }

    /// The user's own files, already read.
    pub fn files(&self) -> Arc<UserFiles> {
        Arc::clone(&self.files)
    }

    /// Whether [`compare`](Self::compare) would run `workload`, to skip set-up that several share.
    /// A suite runs twice, and the first time, which counts the workloads, none is wanted.
    pub fn wants(&self, workload: &Workload) -> bool {
        let name = workload.to_string();
        let filters = &self.options.filter;
        let selected = match &self.options.child_workload {
            Some(only) => *only == name,
            None => filters.is_empty() || filters.iter().any(|text| name.contains(text)),
        };
        if selected && self.counting {
            self.progress.expect(self.suite, name);
        }
        selected && !self.counting
    }

    /// Tells the user something about the run, such as why a workload was left out.
    pub fn note(&self, text: &str) {
        if self.options.child_workload.is_none() && !self.counting {
            self.progress.note(text);
        }
    }

    /// Measures every subject on `workload`. Each round runs them all, starting one later than the
    /// last, so that noise and the order of running favour none.
    pub fn compare<'a>(
        &mut self,
        workload: Workload,
        subjects: impl FnOnce() -> Result<Vec<Subject<'a>>>,
    ) -> Result<()> {
        if !self.wants(&workload) {
            return Ok(());
        }
        let name = workload.to_string();
        let repeated = self.results.iter().any(|c| c.workload.to_string() == name);
        ensure!(!repeated, "two workloads are called {name:?}");
        self.watchdog.now_running(&name);
        if let Some(position) = self.options.child_subject {
            return child::serve(subjects()?, position);
        }
        self.progress.begin(self.suite, &name);

        let mut subjects = subjects().with_context(|| name.clone())?;
        let mut comparison = Comparison {
            suite: self.suite,
            subjects: subjects.iter().map(|s| unmeasured(&s.role)).collect(),
            workload,
        };
        let (warm_up, rounds) = match comparison.workload.rounds {
            Some(rounds) => (0, rounds),
            None => (1, if self.options.full { 9 } else { 5 }),
        };
        let count = subjects.len();
        self.progress.expect_rounds((warm_up + rounds) * count);
        for round in 0..warm_up + rounds {
            for position in (0..count).map(|turn| (turn + round) % count) {
                let subject = &mut subjects[position];
                let doing = format!("{name}: {}", comparison.label(&subject.role));
                self.watchdog.now_running(&doing);
                let sample = if comparison.workload.isolated {
                    child::request(&self.options, self.suite, &name, position)
                } else {
                    (subject.round)()
                };
                let sample = sample.and_then(finite).context(doing)?;
                if round >= warm_up {
                    comparison.subjects[position].samples.push(sample);
                }
                self.progress.round_done();
            }
        }
        self.results.push(comparison);
        Ok(())
    }

    /// Adds a row `name` with each subject's mean `metric` over the workloads measured so far whose
    /// names start with `prefix`. A subject that missed one of them is left out.
    pub fn mean(&mut self, name: &str, prefix: &str, metric: &Metric) {
        let parts = self.results.iter().filter(|c| c.workload.name.starts_with(prefix));
        let parts: Vec<_> = parts.collect();
        let [first, _, ..] = parts[..] else { return };
        let mean_of = |subject: &Measured| {
            let medians = parts.iter().map(|part| {
                let same = part.subjects.iter().find(|s| s.role == subject.role)?;
                Some(same.reading(metric)?.median)
            });
            let mean = medians.sum::<Option<f64>>()? / parts.len() as f64;
            Some(Measured {
                role: subject.role.clone(),
                samples: vec![Sample::of(metric.clone(), mean)],
            })
        };
        let subjects = first.subjects.iter().filter_map(mean_of).collect();
        self.results.push(Comparison {
            suite: self.suite,
            workload: Workload::new(name),
            subjects,
        });
    }

    pub(crate) fn finish(self) -> Vec<Comparison> {
        self.progress.end(self.suite);
        self.results
    }
}

fn unmeasured(role: &Role) -> Measured {
    Measured { role: role.clone(), samples: Vec::new() }
}

fn finite(sample: Sample) -> Result<Sample> {
    for (metric, value) in &sample.0 {
        ensure!(value.is_finite(), "{} came out as {value}", metric.name);
    }
    Ok(sample)
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use clap::Parser;

    use super::*;

    fn bench() -> Bench {
        let options = Arc::new(Options::parse_from(["bench"]));
        let watchdog = Watchdog::start(options.watchdog);
        Bench::new(
            Suite::Tlcache,
            &options,
            &Arc::default(),
            &watchdog,
            &Arc::new(Progress::start()),
        )
    }

    #[test]
    fn subjects_take_turns_and_the_first_to_run_rotates() {
        let order = RefCell::new(String::new());
        let round = |name| {
            let order = &order;
            move || {
                order.borrow_mut().push(name);
                Ok(Sample::of(Metric::TIME, 1.0))
            }
        };
        let subjects = || Ok(vec![Subject::ours(round('a')), Subject::peer("b", round('b'))]);
        bench().compare(Workload::new("w").rounds(3), subjects).unwrap();
        assert_eq!(*order.borrow(), "abbaab");
    }

    #[test]
    fn a_wrong_answer_ends_the_run_and_names_the_subject() {
        let liar = Subject::peer("liar", || anyhow::bail!("wrong value"));
        let error = bench().compare(Workload::new("w"), || Ok(vec![liar]));
        assert_eq!(format!("{:#}", error.unwrap_err()), "w: liar: wrong value");
    }

    #[test]
    fn the_mean_covers_only_workloads_with_the_prefix() {
        let mut bench = bench();
        for (name, value) in [("trace a", 10.0), ("trace b", 30.0), ("other", 90.0)] {
            let ours = Subject::ours(move || Ok(Sample::of(Metric::HIT_RATIO, value)));
            bench.compare(Workload::new(name), || Ok(vec![ours])).unwrap();
        }
        bench.mean("mean", "trace", &Metric::HIT_RATIO);
        let mean = bench.finish()[3].subjects[0].reading(&Metric::HIT_RATIO);
        assert_eq!(mean.unwrap().median, 20.0);
    }
}

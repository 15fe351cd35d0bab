//! Every thread matches with one pattern, as a query does on each row.

use std::hint::black_box;

use anyhow::{Result, ensure};

use super::subjects::{self, Handles, Matcher, Rule, Task, compile};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time_threads};

const PATTERN: &str = r"(\d{4})-(\d{2})-(\d{2})";
const ROWS: usize = 1024;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let regex = compile(PATTERN);
    let mut rng = fastrand::Rng::with_seed(1);
    let rows: Vec<_> = (0..ROWS)
        .map(|_| {
            let order = rng.u32(..100_000);
            let text = match rng.bool() {
                true => format!("order {order} sent 20{}-0{}-17", rng.u8(10..30), rng.u8(1..10)),
                false => format!("order {order} is still pending"),
            };
            let group_len = regex.captures(&text).map(|groups| groups[1].len());
            (text, group_len)
        })
        .collect();

    let patterns = [PATTERN.to_owned()];
    for (name, groups) in [("is_match", false), ("captures", true)] {
        for threads in bench.options().thread_counts() {
            let task = Hot { rows: &rows, threads, groups };
            let workload = Workload::new(format!("{name}, one hot pattern"));
            bench.compare(workload.threads(threads).rounds(15), || {
                let stopped = subjects::ours(|config| config.auto_start_eviction_thread = false);
                let mut all = vec![
                    Subject::ours(task.round(subjects::ours(|_| ()))),
                    Subject::variant("held Pattern", task.round(Handles::new(&patterns))),
                    Subject::variant("thread stopped", task.round(stopped)),
                ];
                all.extend(subjects::others(&patterns, task));
                Ok(all)
            })?;
        }
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Hot<'a> {
    /// Each text, with the length of its group 1.
    rows: &'a [(String, Option<usize>)],
    threads: usize,
    groups: bool,
}

impl Hot<'_> {
    fn passes<M: Matcher>(self, matcher: &M, local: &mut M::Local, passes: usize) -> Result<()> {
        let mut wrong = 0;
        for _ in 0..passes {
            for (text, group_len) in self.rows {
                let rule = Rule { index: 0, text: black_box(PATTERN) };
                wrong += usize::from(match self.groups {
                    true => matcher.group_len(local, rule, text) != *group_len,
                    false => matcher.is_match(local, rule, text) != group_len.is_some(),
                });
            }
        }
        ensure!(wrong == 0, "{wrong} wrong answers");
        Ok(())
    }
}

impl<'a> Task<'a> for Hot<'a> {
    fn round(self, matcher: impl Matcher + 'a) -> impl FnMut() -> Result<Sample> + 'a {
        let passes = if self.groups { 20 } else { 60 };
        move || {
            time_threads(self.threads, passes * ROWS, |_| {
                let (matcher, mut local) = (&matcher, matcher.local());
                let warm_up = self.passes(matcher, &mut local, 2);
                move || warm_up.and_then(|()| self.passes(matcher, &mut local, passes))
            })
        }
    }
}

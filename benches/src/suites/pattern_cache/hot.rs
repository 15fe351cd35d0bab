//! Every thread matches with one pattern, as a query does on each row.

use std::hint::black_box;

use anyhow::{Result, ensure};
use fastrand::Rng;

use super::subjects::{self, Handles, Matcher, Rule, Task, compile};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time_threads};

const ROWS: usize = 1024;

/// A pattern, and how to make a row that it matches or does not.
pub(super) struct Case {
    name: &'static str,
    pub(super) pattern: &'static str,
    pub(super) row: fn(&mut Rng, bool) -> String,
}

/// A search of typical cost.
const LOG_LINE: Case = Case {
    name: "one hot pattern",
    pattern: r"^(GET|POST) /api/v\d+/users/(\d+)/orders\?status=(open|paid)",
    row: |rng, matches| {
        let (method, user) = (["GET", "POST"][rng.usize(..2)], rng.u32(..1_000_000));
        let status = if matches { "paid" } else { "void" };
        format!("{method} /api/v2/users/{user}/orders?status={status} HTTP/1.1")
    },
};

/// About the cheapest search there is, so that the lookup shows most.
pub(super) const DATE: Case = Case {
    name: "one hot and very quick pattern",
    pattern: r"(\d{4})-(\d{2})-(\d{2})",
    row: |rng, matches| match (rng.u32(..100_000), matches) {
        (order, true) => format!("order {order} sent 20{}-0{}-17", rng.u8(10..30), rng.u8(1..10)),
        (order, false) => format!("order {order} is still pending"),
    },
};

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    compare(bench, &LOG_LINE, false)?;
    compare(bench, &DATE, false)?;
    compare(bench, &LOG_LINE, true)
}

fn compare(bench: &mut Bench, case: &Case, groups: bool) -> Result<()> {
    let (regex, mut rng) = (compile(case.pattern), Rng::with_seed(1));
    let row = |_| {
        let matches = rng.bool();
        let text = (case.row)(&mut rng, matches);
        let group_len = regex.captures(&text).map(|groups| groups[1].len());
        (text, group_len)
    };
    let rows: Vec<_> = (0..ROWS).map(row).collect();

    let patterns = [case.pattern.to_owned()];
    let name = format!("{}, {}", if groups { "captures" } else { "is_match" }, case.name);
    for threads in bench.options().thread_counts() {
        let task = Hot { pattern: case.pattern, rows: &rows, threads, groups };
        bench.compare(Workload::new(&name).threads(threads).rounds(21), || {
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
    Ok(())
}

#[derive(Clone, Copy)]
struct Hot<'a> {
    pattern: &'a str,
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
                let rule = Rule { index: 0, text: black_box(self.pattern) };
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
        let passes = if self.groups { 15 } else { 40 };
        move || {
            time_threads(self.threads, passes * ROWS, |_| {
                let (matcher, mut local) = (&matcher, matcher.local());
                let warm_up = self.passes(matcher, &mut local, 2);
                move || warm_up.and_then(|()| self.passes(matcher, &mut local, passes))
            })
        }
    }
}

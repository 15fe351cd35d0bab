//! A set of ten times the rules, which must not take ten times as long for an input.

use anyhow::Result;
use fastrand::Rng;
use regex_filtered::Regexes;

use super::finders::Ours;
use super::sets::{Job, Row};
use crate::Bench;
use crate::harness::{Subject, Workload};

const FEW: usize = 2000;
const MANY: usize = 20_000;
const INPUTS: usize = 2000;

/// Rules for log lines, each about a word of its own, and lines of which half match one rule.
struct Generated {
    patterns: Vec<String>,
    lines: Vec<(String, Option<usize>)>,
}

impl Generated {
    fn new(rules: usize) -> Self {
        let mut rng = Rng::with_seed(1);
        let word = |rng: &mut Rng| (0..rng.usize(8..12)).map(|_| rng.lowercase()).collect();
        let words: Vec<String> = (0..rules).map(|_| word(&mut rng)).collect();
        let pattern = |(index, word): (usize, &String)| match index % 4 {
            0 => format!(r"^(GET|POST) /{word}/[0-9]+"),
            1 => format!(r"host=([a-z]+\.)?{word}\.com "),
            2 => format!(r"(?i)user={word}\b"),
            _ => format!(r"agent={word}/(\d+)\.(\d+)"),
        };
        let line = |_| {
            let mut fields: [String; 4] = std::array::from_fn(|_| word(&mut rng));
            let rule = rng.bool().then(|| rng.usize(..rules));
            if let Some(rule) = rule {
                fields[rule % 4].clone_from(&words[rule]);
            }
            let ([path, host, user, agent], id) = (fields, rng.u32(..1_000_000));
            (format!("GET /{path}/{id} host=www.{host}.com user={user} agent={agent}/5.1"), rule)
        };
        let lines = (0..INPUTS).map(line).collect();
        Self { patterns: words.iter().enumerate().map(pattern).collect(), lines }
    }

    fn rows(&self) -> Vec<Row<'_>> {
        self.lines.iter().map(|(line, rule)| (&**line, *rule)).collect()
    }
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let workload = Workload::new(format!("set of {MANY} generated rules against {FEW}")).rounds(5);
    if !bench.wants(&workload) {
        return Ok(());
    }
    let (few, many) = (Generated::new(FEW), Generated::new(MANY));
    let (few_rows, many_rows) = (few.rows(), many.rows());
    let few = Job { patterns: &few.patterns, rows: &few_rows };
    let many = Job { patterns: &many.patterns, rows: &many_rows };
    bench.compare(workload, || {
        Ok(vec![
            Subject::ours(many.new_inputs::<Ours<true>>()?),
            Subject::peer("regex-filtered", many.new_inputs::<Regexes>()?),
            Subject::floor("a tenth of the rules", few.new_inputs::<Ours<true>>()?),
        ])
    })
}

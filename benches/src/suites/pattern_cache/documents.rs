//! Every match of a rule list in source files, with its position. One operation is one byte.

use std::rc::Rc;

use anyhow::{Result, ensure};
use pattern_cache::Options;
use regex_filtered::Regexes;

use super::corpus::Corpus;
use super::finders::Finder;
use super::rules::with_flag;
use super::scanners::{Found, OurSet, Scanner};
use super::subjects::{self, compile};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time};
use crate::input::{PatternRow, Rows};

const ASCII: Options = Options::new().ascii_classes(true);
const KB: usize = 1000;
const SIZES: [(&str, usize); 3] = [("10 KB", 10 * KB), ("100 KB", 100 * KB), ("1 MB", 1000 * KB)];
const ROUNDS: usize = 5;
const COPYRIGHT: &str = "// © 2026\n";

/// Files, each with its matches.
type Batch = Vec<(String, Vec<Found>)>;
/// Makes a peer that may take long to compile.
type Build = Box<dyn Fn(&[String]) -> Result<Rc<dyn Scanner>>>;

/// Files of 10 KB to 1 MB.
fn mixed_sizes() -> Vec<usize> {
    [vec![10 * KB; 20], vec![100 * KB; 3], vec![1000 * KB]].concat()
}

fn batch(oracle: &dyn Scanner, files: Vec<String>) -> Result<Batch> {
    let batch = files.into_iter().map(|file| oracle.find_all(&file).map(|found| (file, found)));
    let batch: Batch = batch.collect::<Result<_>>()?;
    ensure!(batch.iter().any(|(_, found)| !found.is_empty()), "nothing that was planted matches");
    Ok(batch)
}

/// A batch for each round, so that no subject has met a round's matches before.
struct Job {
    warm_up: String,
    batches: Vec<Batch>,
}

impl Job {
    fn new(
        corpus: &mut Corpus,
        oracle: &dyn Scanner,
        sizes: &[usize],
        rounds: usize,
    ) -> Result<Rc<Self>> {
        let batches = (0..rounds).map(|_| batch(oracle, corpus.files(sizes)));
        let batches = batches.collect::<Result<_>>()?;
        Ok(Rc::new(Self { warm_up: corpus.warm_up(), batches }))
    }

    fn round(
        self: &Rc<Self>,
        scanner: Rc<dyn Scanner>,
    ) -> Result<impl FnMut() -> Result<Sample> + use<>> {
        scanner.find_all(&self.warm_up)?;
        let (job, mut turns) = (Rc::clone(self), (0..self.batches.len()).cycle());
        Ok(move || {
            let batch = &job.batches[turns.next().unwrap_or(0)];
            let mut answers = Vec::new();
            let sample = time(batch.iter().map(|(file, _)| file.len()).sum(), || {
                for (file, _) in batch {
                    answers.push(scanner.find_all(file)?);
                }
                Ok(())
            })?;
            for (found, (_, expected)) in answers.iter().zip(batch) {
                scanner.check(found, expected)?;
            }
            Ok(scanner.describe(sample))
        })
    }
}

fn ours(patterns: &[String], options: Options) -> Result<Rc<dyn Scanner>> {
    Ok(Rc::new(OurSet::new(patterns, options)?))
}

fn filtered(patterns: &[String]) -> Result<Rc<dyn Scanner>> {
    Ok(Rc::new(Regexes::build(patterns)?))
}

/// The patterns with their ASCII classes spelled out, for peers that have no such option.
fn spelled_out(patterns: &[String]) -> Result<Vec<String>> {
    let cache = subjects::ours(|config| config.enabled = false);
    let spell = |text: &String| Ok(cache.get_or_compile_with(text, &ASCII)?.as_regex().to_string());
    patterns.iter().map(spell).collect()
}

#[cfg(feature = "pattern-cache-full")]
fn hyperscan(bench: &Bench) -> Option<Build> {
    let api = bench.options().full.then(super::hyperscan::Api::load)?;
    let missing =
        |error: &_| bench.note(&format!("Hyperscan is left out; run .ci/install: {error}"));
    let api = Rc::new(api.inspect_err(missing).ok()?);
    Some(Box::new(move |patterns| Ok(Rc::new(api.compile(patterns)?))))
}

#[cfg(not(feature = "pattern-cache-full"))]
fn hyperscan(_: &Bench) -> Option<Build> {
    None
}

pub(super) fn run(bench: &mut Bench, rows: &Rows<PatternRow>) -> Result<()> {
    let patterns: Vec<_> = rows.rows.iter().map(with_flag).collect();
    ascii_classes(bench, &patterns)?;
    unicode_classes(bench, &patterns)
}

fn ascii_classes(bench: &mut Bench, patterns: &[String]) -> Result<()> {
    let workload = |what: &str| Workload::new(format!("secret rules, ASCII classes, {what}"));
    let by_size = SIZES.map(|(name, _)| workload(&format!("files of {name}")).rounds(ROUNDS));
    let copyright = workload("a first line with ©").rounds(ROUNDS);
    let start = workload("from text to the first answer").rounds(1);
    if !by_size.iter().chain([&copyright, &start]).any(|workload| bench.wants(workload)) {
        return Ok(());
    }
    let spelled = spelled_out(patterns)?;
    let oracle = filtered(&spelled)?;
    let mut corpus = Corpus::new(&spelled)?;
    let hyperscan = hyperscan(bench);

    let mut compiled = None;
    for (workload, (_, size)) in by_size.into_iter().zip(SIZES) {
        bench.compare(workload, || {
            let job = Job::new(&mut corpus, &*oracle, &vec![size; 1000 * KB / size], ROUNDS)?;
            let mut all = vec![
                Subject::ours(job.round(ours(patterns, ASCII)?)?),
                Subject::peer("regex-filtered", job.round(filtered(&spelled)?)?),
            ];
            if let Some(build) = &hyperscan {
                let scanner = compiled.take().map_or_else(|| build(patterns), Ok)?;
                all.push(Subject::peer("Hyperscan", job.round(Rc::clone(&scanner))?));
                compiled = Some(scanner);
            }
            Ok(all)
        })?;
    }

    let first = batch(&*oracle, corpus.files(&[100 * KB]))?.remove(0);
    bench.compare(start, || {
        let mut all = vec![
            Subject::ours(first_answer(&first, || ours(patterns, ASCII))),
            Subject::peer("regex-filtered", first_answer(&first, || filtered(&spelled))),
        ];
        if let Some(build) = &hyperscan {
            all.push(Subject::peer("Hyperscan", first_answer(&first, || build(patterns))));
        }
        Ok(all)
    })?;
    bench.compare(copyright, || with_copyright(patterns, ASCII, &*oracle))
}

fn unicode_classes(bench: &mut Bench, patterns: &[String]) -> Result<()> {
    let workload = |what: &str| Workload::new(format!("secret rules, Unicode classes, {what}"));
    // The peer takes many seconds over a file of 1 MB that is not all ASCII.
    let mixed = workload("files of 10 KB to 1 MB").rounds(1);
    let copyright = workload("a first line with ©").rounds(ROUNDS);
    if !bench.wants(&mixed) && !bench.wants(&copyright) {
        return Ok(());
    }
    let mut patterns = patterns.to_vec();
    if let Err(error) = subjects::ours(|_| ()).set(&patterns) {
        bench.note(&format!("{} rules are too big with Unicode classes", error.patterns.len()));
        error.patterns.iter().rev().for_each(|bad| _ = patterns.remove(bad.index));
    }
    let peer = filtered(&patterns)?;
    bench.compare(mixed, || {
        // So the expected matches come from another set of ours, and the peer's round checks them.
        let oracle = ours(&patterns, Options::new())?;
        let job = Job::new(&mut Corpus::new(&patterns)?, &*oracle, &mixed_sizes(), 1)?;
        Ok(vec![
            Subject::ours(job.round(ours(&patterns, Options::new())?)?),
            Subject::peer("regex-filtered", job.round(Rc::clone(&peer))?),
        ])
    })?;
    bench.compare(copyright, || with_copyright(&patterns, Options::new(), &*peer))
}

/// The scanner is dropped untimed.
fn first_answer<'a>(
    (file, expected): &'a (String, Vec<Found>),
    build: impl Fn() -> Result<Rc<dyn Scanner>> + 'a,
) -> impl FnMut() -> Result<Sample> + 'a {
    move || {
        let mut kept = None;
        time(1, || {
            let scanner = kept.insert(build()?);
            scanner.check(&scanner.find_all(file)?, expected)
        })
    }
}

/// Files whose first line is not ASCII, against the same files all in ASCII.
fn with_copyright(
    patterns: &[String],
    options: Options,
    oracle: &dyn Scanner,
) -> Result<Vec<Subject<'static>>> {
    let mut corpus = Corpus::new(patterns)?.ascii();
    let (mut plain, mut marked) = (Vec::new(), Vec::new());
    // It has as many bytes, so the matches are in the same places.
    let stand_in = COPYRIGHT.replace('©', "()");
    for _ in 0..ROUNDS {
        let files = corpus.files(&[[10 * KB; 20].as_slice(), &[100 * KB; 3]].concat());
        let batch = batch(oracle, files.iter().map(|file| stand_in.clone() + file).collect())?;
        let mark = |(file, found): &(String, Vec<_>)| {
            (file.replacen(&stand_in, COPYRIGHT, 1), found.clone())
        };
        marked.push(batch.iter().map(mark).collect());
        plain.push(batch);
    }
    let warm_up = corpus.warm_up();
    let round = |batches| {
        Rc::new(Job { warm_up: warm_up.clone(), batches }).round(ours(patterns, options)?)
    };
    Ok(vec![Subject::ours(round(marked)?), Subject::floor("all in ASCII", round(plain)?)])
}

/// A set of one rule, against the same rule as a held regex.
pub(super) fn one_rule(bench: &mut Bench) -> Result<()> {
    let rules = [
        ("a literal first", r"ghp_[0-9a-zA-Z]{36}"),
        ("a literal inside", r"(?i)[a-z_]{0,20}token *= *[a-z0-9]{32}"),
        ("no literal", r"[0-9a-f]{40}"),
    ];
    for (name, rule) in rules {
        let workload = Workload::new(format!("set of one rule on source files, {name}"));
        bench.compare(workload.rounds(ROUNDS), || {
            let (patterns, held) = ([rule.to_owned()], Rc::new(compile(rule)));
            let job =
                Job::new(&mut Corpus::new(&patterns)?, &compile(rule), &mixed_sizes(), ROUNDS)?;
            Ok(vec![
                Subject::ours(job.round(ours(&patterns, Options::new())?)?),
                Subject::floor("held Regex", job.round(held)?),
            ])
        })?;
    }
    Ok(())
}

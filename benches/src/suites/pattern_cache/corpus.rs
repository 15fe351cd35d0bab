//! Source files with matches of a rule list planted in them.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use regex_syntax::hir::{Class, Hir, HirKind};

/// One line in about this many bytes is a planted match.
const BYTES_PER_MATCH: usize = 5000;
/// The most copies past its least that a repetition gets.
const MAX_EXTRA_COPIES: u32 = 12;

pub(super) struct Corpus {
    /// This workspace's own Rust, a line at a time.
    lines: Vec<String>,
    rules: Vec<Hir>,
    rng: Rng,
}

impl Corpus {
    pub(super) fn new(patterns: &[String]) -> Result<Self> {
        let mut lines = Vec::new();
        read_sources(&Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("crates"), &mut lines)?;
        ensure!(!lines.is_empty(), "the workspace has no source files");
        let rules = patterns.iter().map(|pattern| Ok(regex_syntax::parse(pattern)?));
        Ok(Self { lines, rules: rules.collect::<Result<_>>()?, rng: Rng::with_seed(1) })
    }

    /// Leaves out the lines that are not ASCII.
    pub(super) fn ascii(mut self) -> Self {
        self.lines.retain(|line| line.is_ascii());
        self
    }

    /// One file for each size. No two calls plant the same matches.
    pub(super) fn files(&mut self, sizes: &[usize]) -> Vec<String> {
        sizes.iter().map(|&size| self.file(size)).collect()
    }

    /// A file with a few matches of every rule, after which a subject has compiled all that it needs.
    pub(super) fn warm_up(&mut self) -> String {
        let mut file = self.file(100_000);
        for rule in self.rules.iter().cycle().take(3 * self.rules.len()) {
            plant(rule, &mut self.rng, &mut file);
        }
        file
    }

    fn file(&mut self, size: usize) -> String {
        let mut file = String::new();
        for line in self.lines.iter().cycle().skip(self.rng.usize(..self.lines.len())) {
            if file.len() >= size {
                break;
            }
            file.push_str(line);
            if self.rng.usize(..BYTES_PER_MATCH) < line.len() {
                plant(&self.rules[self.rng.usize(..self.rules.len())], &mut self.rng, &mut file);
            }
        }
        file
    }
}

fn read_sources(folder: &Path, lines: &mut Vec<String>) -> Result<()> {
    let entries = fs::read_dir(folder).with_context(|| folder.display().to_string())?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    for path in paths {
        if path.is_dir() && !path.ends_with("target") {
            read_sources(&path, lines)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            lines.extend(fs::read_to_string(&path)?.split_inclusive('\n').map(String::from));
        }
    }
    Ok(())
}

/// Appends a line that `rule` matches, unless one of its assertions happens to fail.
fn plant(rule: &Hir, rng: &mut Rng, file: &mut String) {
    spell(rule, rng, file);
    file.push('\n');
}

fn spell(hir: &Hir, rng: &mut Rng, out: &mut String) {
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => {}
        HirKind::Literal(literal) => out.push_str(&String::from_utf8_lossy(&literal.0)),
        HirKind::Class(class) => {
            let ranges: Vec<_> = match class {
                Class::Unicode(class) => class.iter().map(|r| r.start()..=r.end()).collect(),
                Class::Bytes(class) => {
                    class.iter().map(|r| r.start().into()..=r.end().into()).collect()
                }
            };
            let ascii = ranges.into_iter().flatten().take_while(char::is_ascii);
            let members: Vec<_> = ascii.filter(|&c| c == '\n' || !c.is_control()).collect();
            out.extend(rng.choice(members));
        }
        HirKind::Capture(group) => spell(&group.sub, rng, out),
        HirKind::Concat(subs) => subs.iter().for_each(|sub| spell(sub, rng, out)),
        HirKind::Alternation(subs) => spell(&subs[rng.usize(..subs.len())], rng, out),
        HirKind::Repetition(repeat) => {
            let most = repeat.max.unwrap_or(u32::MAX).min(repeat.min + MAX_EXTRA_COPIES);
            (0..rng.u32(repeat.min..=most)).for_each(|_| spell(&repeat.sub, rng, out));
        }
    }
}

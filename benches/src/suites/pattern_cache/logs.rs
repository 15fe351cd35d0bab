//! Each kind of call on log lines, against a held `Regex`. One operation is one line.
//!
//! The lines have many false starts for the engine's search from an inner literal, where two calls
//! that mean the same can differ tenfold. The result cache is off, so every call searches.

use anyhow::{Result, ensure};
use fastrand::Rng;

use super::subjects::{self, compile};
use crate::Bench;
use crate::harness::{Sample, Subject, Workload, time};

const LINES: usize = 2000;
const PATTERNS: [(&str, &str); 3] = [
    ("an address", r"\b\d{1,3}(?:\.\d{1,3}){3}\b"),
    ("a key and its value", r"(\w+)=(\S+)"),
    ("a level", r"\b(?:WARN|ERROR)\b"),
];

fn line(rng: &mut Rng) -> String {
    let (id, port, millis) = (rng.u32(..100_000), rng.u16(1024..), rng.u16(..1000));
    let address = format!("10.{}.{}.{}", rng.u8(..), rng.u8(..), rng.u8(..));
    let level = ["INFO", "INFO", "WARN", "ERROR"][rng.usize(..4)];
    let message = match rng.u8(..5) {
        0 => format!("sshd[{id}]: Failed password for root from {address} port {port} ssh2"),
        1 => format!("dfs.DataNode.PacketResponder: block blk_{id} of v2.7.1 is terminating"),
        2 => format!("pam_unix(sshd:auth): failure; logname= ruser= rhost={address} uid={id}"),
        3 => format!("scheduler: retry == {id} and limit >= {port}, so state => done"),
        _ => format!("http.access: GET /v1.2/items.json?page={id} took 0.{millis} s for {address}"),
    };
    format!("2026-03-14 09:{:02}:{:02}.{millis:03} {level} {message}", rng.u8(..60), rng.u8(..60))
}

/// `call` gives a number for each line, and their sum must be that of the held regex.
fn round(
    lines: &[String],
    expected: usize,
    call: impl Fn(&str) -> usize,
) -> impl FnMut() -> Result<Sample> {
    move || {
        time(lines.len(), || {
            let sum: usize = lines.iter().map(|line| call(line)).sum();
            ensure!(sum == expected, "the answers sum to {sum}, not {expected}");
            Ok(())
        })
    }
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let mut rng = Rng::with_seed(1);
    let lines: &[String] = &(0..LINES).map(|_| line(&mut rng)).collect::<Vec<_>>();
    let cache = subjects::ours(|config| config.result_cache_enabled = false);
    for (name, text) in PATTERNS {
        let (regex, handle, set) = (compile(text), cache.get_or_compile(text)?, cache.set([text])?);
        macro_rules! compare {
            ($call:literal, $held:expr, $ours:expr $(, $variant:literal => $other:expr)*) => {
                let workload = Workload::new(format!("log lines, {name}, {}", $call));
                bench.compare(workload.rounds(21), || {
                    let expected = lines.iter().map(String::as_str).map($held).sum();
                    Ok(vec![
                        Subject::ours(round(lines, expected, $ours)),
                        $(Subject::variant($variant, round(lines, expected, $other)),)*
                        Subject::floor("held Regex", round(lines, expected, $held)),
                    ])
                })?;
            };
        }
        compare!(
            "is_match",
            |line| usize::from(regex.is_match(line)),
            |line| (cache.is_match(text, line) == Ok(true)).into(),
            "held Pattern" => |line| handle.is_match(line).into(),
            "set of one" => |line| set.is_match(line).into()
        );
        compare!("find", |line| regex.find(line).map_or(0, |found| found.end()), |line| handle
            .find(line)
            .map_or(0, |found| found.end()));
        compare!(
            "captures",
            |line| regex.captures(line).map_or(0, |groups| groups[0].len()),
            |line| cache.captures(text, line).ok().and_then(|r| r.get(0)).map_or(0, |m| m.len()),
            "held Pattern" => |line| handle.captures(line).get(0).map_or(0, |found| found.len())
        );
        compare!(
            "find_iter",
            |line| regex.find_iter(line).map(|found| found.start()).sum::<usize>(),
            |line| handle.find_iter(line).map(|found| found.start()).sum(),
            "set of one" => |line| set.find_iter(line).map(|found| found.start()).sum()
        );
        compare!(
            "replace_all",
            |line| regex.replace_all(line, "*").len(),
            |line| handle.replace_all(line, "*").len(),
            "set of one, redact" => |line| set.redact(line, "*").len()
        );
    }
    Ok(())
}

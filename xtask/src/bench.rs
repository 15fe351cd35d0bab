//! `cargo xtask bench`: builds only the suites and peers that the arguments need.
//!
//! The benchmark program parses and checks the arguments. They are only glanced at here.

use std::ffi::OsString;

use crate::cargo::{Failure, cargo, finish};
use crate::tokenizers;

const SUITES: [&str; 6] =
    ["dualcache-ff", "prefix-l1", "pattern-cache", "slab-tls", "tlcache", "near-cache"];

pub(crate) fn run(args: &[OsString]) -> Result<(), Failure> {
    let plan = Plan::of(args);
    if plan.fetch_tokenizers {
        tokenizers::fetch();
    }
    let mut run = cargo("run");
    run.args(["--release", "--package", "hotcache-benches", "--no-default-features"]);
    finish(run.arg("--features").arg(plan.features.join(",")).arg("--").args(args))
}

#[derive(Debug, Default)]
struct Plan {
    features: Vec<String>,
    fetch_tokenizers: bool,
}

impl Plan {
    fn of(args: &[OsString]) -> Self {
        let (mut suites, mut full, mut data, mut tokenizer) =
            (SUITES.to_vec(), false, false, false);
        let mut args = args.iter().map(|arg| arg.to_string_lossy());
        while let Some(arg) = args.next() {
            match arg.split_once('=').map_or(&*arg, |(flag, _)| flag) {
                "--help" | "-h" | "--publish" => return Self::default(),
                "--full" => full = true,
                flag if flag.starts_with("--") => {
                    data |= flag == "--data";
                    tokenizer |= flag == "--tokenizer";
                    if flag == arg {
                        args.next();
                    }
                }
                name => suites.retain(|&suite| suite == name),
            }
        }
        let feature = |&suite: &&str| match suite {
            _ if full => format!("{suite}-full"),
            "prefix-l1" if data || tokenizer => format!("{suite}-hf"),
            _ => suite.to_owned(),
        };
        Self {
            features: suites.iter().map(feature).collect(),
            fetch_tokenizers: (full || data) && suites.contains(&"prefix-l1"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(args: &str) -> (String, bool) {
        let plan = Plan::of(&args.split_whitespace().map(OsString::from).collect::<Vec<_>>());
        (plan.features.join(","), plan.fetch_tokenizers)
    }

    #[test]
    fn no_flags_build_the_light_peers_and_fetch_nothing() {
        assert_eq!(plan(""), (SUITES.join(","), false));
    }

    #[test]
    fn the_value_of_a_flag_is_not_taken_for_a_crate() {
        assert_eq!(plan("--trace tlcache slab-tls"), ("slab-tls".into(), false));
        assert_eq!(plan("--json=out tlcache --full"), ("tlcache-full".into(), false));
    }

    #[test]
    fn tokenizer_files_need_the_hugging_face_engines() {
        assert_eq!(plan("prefix-l1 --data=d"), ("prefix-l1-hf".into(), true));
        assert_eq!(plan("prefix-l1 --tokenizer t --prompts p"), ("prefix-l1-hf".into(), false));
    }

    #[test]
    fn help_publishing_and_a_misspelt_crate_build_no_suite() {
        assert_eq!(plan("--data d --help"), (String::new(), false));
        assert_eq!(plan("--publish a.json b.json"), (String::new(), false));
        assert_eq!(plan("tlcash"), (String::new(), false));
    }
}

//! Random patterns, options and inputs, against the `regex` crate.

use fastrand::Rng;
use pattern_cache::{Options, PatternCache};

use crate::common::*;

const ATOMS: [&str; 20] = [
    "a",
    "b",
    "ab",
    "A",
    "é",
    ".",
    "[ab]",
    "[^a]",
    r"\d",
    r"\s",
    r"\b",
    r"\B",
    "^",
    "$",
    "",
    " ",
    r"\n",
    "-",
    r"(?-u:\xff)",
    r"(?-u:\b)",
];
const REPEATS: [&str; 6] = ["*", "+", "?", "*?", "{2}", "{0,2}"];
const LETTERS: [&str; 11] = ["a", "a", "b", "b", "A", "É", "é", "1", " ", "\n", "-"];
const REPLACEMENTS: [&str; 6] = ["", "x", "<$0>", "$2|$1", "${n}$$", "$9$ $nope"];

fn pick<'a>(rng: &mut Rng, from: &[&'a str]) -> &'a str {
    from[rng.usize(..from.len())]
}

fn pattern(rng: &mut Rng, depth: u32) -> String {
    let kind = if depth == 0 { 0 } else { rng.u8(..9) };
    let mut inner = || pattern(rng, depth - 1);
    match kind {
        0 => pick(rng, &ATOMS).into(),
        1..4 => inner() + &inner(),
        4 => format!("{}|{}", inner(), inner()),
        5 => format!("({})", inner()),
        6 => format!("(?<n>{})", inner()),
        _ => format!("({}){}", inner(), pick(rng, &REPEATS)),
    }
}

fn text(rng: &mut Rng) -> String {
    let len = if rng.u8(..10) == 0 { 200 } else { 8 };
    (0..rng.usize(..len)).map(|_| pick(rng, &LETTERS)).collect()
}

/// The text and bytes APIs have the same shape and no trait in common, in both crates.
macro_rules! agrees {
    ($name:ident, $builder:ty, $get:ident, $is_match:ident, $captures:ident, $input:expr) => {
        /// Says whether the pattern was valid.
        fn $name(cache: &PatternCache, rng: &mut Rng) -> bool {
            let source = pattern(rng, 3);
            let [i, m, s, x, ascii] = [(); 5].map(|()| rng.u8(..4) == 0);
            let options = Options::new()
                .case_insensitive(i)
                .multi_line(m)
                .dot_matches_new_line(s)
                .ignore_whitespace(x)
                .unicode(!ascii);
            let oracle = <$builder>::new(&source)
                .case_insensitive(i)
                .multi_line(m)
                .dot_matches_new_line(s)
                .ignore_whitespace(x)
                .unicode(!ascii)
                .build();
            let (ours, oracle) = match (cache.$get(&source, &options), oracle) {
                (Ok(ours), Ok(oracle)) => (ours, oracle),
                (ours, oracle) => {
                    assert_eq!(ours.unwrap_err().to_string(), oracle.unwrap_err().to_string());
                    return false;
                }
            };
            for _ in 0..12 {
                let input = &$input(rng)[..];
                let case = format!("{source:?} on {input:?} with {options:?}");
                let matched = oracle.is_match(input);
                assert_eq!(ours.is_match(input), matched, "{case}");
                assert_eq!(cache.$is_match(&source, &options, input), Ok(matched), "{case}");
                assert_eq!(ours.as_regex().find(input), oracle.find(input), "{case}");

                let first = oracle.find(input).map(|m| m.range());
                assert_eq!(ours.find(input).map(|m| m.range()), first, "{case}");
                let all = oracle.find_iter(input).map(|m| m.range());
                assert!(ours.find_iter(input).map(|m| m.range()).eq(all), "{case}");
                assert!(ours.split(input).eq(oracle.split(input)), "{case}");
                let with = pick(rng, &REPLACEMENTS).as_ref();
                assert_eq!(
                    ours.replace_all(input, with),
                    oracle.replace_all(input, with),
                    "{case}"
                );

                let (result, groups) = (ours.captures(input), oracle.captures(input));
                assert_eq!(result.is_match(), groups.is_some(), "{case}");
                for index in 0..=oracle.captures_len() {
                    let expected = groups.as_ref().and_then(|g| Some(g.get(index)?.range()));
                    assert_eq!(result.get(index).map(|m| m.range()), expected, "{case}");
                }
                let named = groups.and_then(|groups| Some(groups.name("n")?.range()));
                assert_eq!(result.name("n").map(|m| m.range()), named, "{case}");
                assert_eq!(cache.$captures(&source, &options, input).unwrap(), result, "{case}");
                if cache.put_match_result(&ours, input, &result).unwrap() {
                    assert_eq!(cache.get_match_result(&ours, input), Some(result), "{case}");
                }
            }
            true
        }
    };
}

fn bytes(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = text(rng).into_bytes();
    if rng.bool() {
        bytes.insert(rng.usize(..=bytes.len()), 0xff);
    }
    bytes
}

agrees!(on_text, regex::RegexBuilder, get_or_compile_with, is_match_with, captures_with, text);
agrees!(
    on_bytes,
    regex::bytes::RegexBuilder,
    get_or_compile_bytes,
    is_match_bytes,
    captures_bytes,
    bytes
);

#[test]
fn every_method_agrees_with_the_regex_crate_while_entries_come_and_go() {
    const ROUNDS: usize = 1500;
    let cache = cache(|config| {
        (config.pattern_target_bytes, config.result_target_bytes) = (256 * KIB, 32 * KIB);
    });
    let (mut rng, mut valid) = (Rng::with_seed(5), 0);
    for round in 0..ROUNDS {
        valid += usize::from(on_text(&cache, &mut rng)) + usize::from(on_bytes(&cache, &mut rng));
        if round % 10 == 0 {
            cache.force_eviction_check();
        }
    }
    assert!(valid > ROUNDS && valid < 2 * ROUNDS, "{valid} patterns were valid");
    let metrics = cache.metrics();
    assert!(metrics.pattern_cache.evictions.lru > 0);
    assert!(metrics.pattern_result_cache.evictions.lru > 0);
    cache.clear();
    assert_eq!((pattern_bytes(&cache), result_bytes(&cache)), (0, 0));
}

#[test]
fn many_groups_and_long_inputs_give_the_same_answers() {
    let (cache, source) = (cache(|_| ()), "([a-z])".repeat(40));
    let text = format!("{}{}", "1".repeat(MIB), "abcd".repeat(10));
    let result = cache.captures(&source, &text).unwrap();
    assert_eq!(result.groups().flatten().collect::<String>(), "abcd".repeat(10));
    assert_eq!(result.get(40).unwrap().range(), MIB + 39..MIB + 40);
    assert!(result.get(41).is_none() && result.get(usize::MAX).is_none());
}

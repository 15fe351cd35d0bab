//! Random patterns, options and inputs, against the `regex` crate.

use fastrand::Rng;
use pattern_cache::{MatchResult, PatternCache};

use crate::common::random::{self, Flags, pick, with_flags};
use crate::common::*;

const ATOMS: [&str; 21] = [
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
    r"\141",
    r"(?-u:\xff)",
    r"(?-u:\b)",
];
const LETTERS: [&str; 12] = ["a", "a", "b", "b", "A", "É", "é", "1", " ", "\n", "\r", "-"];
const REPLACEMENTS: [&str; 6] = ["", "x", "<$0>", "$2|$1", "${n}$$", "$9$ $nope"];

/// The text and bytes APIs have the same shape and no trait in common, in both crates.
macro_rules! agrees {
    ($name:ident, $builder:ty, $get:ident, $is_match:ident, $captures:ident, $input:path, $haystack:ty) => {
        /// Says whether the pattern was valid.
        fn $name(cache: &PatternCache, rng: &mut Rng) -> bool {
            let (source, flags) = (random::pattern(rng, &ATOMS, 3), Flags::random(rng));
            let options = flags.options();
            let oracle = with_flags!(<$builder>::new(&source), flags).build();
            let (ours, oracle) = match (cache.$get(&source, &options), oracle) {
                (Ok(ours), Ok(oracle)) => (ours, oracle),
                (ours, oracle) => {
                    assert_eq!(ours.unwrap_err().to_string(), oracle.unwrap_err().to_string());
                    return false;
                }
            };
            assert_eq!(ours.captures_len(), oracle.captures_len());
            assert_eq!(ours.static_captures_len(), oracle.static_captures_len());
            assert!(ours.capture_names().eq(oracle.capture_names()));
            for _ in 0..12 {
                let input = &$input(rng, &LETTERS)[..];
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
                let with: &$haystack = pick(rng, &REPLACEMENTS).as_ref();
                assert_eq!(
                    ours.replace_all(input, with),
                    oracle.replace_all(input, with),
                    "{case}"
                );

                let limit = rng.usize(..4);
                assert!(ours.splitn(input, limit).eq(oracle.splitn(input, limit)), "{case}");
                assert_eq!(ours.replace(input, with), oracle.replace(input, with), "{case}");
                let replaced = oracle.replacen(input, limit, with);
                assert_eq!(ours.replacen(input, limit, with), replaced, "{case}");
                let expand = |found: &MatchResult<'_, $haystack>| {
                    let mut out = Default::default();
                    found.expand(with, &mut out);
                    out
                };
                assert_eq!(ours.replacen(input, limit, expand), replaced, "{case}");
                let last = oracle.captures_len() - 1;
                let each = ours.captures_iter(input).map(|g| g.get(last).map(|m| m.range()));
                let expected = oracle.captures_iter(input).map(|g| g.get(last).map(|m| m.range()));
                assert!(each.eq(expected), "{case}");
                let mut column = Vec::new();
                ours.is_match_column([input, with], &mut column);
                assert_eq!(column, [matched, oracle.is_match(with)], "{case}");

                let at = rng.usize(..=input.len());
                let later = oracle.find_at(input, at).map(|m| m.range());
                assert_eq!(ours.find_at(input, at).map(|m| m.range()), later, "{case}");
                let group = oracle.captures_at(input, at).and_then(|g| Some(g.get(last)?.range()));
                assert_eq!(ours.captures_at(input, at).get(last).map(|m| m.range()), group);
                assert_eq!(ours.is_match_at(input, at), oracle.is_match_at(input, at), "{case}");
                assert_eq!(ours.shortest_match_at(input, at), oracle.shortest_match_at(input, at));
                assert_eq!(ours.shortest_match(input), oracle.shortest_match(input), "{case}");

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

agrees!(
    on_text,
    regex::RegexBuilder,
    get_or_compile_with,
    is_match_with,
    captures_with,
    random::text,
    str
);
agrees!(
    on_bytes,
    regex::bytes::RegexBuilder,
    get_or_compile_bytes,
    is_match_bytes,
    captures_bytes,
    random::bytes,
    [u8]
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

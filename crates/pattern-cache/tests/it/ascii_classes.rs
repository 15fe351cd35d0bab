use fastrand::Rng;
use pattern_cache::{Error, Options};
use regex::RegexBuilder;

use crate::common::random::{self, Flags, with_flags};
use crate::common::*;

const ASCII: Options = Options::new().ascii_classes(true);

/// Each as it is written, and as RE2 documents it.
const ATOMS: [(&str, &str); 17] = [
    (r"\w", "[[:word:]]"),
    (r"\W", "[[:^word:]]"),
    (r"\d", "[[:digit:]]"),
    (r"\D", "[^0-9]"),
    (r"\s", r"[[:space:]--\v]"),
    (r"\S", r"[[:^space:]\v]"),
    (r"[\w.-]", "[[:word:].-]"),
    (r"[^\d\s]", r"[^0-9\t\n\f\r\ ]"),
    (r"[\Wk-m1]", "[[:^word:]k-m1]"),
    (r"\b", r"(?-u:\b)"),
    (r"\B", r"(?-u:\B)"),
    (r"\<", r"(?-u:\<)"),
    (r"\b{end}", r"(?-u:\>)"),
    (r"\\w", r"\\w"),
    (r"\pL", r"\pL"),
    (".", "."),
    ("é", "é"),
];
const LETTERS: [&str; 14] =
    ["a", "k", "\u{212a}", "é", "É", "1", "٣", " ", "\u{a0}", "\x0b", "\x0c", "\n", "-", r"\w"];

#[test]
fn classes_and_word_boundaries_mean_what_they_do_in_re2() {
    let (cache, mut compared) = (cache(|_| ()), 0);
    for seed in 0..400 {
        let [written, spelled] = [ATOMS.map(|atom| atom.0), ATOMS.map(|atom| atom.1)]
            .map(|atoms| random::pattern(&mut Rng::with_seed(seed), &atoms, 2));
        let mut rng = Rng::with_seed(seed + 1000);
        let flags = Flags::random(&mut rng);
        let ours = cache.get_or_compile_with(&written, &flags.options().ascii_classes(true));
        let Ok(oracle) = with_flags!(RegexBuilder::new(&spelled), flags).build() else {
            assert!(ours.is_err(), "{written}");
            continue;
        };
        let ours = ours.unwrap();
        for _ in 0..10 {
            let text = random::text(&mut rng, &LETTERS);
            let expected = || oracle.find_iter(&text).map(|found| found.range());
            assert!(ours.find_iter(&text).map(|m| m.range()).eq(expected()), "{written} {text:?}");
            assert!(ours.as_regex().find_iter(&text).map(|m| m.range()).eq(expected()));
            assert_eq!(ours.find_iter(&text).count(), expected().count());
            assert_eq!(ours.captures_iter(&text).count(), expected().count());
        }
        compared += 1;
    }
    assert!(compared > 250, "{compared}");
}

#[test]
fn the_option_is_part_of_the_key_and_loads_through_serde() {
    let cache = cache(|_| ());
    assert_eq!(cache.is_match(r"\d", "٣"), Ok(true));
    assert_eq!(cache.is_match_with(r"\d", &ASCII, "٣"), Ok(false));
    assert_eq!(serde_json::from_str::<Options>(r#"{"ascii_classes": true}"#).unwrap(), ASCII);
    let saved = serde_json::to_string(&ASCII).unwrap();
    assert_eq!(serde_json::from_str::<Options>(&saved).unwrap(), ASCII);
}

#[test]
fn errors_and_the_nest_limit_are_those_of_the_pattern_as_written() {
    let cache = cache(|_| ());
    for pattern in [r"\w(", r"\w\p{Nothing}", r"[\d-z]", r"(?-u)\W", r"((\w+)\b[\s])"] {
        for depth in 0..8 {
            let error = |options: Options| {
                cache.get_or_compile_with(pattern, &options.nest_limit(depth)).err()
            };
            if let Ok(ours) = cache.get_or_compile_with(pattern, &ASCII.nest_limit(depth)) {
                assert!(ours.as_regex().is_match("a "));
            }
            assert_eq!(error(ASCII), error(Options::new()), "{pattern} at depth {depth}");
        }
    }
}

#[test]
fn a_rule_that_is_too_big_is_told_of_the_option_only_if_that_would_help() {
    let cache = cache(|_| ());
    let small = Options::new().size_limit(100 * KIB);
    let error = |pattern, options| {
        cache.set_with([(pattern, options)]).unwrap_err().patterns.remove(0).error
    };
    let helped = error(r"\w{50}", small);
    assert!(matches!(helped, Error::TooBig { fits_with_ascii_classes: true, .. }));
    assert!(helped.to_string().contains("ascii_classes"));
    assert!(cache.set_with([(r"\w{50}", small.ascii_classes(true))]).is_ok());

    let plain = regex::Error::CompiledTooBig(100 * KIB).to_string();
    assert_eq!(error(r"\pL{50}", small).to_string(), plain);
    assert_eq!(error(r"\w{50000}", small.ascii_classes(true)).to_string(), plain);
}

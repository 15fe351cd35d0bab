use std::thread;

use fastrand::Rng;
use pattern_cache::{Error, Options, PatternCache, PatternSet};

use crate::common::random::{self, Flags, with_flags};
use crate::common::*;

#[rustfmt::skip]
const ATOMS: [&str; 36] = [
    "a", "b", "ab", "abk", "Ks", "k", "s", "\u{212a}", "ſ", "İ", "i", "ı", "é", "(?i:k)", "(?i:ſ)",
    "(?i:İ)", "(?i:sé)", "(?:ab|ks|)", ".", "[ab]", "[^a]", "[a-k]", r"\d", r"\s", r"\b", r"\B",
    "^", "$", "", "-", r"\n", r"(?-u:\xff)", r"(?-u:\xc5)", r"(?-u:[\xaa\xff])", r"(?-u:\b)",
    "[a&&b]",
];
const ASCII: [&str; 12] = ["a", "b", "ab", "A", "k", "K", "s", "S", "i", "1", "\n", "-"];
const WIDE: [&str; 15] =
    ["a", "ab", "k", "K", "\u{212a}", "s", "ſ", "İ", "i", "I", "ı", "é", "É", "٣", " "];

macro_rules! agrees {
    ($name:ident, $builder:ty, $set:ident, $input:path) => {
        /// Returns the number of matches and of pairs of a pattern and an input.
        fn $name(cache: &PatternCache, rng: &mut Rng) -> [usize; 2] {
            let (mut members, mut oracles) = (Vec::new(), Vec::new());
            for _ in 0..rng.usize(..25) {
                let (source, flags) = (random::pattern(rng, &ATOMS, 3), Flags::random(rng));
                match with_flags!(<$builder>::new(&source), flags).build() {
                    Ok(oracle) => {
                        members.push((source, flags.options()));
                        oracles.push(oracle);
                    }
                    Err(expected) => {
                        let error = cache.$set([(source, flags.options())]).unwrap_err();
                        assert_eq!(error.to_string(), format!("pattern 0: {expected}"));
                    }
                }
            }
            let (set, mut counts) = (cache.$set(members.clone()).unwrap(), [0, 0]);
            for round in 0..40 {
                let input = &$input(rng, if round % 2 == 0 { &ASCII } else { &WIDE })[..];
                let all: Vec<_> = (0..set.len()).filter(|&i| oracles[i].is_match(input)).collect();
                counts = [counts[0] + all.len(), counts[1] + set.len()];
                // New, then stored, then found in the result cache.
                for _ in 0..3 {
                    let ours: Vec<_> = set.matches(input).collect();
                    let odd = (0..set.len()).find(|i| ours.contains(i) != all.contains(i));
                    assert_eq!(ours, all, "{:?} on {input:?}", odd.map(|i| &members[i]));
                    assert_eq!(set.first_match(input), all.first().copied());
                }
                assert_eq!(set.is_match(input), !all.is_empty());
                let found = set.captures(input);
                assert_eq!(found.as_ref().map(|found| found.0), all.first().copied());
                if let Some((index, result)) = found {
                    let expected = oracles[index].captures(input).unwrap();
                    let ours = (0..expected.len()).map(|i| result.get(i).map(|m| m.range()));
                    assert!(ours.eq(expected.iter().map(|m| m.map(|m| m.range()))));
                }
            }
            counts
        }
    };
}

agrees!(on_text, regex::RegexBuilder, set_with, random::text);
agrees!(on_bytes, regex::bytes::RegexBuilder, set_bytes, random::bytes);

#[test]
fn a_set_agrees_with_a_plain_loop_while_its_members_come_and_go() {
    let cache = cache(|config| {
        (config.pattern_target_bytes, config.result_target_bytes) = (2 * MIB, 32 * KIB);
    });
    let (mut rng, mut matches, mut pairs) = (Rng::with_seed(7), 0, 0);
    for _ in 0..150 {
        for counts in [on_text(&cache, &mut rng), on_bytes(&cache, &mut rng)] {
            (matches, pairs) = (matches + counts[0], pairs + counts[1]);
        }
        cache.force_eviction_check();
    }
    assert!(matches > pairs / 5 && matches < pairs / 5 * 4, "{matches} of {pairs}");
    let metrics = cache.metrics();
    assert!(metrics.pattern_cache.evictions.lru > 0 && metrics.pattern_result_cache.hits > 0);
    cache.clear();
    assert_eq!((pattern_bytes(&cache), result_bytes(&cache)), (0, 0));
}

#[test]
fn long_literals_and_long_lists_of_them_are_found() {
    let long = "Straße-ſ".repeat(40);
    let words: Vec<_> = (0..3000).map(|n| format!("w{}x", n * 7)).collect();
    let patterns = [long.clone(), format!("(?i){long}"), format!(r"=({})\d", words.join("|"))];
    let set = cache(|_| ()).set(patterns).unwrap();
    assert!(set.matches(&format!("<{long}>")).eq([0, 1]));
    assert!(set.matches(&long.replace('ſ', "S")).eq([1]));
    assert_eq!(set.first_match(&long[1..]), None);
    for padding in 600..1100 {
        assert!(set.matches(&format!("{}{long}", "-".repeat(padding))).eq([0, 1]), "{padding}");
    }
    assert_eq!((set.first_match("=w20993x1"), set.first_match("=w20994x1")), (Some(2), None));
}

#[test]
fn every_bad_pattern_is_named_by_its_index() {
    let cache = cache(|config| config.max_pattern_bytes = 1000);
    let (long, costly) = ("a".repeat(1001), format!("(?i){}", r"\p{Any}".repeat(100)));
    let error = cache.set(["a", "(", "b", r"never\w{1000}", &long, &costly]).unwrap_err();
    let bad: Vec<_> = error.patterns.iter().map(|bad| (bad.index, &bad.error)).collect();
    assert!(matches!(
        bad[..],
        [
            (1, Error::Syntax { .. }),
            (3, Error::TooBig { .. }),
            (4, Error::TooLong { .. }),
            (5, Error::TooMuchWork { .. })
        ]
    ));
    assert!(error.to_string().contains("\npattern 3: Compiled regex exceeds size limit"));
}

#[test]
fn a_member_is_refused_for_size_just_where_the_regex_crate_refuses_it() {
    let cache = cache(|_| ());
    for pattern in ["literal", "[a-z]{40}", r"(\d+,){3}", r"x\w\w"] {
        for limit in (0..18).map(|bits| 1 << bits) {
            let fits = regex::RegexBuilder::new(pattern).size_limit(limit).build().is_ok();
            let set = cache.set_with([(pattern, Options::new().size_limit(limit))]);
            assert_eq!(set.is_ok(), fits, "{pattern} in {limit} bytes");
        }
    }
}

#[test]
fn a_member_is_compiled_when_first_a_candidate_and_a_reloaded_set_reuses_it() {
    let cache = cache(|_| ());
    let set = cache.set((0..100).map(numbered)).unwrap();
    assert_eq!((set.len(), set.first_match("nothing"), compilations(&cache)), (100, None, 0));
    assert_eq!((set.first_match(&numbered_input(42)), compilations(&cache)), (Some(42), 1));
    assert!(cache.contains(&numbered(42)) && !cache.contains(&numbered(41)));

    let reloaded = cache.set((40..140).map(numbered)).unwrap();
    assert_eq!(reloaded.patterns().next(), Some(&*numbered(40)));
    assert_eq!((reloaded.first_match(&numbered_input(42)), compilations(&cache)), (Some(2), 1));
    assert!(cache.remove(&numbered(42)) && cache.is_empty());
    assert!(set.matches(&numbered_input(42)).eq([42]));
}

#[test]
fn a_member_that_is_only_literals_is_never_compiled() {
    let cache = cache(|_| ());
    let set = cache.set(["[Ww]get/", "^(curl|http)", r"\.org$", "^curl$", "WGET"]).unwrap();
    assert!(set.matches("curl Wget/ a.org").eq([0, 1, 2]) && set.matches("curl").eq([1, 3]));
    assert_eq!((set.first_match("a.org curl wGet/"), compilations(&cache)), (None, 0));
}

#[test]
fn a_hundred_thousand_rules_work_in_a_small_budget_and_only_candidates_run() {
    let cache = cache(|config| config.pattern_target_bytes = MIB);
    let set = cache.set((0..100_000).map(|n| format!(r"^GET .*/item{n}\.html"))).unwrap();
    for n in (0..100_000).step_by(200) {
        assert!(set.matches(&format!("GET /shop/item{n}.html")).eq([n]));
        cache.force_eviction_check();
    }
    let metrics = cache.metrics().pattern_cache;
    assert_eq!(metrics.hits + metrics.misses, 500);
    assert!(metrics.evictions.lru > 0 && pattern_bytes(&cache) <= MIB);
}

#[test]
fn an_answer_is_cached_once_its_input_repeats_and_for_its_own_set_alone() {
    let cache = cache(|_| ());
    let [set, other] = [["a+", "b+"], ["b+", "c+"]].map(|list| cache.set(list).unwrap());
    (0..100).for_each(|n| assert!(set.is_match(&format!("a{n}"))));
    assert_eq!(result_bytes(&cache), 0);

    let ask = || {
        assert_eq!((set.first_match("b"), other.first_match("b")), (Some(1), Some(0)));
        assert!(set.matches("ab").rev().eq([1, 0]) && set.first_match("-").is_none());
    };
    (0..2).for_each(|_| ask());
    cache.clear_metrics();
    ask();
    let metrics = cache.metrics();
    assert_eq!((metrics.pattern_result_cache.hits, metrics.pattern_cache.hits), (4, 0));
}

#[test]
fn a_set_works_on_any_thread_after_its_cache_is_dropped_or_with_caching_off() {
    for enabled in [true, false] {
        let set = cache(|config| config.enabled = enabled).set((0..20).map(numbered)).unwrap();
        let work = |set: PatternSet| {
            move || (0..60).all(|n| set.matches(&numbered_input(n % 20)).eq([n % 20]))
        };
        let threads = [set.clone(), set].map(work).map(thread::spawn);
        assert!(threads.into_iter().all(|thread| thread.join().unwrap()));
    }
}

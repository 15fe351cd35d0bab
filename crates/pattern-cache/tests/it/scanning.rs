use std::borrow::Cow;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use pattern_cache::{Options, PatternCache};
use test_support::watchdog;

use crate::common::random::{self, Flags, with_flags};
use crate::common::*;

#[rustfmt::skip]
const ATOMS: [&str; 53] = [
    "a", "b", "ab", "abk", "Ks", "k", "s", "key", "=", "-", "\u{212a}", "ſ", "İ", "é", "(?i:k)",
    "(?i:ſ)", "(?i:kiss)", "(?i:sé)", "(?:ab|ks|)", "(?:key|kiss|1)", ".", ".*", ".*?", "(?s:.)+",
    "[ab]", "[^a]", "[a-k]", "[a-kà-ü]{0,5}?", "[^ ]+", "[0-9a-f]{6}", r"\d", r"\d{3,}", r"\s",
    r"\S*", r"\b", r"\B", r"\<", r"\b{end-half}", "^", "$", "(?m:^)", "(?m:$)", "(?Rm:$)", "",
    r"\n", r"(?-u:\xff)", r"(?-u:\xc5)", r"(?-u:[\xaa\xff])", r"(?-u:\b)", r"(?-u:\B)",
    r"(?-u:\w)+", "[a&&b]", "s{0,2}",
];
#[rustfmt::skip]
const ASCII: [&str; 19] = [
    "a", "b", "ab", "A", "k", "K", "s", "S", "key", "kiss", "KISS", "1", "123", "=", "-", " ", "\n",
    "\r\n", "z",
];
const WIDE: [&str; 10] = ["\u{212a}", "ſ", "İ", "é", "É", "٣", "—", "\u{a0}", "\u{212a}iſs", "Ŋ"];

/// Some are longer than the scanner's window, and than an input that is tested from its start.
fn text(rng: &mut Rng) -> String {
    let pieces = [4, 12, 12, 60, 60, 1500][rng.usize(..6)];
    let wide_percent = [0, 1, 30][rng.usize(..3)];
    let letters = &ASCII[if rng.u8(..4) == 0 { rng.usize(..15) } else { 0 }..];
    let letter = |rng: &mut Rng| {
        let from = if rng.u8(..100) < wide_percent { &WIDE } else { letters };
        random::pick(rng, from)
    };
    (0..rng.usize(..pieces)).map(|_| letter(rng)).collect()
}

fn bytes(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = text(rng).into_bytes();
    for _ in 0..rng.usize(..3) {
        bytes.insert(rng.usize(..=bytes.len()), [0xff, 0xc5, 0xaa, 0xe2][rng.usize(..4)]);
    }
    bytes
}

/// Drops each byte that a match covers, and writes `<>` wherever none covers the byte before too.
fn redacted(input: &[u8], matches: impl Iterator<Item = Range<usize>>) -> Vec<u8> {
    let (mut covered, mut joined) = (vec![false; input.len()], vec![false; input.len()]);
    for range in matches.filter(|range| !range.is_empty()) {
        joined[range.start + 1..range.end].fill(true);
        covered[range].fill(true);
    }
    let piece = |at: usize| match (covered[at], joined[at]) {
        (false, _) => &input[at..=at],
        (true, false) => b"<>",
        (true, true) => b"",
    };
    (0..input.len()).flat_map(piece).copied().collect()
}

macro_rules! agrees {
    ($name:ident, $builder:ty, $set:ident, $input:path, $mask:expr) => {
        /// Returns the number of matches that are not empty.
        fn $name(cache: &PatternCache, rng: &mut Rng) -> usize {
            let (mut members, mut oracles) = (Vec::new(), Vec::new());
            for _ in 0..rng.usize(..10) {
                let (source, flags) = (random::pattern(rng, &ATOMS, 3), Flags::random(rng));
                if let Ok(oracle) = with_flags!(<$builder>::new(&source), flags).build() {
                    members.push((source, flags.options()));
                    oracles.push(oracle);
                }
            }
            let (set, mut count) = (cache.$set(members.clone()).unwrap(), 0);
            for _ in 0..12 {
                let input = &$input(rng)[..];
                let ours: Vec<_> = set.find_iter(input).collect();
                assert!(ours.is_sorted_by_key(|found| (found.start(), found.pattern())));
                let mut matched = Vec::new();
                for (index, oracle) in oracles.iter().enumerate() {
                    let own = || ours.iter().filter(|found| found.pattern() == index);
                    let ranges: Vec<_> = own().map(|found| found.range()).collect();
                    let expected: Vec<_> = oracle.find_iter(input).map(|m| m.range()).collect();
                    assert_eq!(ranges, expected, "{:?} on {input:?}", members[index]);
                    matched.extend(expected.first().map(|_| index));
                    for (found, expected) in own().zip(oracle.captures_iter(input)).take(5) {
                        let groups = found.captures();
                        let ranges = (0..expected.len()).map(|i| groups.get(i).map(|m| m.range()));
                        let is_same = ranges.eq(expected.iter().map(|m| m.map(|m| m.range())));
                        assert!(is_same, "{:?} on {input:?}", members[index]);
                        assert_eq!(groups.groups().len() + 1, expected.len());
                    }
                }
                assert_eq!(set.matches(input).collect::<Vec<_>>(), matched, "{members:?}");
                assert_eq!(set.first_match(input), matched.first().copied());

                let all = oracles.iter().flat_map(|oracle| oracle.find_iter(input));
                let expected = redacted(input.as_ref(), all.map(|found| found.range()));
                assert_eq!(AsRef::<[u8]>::as_ref(&*set.redact(input, $mask)), expected);
                count += ours.iter().filter(|found| found.start() < found.end()).count();
            }
            count
        }
    };
}

agrees!(on_text, regex::RegexBuilder, set_with, text, "<>");
agrees!(on_bytes, regex::bytes::RegexBuilder, set_bytes, bytes, b"<>");

#[test]
fn find_iter_and_redact_agree_with_a_loop_over_regexes_while_members_come_and_go() {
    let cache = cache(|config| config.pattern_target_bytes = MIB);
    let mut matches = 0;
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        matches += on_text(&cache, rng) + on_bytes(&cache, rng);
        cache.force_eviction_check();
    }
    assert!(matches > 50_000, "{matches}");
    assert!(cache.metrics().pattern_cache.evictions.lru > 0);
    cache.clear();
    assert_eq!(pattern_bytes(&cache), 0);
}

#[test]
fn a_match_is_found_at_any_offset_after_characters_that_fold_shorter() {
    let set = cache(|_| ()).set([r"(?i)\w{0,3}kiss=\d+", "[0-9]{12}"]).unwrap();
    for padding in 980..1060 {
        let before = format!("ſ\u{212a}{}", " ".repeat(padding));
        let input = format!("{before}é\u{212a}iſſ=123456789012 ſ");
        let found = set.find_iter(&input).map(|found| (found.start(), found.as_str()));
        let expected = [(0, "é\u{212a}iſſ=123456789012"), (11, "123456789012")];
        assert!(found.eq(expected.map(|(at, text)| (before.len() + at, text))), "{padding}");
    }
}

/// Reading on from each hit to the end of the input would take hours.
#[test]
fn time_stays_linear_however_many_hits_there_are() {
    let rules = [r"key[^!]*!\d", r"\d![^!]*key", "[a-z]{20}[^!]*![0-9]", "(?:ey)+z", r"key\s+end"];
    let set = cache(|_| ()).set(rules).unwrap();
    watchdog(|| {
        for unit in ["key", "key                 ", "abcdefghijklmnopqrstuvwxyy "] {
            let input = unit.repeat(MIB / unit.len()) + "! key end";
            let found = set.find_iter(&input).map(|found| (found.pattern(), found.end()));
            assert!(found.eq([(4, input.len())]), "{unit}");
            assert!(set.matches(&input).eq([4]));
        }
    });
}

#[test]
fn only_a_wide_character_at_a_match_has_the_unicode_program_compiled() {
    let cache = cache(|_| ());
    let set = cache.set([r"\b\w{0,20}token=(\w{8})", r"\b\w{30}\b", r"never\w{50}"]).unwrap();
    let filler = "let token = next(); // é\n".repeat(100);
    let input = format!("// © 2026\n{filler}my_token=abcd1234\n{filler}");
    let secrets = |input| Vec::from_iter(set.find_iter(input).map(|m| m.captures()[1].to_owned()));
    assert_eq!(secrets(&input), ["abcd1234"]);
    assert!(set.matches(&input).eq([0]));
    assert!(pattern_bytes(&cache) < 200 * KIB, "{}", pattern_bytes(&cache));

    assert_eq!(secrets("token=abcdéfgh"), ["abcdéfgh"]);
    assert!(pattern_bytes(&cache) > MIB);
    assert!(cache.remove(set.patterns().next().unwrap()) && pattern_bytes(&cache) < 200 * KIB);
}

#[test]
fn a_match_that_can_end_in_only_one_place_needs_no_program() {
    let cache = cache(|_| ());
    let set = cache.set([r"\b[\w.]{0,50}?(?i:token)\s*=\s*\w{8}\b", "word"]).unwrap();
    let found = set.find_iter("© my.Token = abcd1234; token=short, a word").map(|m| m.as_str());
    assert!(found.eq(["my.Token = abcd1234", "word"]));
    assert_eq!(compilations(&cache), 0);
}

#[test]
fn redaction_merges_what_overlaps_and_borrows_what_it_leaves_alone() {
    let set = cache(|_| ()).set(["bcd", "abc", "de", "c", "x*"]).unwrap();
    assert_eq!(set.redact("-abcde-abcabc-", "$0"), "-$0-$0$0-");
    assert!(matches!(set.redact("nothing", "*"), Cow::Borrowed("nothing")));

    let described = set.redact_with("-abcde-x", |found| {
        let patterns: Vec<_> = found.matches().map(|m| m.pattern()).collect();
        let inner = set.redact(found.as_str(), "?");
        format!("{} {patterns:?} {:?} {inner}", found.pattern(), found.range())
    });
    assert_eq!(described, "-1 [1, 0, 3, 2] 1..6 ?-4 [4] 7..8 ?");

    let failing = || set.redact_with("abc", |_| -> &str { panic!("the closure failed") });
    assert!(catch_unwind(AssertUnwindSafe(failing)).is_err());
    assert_eq!(set.redact("abc", "*"), "*");
}

#[test]
fn a_match_has_the_groups_that_its_pattern_gives_with_caching_on_or_off() {
    for enabled in [true, false] {
        let cache = cache(|config| config.enabled = enabled);
        let options = Options::new().ascii_classes(true);
        let set = cache.set_with([(r"(?<key>\w+)=(\S+)", options), ("none", options)]).unwrap();
        let groups = set.find_iter("é id=7").next().unwrap().captures();
        assert_eq!((&groups["key"], &groups[2]), ("id", "7"));
        assert_eq!(groups, cache.captures_with(r"(?<key>\w+)=(\S+)", &options, "é id=7").unwrap());
    }
}

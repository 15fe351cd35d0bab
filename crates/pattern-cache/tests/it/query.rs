//! The calls that a query engine makes.

use fastrand::Rng;
use pattern_cache::{Error, LikeOptions, MatchResult, Options, PutError};

use crate::common::random::pick;
use crate::common::*;

/// `LIKE` by its definition. `None` if the pattern ends with its escape.
fn like(pattern: &[char], text: &[char], escape: Option<char>, any_case: bool) -> Option<bool> {
    let fold = |c: char| match c {
        _ if !any_case => c,
        'ſ' => 's',
        _ => c.to_lowercase().next().unwrap(),
    };
    let go =
        |pattern, skip: usize| like(pattern, text.get(skip..).unwrap_or(&[]), escape, any_case);
    let starts_with = |c: char| text.first().is_some_and(|&first| fold(first) == fold(c));
    Some(match *pattern {
        [] => text.is_empty(),
        [first, ..] if Some(first) == escape => {
            go(pattern.get(2..)?, 1)? && starts_with(pattern[1])
        }
        ['%', ref rest @ ..] => go(rest, 0)? || (!text.is_empty() && go(pattern, 1)?),
        ['_', ref rest @ ..] => go(rest, 1)? && !text.is_empty(),
        [first, ref rest @ ..] => go(rest, 1)? && starts_with(first),
    })
}

#[test]
fn like_agrees_with_its_definition() {
    const PIECES: [&str; 13] = ["%", "%", "%", "_", "a", "K", "s", "é", "ſ", r"\", "!", ".", "\n"];
    const LETTERS: [&str; 13] =
        ["a", "A", "k", "K", "\u{212a}", "s", "ſ", "é", "É", "%", r"\", ".", "\n"];
    let (cache, mut rng, mut matches) = (cache(|_| ()), Rng::with_seed(1), 0);
    let mut some = |from: &[&str], most| -> String {
        (0..rng.usize(..most)).map(|_| pick(&mut rng, from)).collect()
    };
    let chars = |text: &str| text.chars().collect::<Vec<_>>();
    for round in 0..4000 {
        let (escape, any_case) =
            ([Some('\\'), Some('!'), Some('%'), None][round % 4], round % 3 == 0);
        let options = LikeOptions::new().escape(escape).case_insensitive(any_case);
        let (pattern, rows) = (some(&PIECES, 5), [(); 20].map(|()| some(&LETTERS, 4)));
        let expected = rows.iter().map(|row| like(&chars(&pattern), &chars(row), escape, any_case));
        let expected: Option<Vec<_>> = expected.collect();
        let each = rows.iter().map(|row| cache.like_with(&pattern, &options, row).ok());
        assert_eq!(each.collect::<Option<_>>(), expected, "{pattern:?} {options:?} {rows:?}");
        let mut out = Vec::new();
        let column = cache.like_column(&pattern, &options, &rows, &mut out);
        matches += out.iter().filter(|&&matched| matched).count();
        assert_eq!(column.ok().map(|()| out), expected, "{pattern:?} {options:?} {rows:?}");
    }
    assert!(matches > 4000, "{matches}");
}

#[test]
fn a_plain_like_compiles_nothing_and_any_other_is_cached_apart_from_the_regex() {
    let cache = cache(|_| ());
    for pattern in ["50%", "%off", "%0\\% o%", "50\\% off", "%"] {
        assert_eq!(cache.like(pattern, "50% off"), Ok(true), "{pattern}");
        assert_eq!(cache.ilike(pattern, "50% OFF"), Ok(true), "{pattern}");
    }
    assert_eq!(compilations(&cache), 0);
    for _ in 0..3 {
        assert_eq!((cache.like("a_c", "abc"), cache.is_match("a_c", "abc")), (Ok(true), Ok(false)));
    }
    assert_eq!(compilations(&cache), 2);
    let message = cache.like(r"dir\", "").unwrap_err().to_string();
    assert_eq!(message, r#"the LIKE pattern "dir\\" ends with its escape character"#);
}

#[test]
fn a_column_of_patterns_stops_at_a_bad_one_and_names_its_row() {
    let (cache, mut out) = (cache(|_| ()), vec![true]);
    let pairs = ["a", "b", "a", "(", "a"].into_iter().zip(["A", "A", "b", "a", "a"]);
    let bad = cache.is_match_pairs(pairs, &"i".parse().unwrap(), &mut out).unwrap_err();
    assert!(bad.index == 3 && matches!(bad.error, Error::Syntax { .. }));
    assert_eq!((out, compilations(&cache)), (vec![true, true, false, false], 3));
}

#[test]
fn a_replacer_or_a_column_may_use_the_cache_and_may_panic() {
    let cache = cache(|_| ());
    let word = cache.get_or_compile("(?<w>[a-z]+)").unwrap();
    let again = |found: &MatchResult<'_>| {
        cache.force_eviction_check();
        word.replace(&found["w"], "<$w>").into_owned()
    };
    assert_eq!(word.replace_all_with("to be", again), "<to> <be>");
    let mut out = Vec::new();
    word.is_match_column(["a", "1"].iter().inspect(|_| cache.clear()), &mut out);
    assert_eq!(out, [true, false]);

    let fail = |_: &MatchResult<'_>| -> String { panic!("the replacer failed") };
    assert!(std::panic::catch_unwind(|| word.replace("a", fail)).is_err());
    assert_eq!(word.replacen("a b c", 2, regex::NoExpand("$")), "$ $ c");
    assert_eq!(compilations(&cache), 1);
}

#[test]
fn a_later_match_is_never_cached_as_the_first() {
    let cache = cache(|_| ());
    let digit = cache.get_or_compile(r"\d").unwrap();
    for later in [digit.captures_at("12", 1), digit.captures_iter("12").last().unwrap()] {
        assert_eq!(cache.put_match_result(&digit, "12", &later), Err(PutError::WrongInput));
    }
    assert!(cache.get_match_result(&digit, "12").is_none());
}

#[test]
fn a_removed_pattern_is_freed_and_its_handle_keeps_working() {
    let (cache, any_case) = (cache(|_| ()), Options::new().case_insensitive(true));
    let held = cache.get_or_compile("a+").unwrap();
    assert_eq!(cache.is_match_bytes("a+", &any_case, b"A"), Ok(true));
    assert!(cache.contains("a+") && cache.contains_with("a+", &any_case) && !cache.contains("b"));
    assert!(cache.remove("a+") && !cache.remove("a+") && !cache.contains("a+"));
    assert!(held.is_match("a") && cache.remove_with("a+", &any_case));
    let metrics = cache.metrics().pattern_cache;
    assert_eq!((pattern_bytes(&cache), metrics.evictions.total, metrics.hits), (0, 0, 0));
}

#[test]
fn the_budgets_change_at_run_time() {
    let cache = cache(|config| config.pattern_target_bytes = 16 * KIB);
    let fill = || {
        for (pattern, text) in (0..200).map(|id| (numbered(id), numbered_input(id))) {
            let pattern = cache.get_or_compile(&pattern).unwrap();
            cache.put_match_result(&pattern, &text, &pattern.captures(&text)).unwrap();
        }
    };
    cache.set_pattern_target_bytes(64 * MIB).unwrap();
    fill();
    cache.get_or_compile(r"\w{20}").unwrap();
    assert_eq!(cache.len(), 201);

    cache.set_pattern_target_bytes(256 * KIB).unwrap();
    cache.set_result_target_bytes(16 * KIB).unwrap();
    assert!((128 * KIB..=256 * KIB).contains(&pattern_bytes(&cache)));
    assert!((8 * KIB..=16 * KIB).contains(&result_bytes(&cache)));
    fill();
    assert!(pattern_bytes(&cache) <= 512 * KIB && result_bytes(&cache) <= 32 * KIB);
    let refusal = cache.set_pattern_target_bytes(0).unwrap_err().to_string();
    assert_eq!(refusal, "pattern_target_bytes must be above zero");
    assert_eq!(cache.metrics().pattern_cache.capacity.target_bytes, 256 << 10);
}

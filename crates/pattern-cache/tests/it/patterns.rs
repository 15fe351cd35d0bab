use std::sync::Barrier;
use std::thread;

use pattern_cache::{Error, MatchResult, Options, Pattern, PatternCache};
use test_support::watchdog;

use crate::common::*;

#[test]
fn a_b_a_b_compiles_twice() {
    let cache = cache(|_| ());
    for pattern in ["a", "b", "a", "b"] {
        assert_eq!(cache.get_or_compile(pattern).unwrap().as_str(), pattern);
    }
    let metrics = cache.metrics().pattern_cache;
    assert_eq!((metrics.misses, metrics.hits, cache.len()), (2, 2, 2));
}

#[test]
fn every_option_is_part_of_the_key() {
    let (cache, plain) = (cache(|_| ()), Options::new());
    let cases = [
        ("abc", plain.case_insensitive(true), "ABC"),
        ("^b", plain.multi_line(true), "a\nb"),
        ("a.b", plain.dot_matches_new_line(true), "a\nb"),
        (r"é\b", plain.unicode(false), "éa"),
        ("a b", plain.ignore_whitespace(true), "ab"),
        ("(?m)a$", plain.crlf(true), "a\r\n"),
        ("(?m)^b", plain.line_terminator(0), "a\0b"),
    ];
    for (pattern, options, text) in cases {
        for _ in 0..100 {
            assert_eq!(cache.is_match(pattern, text), Ok(false), "{pattern}");
            assert_eq!(cache.is_match_with(pattern, &options, text), Ok(true), "{pattern}");
        }
    }
    cache.get_or_compile_with("abc", &plain.dfa_size_limit(MIB)).unwrap();
    assert_eq!(compilations(&cache), 15);
    assert!(cache.is_match("((a))", "").is_ok());
    assert!(cache.is_match_with("((a))", &plain.nest_limit(1), "").is_err());
}

#[test]
fn text_and_bytes_are_different_patterns() {
    let (cache, pattern) = (cache(|_| ()), r"(?-u)(\xff)");
    assert_eq!(cache.is_match_bytes(pattern, &Options::new(), b"a\xff"), Ok(true));
    assert!(matches!(cache.is_match(pattern, "a"), Err(Error::Syntax { .. })));
    let result = cache.captures_bytes(pattern, &Options::new(), b"a\xff").unwrap();
    assert_eq!(result.get(1).unwrap().as_bytes(), b"\xff");
}

#[test]
fn a_buffer_that_is_reused_for_another_pattern_gets_that_patterns_answer() {
    let (cache, mut buffer) = (cache(|_| ()), String::with_capacity(64));
    cache.start_eviction_thread().unwrap();
    for round in 0..2000 {
        let id = round / 50 % 3;
        buffer.replace_range(.., &numbered(id));
        assert_eq!(cache.is_match(&buffer, &numbered_input(1)), Ok(id == 1));
    }
}

#[test]
fn a_pattern_refused_for_size_compiles_under_a_higher_limit() {
    let (cache, small) = (cache(|_| ()), Options::new().size_limit(1000));
    let refused = || cache.get_or_compile_with(r"\w{5}", &small).unwrap_err();
    assert!(matches!(refused(), Error::TooBig { limit_bytes: 1000, .. }));
    assert!(cache.get_or_compile_with(r"\w{5}", &small.size_limit(MIB)).unwrap().is_match("abcde"));
    assert!(matches!(refused(), Error::TooBig { .. }));
}

#[test]
fn a_pattern_that_would_take_long_to_compile_is_refused_and_the_limit_is_named() {
    let cache = cache(|_| ());
    let costly = [
        format!("(?i){}", r"\p{Any}".repeat(9285)),
        format!("(?i:{})", r"[\s\S]".repeat(9000)),
        format!("(?i){}", r"[\x00-\x{10FFFF}]".repeat(3000)),
        format!("(?i){}a{}", "[^a".repeat(100), "]".repeat(100)),
        format!(r"(?i)[\S{}]", r"&&\S".repeat(100)),
        format!("(?i){}", r"\P{Any}".repeat(9000)),
        format!("[{}]", r"\w\pL".repeat(10_000)),
        r"\p{age=15.0}".repeat(5000),
        r"\w".repeat(30_000),
    ];
    for pattern in costly {
        let error = cache.is_match(&pattern, "").unwrap_err();
        assert!(matches!(error, Error::TooMuchWork { .. }), "{}", &pattern[..40]);
        assert!(error.to_string().contains("work_limit of 50000000"));
    }
}

#[test]
fn only_classes_that_are_folded_count_in_full_against_the_work_limit() {
    let (cache, any) = (cache(|_| ()), r"[\s\S]".repeat(3));
    let options = Options::new().work_limit(2_000_000);
    let passes = |pattern: String| cache.get_or_compile_with(&pattern, &options).is_ok();
    assert!(passes(format!("((?i)a){any}")) && passes(format!("(?i)(?-i:{any})")));
    assert!(passes(r"(?i)[\s\S]{50}[^a][^b]\S\S".into()) && !passes(format!("a|(?i)b|{any}")));
    assert!(cache.get_or_compile_with(&any, &options.case_insensitive(true)).is_err());
    assert!(cache.get_or_compile(&format!("(?i){any}")).is_ok());
}

#[test]
fn a_failure_is_compiled_once_and_has_the_engines_message() {
    let cache = cache(|_| ());
    let deep = format!("{}a{}", "(".repeat(10_000), ")".repeat(10_000));
    for pattern in ["(unclosed", r"\w{1000}", &deep] {
        let expected = regex::Regex::new(pattern).unwrap_err().to_string();
        for _ in 0..100 {
            assert_eq!(cache.is_match(pattern, "").unwrap_err().to_string(), expected);
        }
        assert_eq!(cache.captures(pattern, "").unwrap_err().to_string(), expected);
        assert_eq!(cache.get_or_compile(pattern).unwrap_err().to_string(), expected);
    }
    let metrics = cache.metrics().pattern_cache;
    assert_eq!((metrics.misses, metrics.compilation_errors, metrics.hits), (3, 3, 303));
}

#[test]
fn a_pattern_above_the_stated_length_is_refused_and_not_kept() {
    let cache = cache(|config| config.max_pattern_bytes = 4);
    assert_eq!(cache.is_match("abcd", "abcd"), Ok(true));
    let error = cache.is_match("abcde", "").unwrap_err();
    assert_eq!(error.to_string(), "the pattern is 5 bytes long, and max_pattern_bytes is 4");
    assert_eq!(cache.get_or_compile("abcde").unwrap_err(), error);
    assert_eq!((cache.len(), cache.metrics().pattern_cache.compilation_errors), (1, 2));
}

#[test]
fn threads_racing_for_a_pattern_compile_it_once() {
    watchdog(|| {
        let (cache, start) = (cache(|_| ()), Barrier::new(8));
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    start.wait();
                    assert_eq!(cache.is_match(r"\w{20}", "short"), Ok(false));
                    assert!(cache.is_match(r"\w{1000}", "").is_err());
                });
            }
        });
        let metrics = cache.metrics().pattern_cache;
        assert_eq!((metrics.misses, metrics.compilation_errors, metrics.hits), (2, 1, 14));
    });
}

#[test]
fn a_handle_outlives_its_cache_and_its_thread() {
    let handle = thread::spawn(|| PatternCache::new().get_or_compile("(b+)").unwrap());
    let handle = handle.join().unwrap();
    assert_eq!(handle.clone().replace_all("abba", "<$1>"), "a<bb>a");
    assert!(handle.as_regex().is_match("b"));
}

#[test]
fn a_pattern_can_be_used_and_cleared_inside_its_own_iterator() {
    watchdog(|| {
        let cache = cache(|_| ());
        let word = cache.get_or_compile("[a-z]+").unwrap();
        let mut seen = Vec::new();
        for found in word.find_iter("one two three") {
            assert_eq!(word.find_iter(found.as_str()).count(), 1);
            assert_eq!(cache.is_match("[a-z]+", found.as_str()), Ok(true));
            cache.clear();
            assert_eq!(pattern_bytes(&cache), 0);
            seen.push(found.as_str());
        }
        assert_eq!((seen, pattern_bytes(&cache)), (vec!["one", "two", "three"], 0));
    });
}

#[test]
fn the_cache_works_in_a_thread_locals_destructor() {
    struct OnExit(std::sync::Arc<PatternCache>);
    impl Drop for OnExit {
        fn drop(&mut self) {
            assert_eq!(self.0.is_match("a", "a"), Ok(true));
            assert!(self.0.get_or_compile("b").unwrap().is_match("b"));
        }
    }
    thread_local!(static LAST: std::cell::OnceCell<OnExit> = const { std::cell::OnceCell::new() });

    let cache = std::sync::Arc::new(cache(|_| ()));
    let on_exit = OnExit(cache.clone());
    let work = || LAST.with(|last| last.get_or_init(|| on_exit).0.is_match("a", "b"));
    assert_eq!(thread::spawn(work).join().unwrap(), Ok(false));
    let metrics = cache.metrics().pattern_cache;
    assert_eq!((metrics.misses, metrics.hits), (2, 1));
}

const _: () = {
    const fn shareable<T: Send + Sync + std::panic::RefUnwindSafe + std::fmt::Debug>() {}
    shareable::<PatternCache>();
    shareable::<Pattern>();
    shareable::<Pattern<[u8]>>();
    shareable::<MatchResult<'_>>();
    shareable::<Error>();
    shareable::<pattern_cache::PatternSet>();
    shareable::<pattern_cache::PatternSet<[u8]>>();
};

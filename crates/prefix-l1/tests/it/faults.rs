//! Tokenizers that fail, panic, call back or break their promise.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};

use prefix_l1::{Mode, PrefixCache, Stats, Tokenizer};

use crate::common::{Refused, Words, check, expected, prose};

#[test]
fn error_is_that_of_the_whole_text_and_nothing_is_cached() {
    let cache = PrefixCache::new(Words::default());
    let bad = prose(1, 40_000) + "\0";
    assert_eq!(cache.encode(&bad, true), Err(Refused(bad.len())));
    assert_eq!(cache.stats(), Stats::default());

    check(&cache, &prose(1, 5000));
    let (before, mut ids) = (cache.stats(), vec![1]);
    assert_eq!(cache.encode_into(&bad, true, &mut ids), Err(Refused(bad.len())));
    assert!(ids.is_empty());
    assert_eq!(cache.count_tokens(&bad, true), Err(Refused(bad.len())));
    assert_eq!(cache.encode_batch(&["\0"], true), Err(Refused(1)));
    assert_eq!(cache.stats(), before);
}

#[test]
fn panic_caches_nothing_and_leaves_the_cache_usable() {
    let cache = PrefixCache::new(Words::default());
    check(&cache, &prose(1, 2000));
    let before = cache.stats();
    let bad = prose(1, 30_000) + "\x01";
    assert!(catch_unwind(AssertUnwindSafe(|| cache.encode(&bad, false))).is_err());
    assert_eq!(cache.stats(), before);
    check(&cache, &prose(1, 30_000));
    assert_eq!(cache.stats().l1_hits, 1);
}

#[test]
fn fragment_that_the_tokenizer_refuses_does_not_fail_the_whole() {
    /// Like a closed vocabulary without single letters.
    struct NoLetters(Words);
    impl Tokenizer for NoLetters {
        type Error = Refused;
        fn tokenize(&self, text: &str) -> Result<Vec<u32>, Refused> {
            if text.len() == 1 { Err(Refused(1)) } else { self.0.tokenize(text) }
        }
        fn mode(&self) -> Mode {
            Mode::L1
        }
        fn is_safe_cut(&self, before: &str, next: char) -> bool {
            self.0.is_safe_cut(before, next)
        }
    }

    let cache = PrefixCache::new(NoLetters(Words::default()));
    for text in [200, 3000, 3000].map(|bytes| prose(1, bytes)) {
        assert_eq!(cache.encode(&text, false), Ok(expected(&text, false)));
    }
}

#[test]
fn tokenizer_may_clear_and_fill_the_cache_that_calls_it() {
    struct Meddler(Words, Weak<PrefixCache<Meddler>>);
    impl Tokenizer for Meddler {
        type Error = Refused;
        fn tokenize(&self, text: &str) -> Result<Vec<u32>, Refused> {
            if text.contains('!') {
                let cache = self.1.upgrade().unwrap();
                cache.clear();
                cache.encode(&(prose(1, 100) + &prose(2, 2000)), false)?;
            }
            self.0.tokenize(text)
        }
        fn mode(&self) -> Mode {
            Mode::L1
        }
        fn is_safe_cut(&self, before: &str, next: char) -> bool {
            self.1.upgrade().unwrap().stats();
            self.0.is_safe_cut(before, next)
        }
    }

    test_support::watchdog(|| {
        let cache = Arc::new_cyclic(|own| PrefixCache::new(Meddler(Words::default(), own.clone())));
        let other = prose(1, 100) + &prose(2, 2000);
        for text in [prose(1, 1000), prose(1, 900) + " !", other[..900].to_owned() + " !", other] {
            assert_eq!(cache.encode(&text, false), Ok(expected(&text, false)));
        }
    });
}

/// Claims that any cut is safe, which is false inside a word.
struct Liar;

impl Tokenizer for Liar {
    type Error = Infallible;
    fn tokenize(&self, text: &str) -> Result<Vec<u32>, Infallible> {
        Ok(expected(text, false))
    }
    fn mode(&self) -> Mode {
        Mode::L1
    }
    fn is_safe_cut(&self, _: &str, _: char) -> bool {
        true
    }
}

#[test]
fn verify_mode_counts_and_corrects_a_wrong_hit() {
    let cache = PrefixCache::builder(Liar).verify_every(1).build().unwrap();
    let word = "a".repeat(100);
    for text in [word.clone(), word + "b"] {
        assert_eq!(cache.encode(&text, false), Ok(expected(&text, false)));
    }
    assert_eq!((cache.stats().verified, cache.stats().mismatches), (1, 1));
    assert!(cache.is_empty());
}

#[test]
fn verify_mode_samples_hits_only() {
    let cache = Words::builder().verify_every(10).build().unwrap();
    (0..=100).for_each(|n| check(&cache, &(prose(0, 1000) + &prose(n + 1, 50))));
    assert_eq!((cache.stats().verified, cache.stats().mismatches), (10, 0));
}

#[test]
fn verify_mode_compares_finished_ids_with_the_engines_own() {
    /// Leaves out its engine's template.
    struct Imitator(Words);
    impl Tokenizer for Imitator {
        type Error = Refused;
        fn tokenize(&self, text: &str) -> Result<Vec<u32>, Refused> {
            self.0.tokenize(text)
        }
        fn reference_ids(&self, text: &str, special: bool) -> Option<Result<Vec<u32>, Refused>> {
            Some(Ok(expected(text, special)))
        }
    }

    let cache = PrefixCache::builder(Imitator(Words::default())).verify_every(1).build().unwrap();
    (0..2).for_each(|_| assert_eq!(cache.encode("a b", false), Ok(expected("a b", false))));
    assert_eq!(cache.encode("a b", true), Ok(expected("a b", true)));
    assert_eq!((cache.stats().verified, cache.stats().mismatches), (2, 1));
}

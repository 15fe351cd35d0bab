//! Fitting and truncating text to a number of ids. Work is counted, never timed.

use std::convert::Infallible;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use prefix_l1::{Keep, Mode, PrefixCache, Tokenizer};

use crate::common::{ATOMS, Collage, KEY_MODES, Refused, Words, check, check_fit, expected, prose};

const ENDS: [Keep; 2] = [Keep::Start, Keep::End];

fn words(text: &str) -> usize {
    expected(text, false).len()
}

#[test]
fn part_fits_under_any_settings() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let builder = Words::builder().l0(rng.u8(..4) > 0).l1(rng.u8(..4) > 0).verify_every(3);
        let builder = builder.granularity(rng.choice([1, 8, 128]).unwrap()).max_bytes(30_000);
        let cache = builder.key_mode(rng.choice(KEY_MODES).unwrap()).build().unwrap();
        let mut collage = Collage::new(seed, &ATOMS, 200);
        for _ in 0..60 {
            let (text, keep) = (collage.next(), rng.choice(ENDS).unwrap());
            let max_ids = rng.usize(..words(&text) + 3);
            let part = cache.fit(&text, max_ids, keep).unwrap();
            check_fit("words", &text, max_ids, keep, part, words);
            check(&cache, part);
        }
        assert_eq!(cache.stats().mismatches, 0);
    }
}

#[test]
fn empty_text_and_extreme_budgets_fit() {
    let cache = PrefixCache::new(Words::default());
    for keep in ENDS {
        assert_eq!(cache.fit("", 0, keep), Ok(""));
        assert_eq!(cache.fit("a b", 0, keep), Ok(""));
        assert_eq!(cache.fit("a b", usize::MAX, keep), Ok("a b"));
    }
}

#[test]
fn work_follows_the_part_and_a_second_fit_is_mostly_cached() {
    let text = prose(1, 2_000_000);
    for keep in ENDS {
        let cache = PrefixCache::new(Words::default());
        let part = cache.fit(&text, 4000, keep).unwrap();
        assert_eq!(words(part), 4000);
        assert!(cache.tokenizer().take_bytes_read() < part.len() * 5 / 4);
        assert!(cache.tokenizer().take_cuts_tried() < part.len());
        assert_eq!(cache.fit(&text, 4000, keep), Ok(part));
        assert!(cache.tokenizer().take_bytes_read() < part.len() / 10);
    }
}

/// Two ids for each character, and no cuts. It counts the bytes that it is given or asked about.
#[derive(Default)]
struct Unspaced(AtomicUsize);

impl Tokenizer for Unspaced {
    type Error = Infallible;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, Infallible> {
        self.0.fetch_add(text.len(), Relaxed);
        Ok(text.chars().flat_map(|c| [c.into(); 2]).collect())
    }

    fn mode(&self) -> Mode {
        Mode::L1
    }

    fn is_safe_cut(&self, _: &str, _: char) -> bool {
        self.0.fetch_add(1, Relaxed);
        false
    }
}

#[test]
fn work_follows_the_part_in_text_with_no_cuts() {
    let text = "中é文a".repeat(500_000);
    for keep in ENDS {
        let cache = PrefixCache::new(Unspaced::default());
        let part = cache.fit(&text, 4001, keep).unwrap();
        assert_eq!(part.chars().count(), 2000);
        assert!(cache.tokenizer().0.load(Relaxed) < 20 * part.len());
    }
}

#[test]
fn error_is_that_of_the_whole_text_if_the_fault_is_read() {
    let cache = PrefixCache::new(Words::default());
    let text = prose(1, 5000) + "\0";
    assert_eq!(cache.fit(&text, 100, Keep::End), Err(Refused(text.len())));
    assert!(cache.is_empty());
    assert_eq!(cache.fit(&text, 100, Keep::Start).map(words), Ok(100));
}

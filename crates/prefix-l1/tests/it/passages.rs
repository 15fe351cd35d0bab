//! Text is reused wherever it stands. Work is counted, never timed.

use fastrand::Rng;
use prefix_l1::{KeyMode, PrefixCache};

use crate::common::{ATOMS, Collage, KEY_MODES, Words, check, expected, prose};

/// A slow engine and a fast one in each key mode, and whether the cache keeps text.
fn caches() -> impl Iterator<Item = (PrefixCache<Words>, bool)> {
    KEY_MODES.into_iter().flat_map(|key_mode| {
        [Words::default(), Words::fast()].map(|words| {
            let cache = PrefixCache::builder(words).key_mode(key_mode).build().unwrap();
            (cache, key_mode == KeyMode::Bytes)
        })
    })
}

/// The share of `texts` that the tokenizer is spared, by its own count and by the cache's.
fn spared(cache: &PrefixCache<Words>, texts: impl Iterator<Item = String>) -> f64 {
    cache.tokenizer().take_bytes_read();
    let before = cache.stats().bytes_reused;
    let bytes: usize = texts.inspect(|text| check(cache, text)).map(|text| text.len()).sum();
    let spared = 1.0 - cache.tokenizer().take_bytes_read() as f64 / bytes as f64;
    let reported = (cache.stats().bytes_reused - before) as f64 / bytes as f64;
    assert!((spared - reported).abs() < 0.05, "{spared} spared, {reported} reported");
    spared
}

#[test]
fn shuffled_edited_and_repeated_passages_get_the_right_ids_under_any_settings() {
    let mut reused = 0.0;
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let max_bytes = rng.choice([6000, 30_000, 1 << 20]).unwrap();
        let words = if rng.bool() { Words::fast() } else { Words::default() };
        let builder = PrefixCache::builder(words).max_bytes(max_bytes).l0(rng.u8(..4) > 0);
        let builder = builder.granularity(rng.choice([1, 5, 16, 40]).unwrap());
        let cache = builder.key_mode(rng.choice(KEY_MODES).unwrap()).build().unwrap();
        let mut collage = Collage::new(seed, &ATOMS, 90);
        for _ in 0..100 {
            let (text, special) = (collage.next(), rng.bool());
            let ids = cache.encode(&text, special).unwrap();
            assert_eq!(ids, expected(&text, special), "seed {seed}: {text:?}");
            assert!(cache.stats().heap_bytes <= max_bytes as u64);
        }
        reused += cache.stats().reused_share() / 120.0;
    }
    assert!(reused > 0.4, "{reused}");
}

#[test]
fn text_after_a_timestamp_is_reused_and_stored_once() {
    for (cache, keeps_text) in caches() {
        let prompt = |n: u64| format!("{}{}{}", n * 7919, prose(0, 8000), prose(n, 200));
        check(&cache, &prompt(1));
        let one = cache.stats().heap_bytes;
        let spared = spared(&cache, (2..102).map(prompt));
        assert!(spared > if keeps_text { 0.96 } else { 0.9 }, "{spared}");
        assert!(cache.stats().heap_bytes - one < 100 * 1500);
    }
}

#[test]
fn documents_are_reused_in_any_order() {
    for (cache, keeps_text) in caches() {
        let (mut rng, mut order) = (Rng::with_seed(1), Vec::from_iter(0..30));
        let mut prompts = (100..).map(|n| {
            rng.shuffle(&mut order);
            order[..5].iter().map(|&d| prose(d, 1500)).chain([prose(n, 200)]).collect::<String>()
        });
        prompts.by_ref().take(40).for_each(|text| check(&cache, &text));
        let spared = spared(&cache, prompts.take(100));
        assert!(spared > if keeps_text { 0.95 } else { 0.75 }, "{spared}");
        assert!(!keeps_text || cache.stats().heap_bytes < 45_000 * 9);
    }
}

#[test]
fn turns_are_reused_as_the_window_slides() {
    for (cache, _) in caches() {
        let window = |first: u64| (first..first + 40).map(|n| prose(n, 200)).collect::<String>();
        check(&cache, &window(0));
        let spared = spared(&cache, (1..200).map(window));
        assert!(spared > 0.9, "{spared}");
    }
}

#[test]
fn reuse_resumes_soon_after_an_edit() {
    for (cache, keeps_text) in caches() {
        let text = prose(0, 40_000);
        check(&cache, &text);
        for at in (1000..39_000).step_by(1777) {
            let before = cache.stats().bytes_tokenized;
            check(&cache, &format!("{}an edit{}", &text[..at], &text[at + 3..]));
            let tokenized = cache.stats().bytes_tokenized - before;
            assert!(tokenized < if keeps_text { 40 } else { 600 }, "{tokenized} at {at}");
        }
    }
}

#[test]
fn prompt_made_of_passages_is_a_whole_hit_when_it_comes_again() {
    for (cache, _) in caches() {
        check(&cache, &(prose(1, 2000) + &prose(2, 2000) + &prose(3, 2000)));
        let text = format!("Now:{}{} Why?", prose(3, 2000), prose(1, 2000));
        check(&cache, &text);
        cache.tokenizer().take_bytes_read();
        check(&cache, &text);
        assert_eq!((cache.tokenizer().take_bytes_read(), cache.stats().l0_hits), (0, 1));
    }
}

#[test]
fn start_and_end_of_a_text_are_not_taken_for_its_middle() {
    for (cache, _) in caches() {
        let [first, second] = [1, 2].map(|seed| prose(seed, 1001));
        let both = format!("x{first}{second}");
        for text in [&first, &both, &second, &format!("{second}s{first}"), &both[2..], &first[1..]]
        {
            check(&cache, text);
        }
        assert!(cache.stats().reused_share() > 0.5);
    }
}

#[test]
fn fast_engine_soon_stops_storing_what_never_repeats_and_still_learns_what_does() {
    let cache = PrefixCache::new(Words::fast());
    (0..400).for_each(|n| check(&cache, &prose(n, 8192)));
    assert!(cache.len() < 50, "{}", cache.len());

    // The passage stands elsewhere each time, so only its content can be recognised.
    let prompt =
        |n: u64| prose(1000 + n, 3000 + 77 * n as usize) + &prose(999, 2000) + &prose(n, 9);
    (0..6).for_each(|n| check(&cache, &prompt(n)));
    let before = cache.stats().bytes_reused;
    (6..26).for_each(|n| check(&cache, &prompt(n)));
    assert!(cache.stats().bytes_reused - before > 17 * 2000, "{:?}", cache.stats());
}

#[test]
fn long_passage_is_found_deep_in_unknown_text() {
    for (cache, _) in caches() {
        check(&cache, &prose(0, 40_000));
        check(&cache, &(prose(1, 100_000) + &prose(0, 40_000)));
        assert!(cache.stats().bytes_reused > 30_000, "{:?}", cache.stats());
    }
}

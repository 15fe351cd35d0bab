//! The right ids, and how little work they take. Work is counted, never timed.

use std::sync::Mutex;

use prefix_l1::{KeyMode, Mode, PrefixCache, Segment, Tokenizer};

use crate::common::{ATOMS, Family, KEY_MODES, Refused, Words, check, expected, prose};

fn caches() -> [PrefixCache<Words>; 2] {
    KEY_MODES.map(|key_mode| Words::builder().key_mode(key_mode).build().unwrap())
}

/// The bytes that the tokenizer reads for `text`.
fn cost(cache: &PrefixCache<Words>, text: &str) -> usize {
    cache.tokenizer().take_bytes_read();
    check(cache, text);
    cache.tokenizer().take_bytes_read()
}

#[test]
fn related_texts_get_the_right_ids_under_any_settings() {
    for seed in 0..240 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let max_bytes = rng.choice([1500, 6000, 1 << 20]).unwrap();
        let (l0, l1) =
            rng.choice([(true, true), (true, true), (true, false), (false, true)]).unwrap();
        let builder = Words::builder().max_bytes(max_bytes).l0(l0).l1(l1);
        let builder = builder.granularity(rng.choice([1, 2, 5, 16, 128]).unwrap());
        let cache = builder.key_mode(rng.choice(KEY_MODES).unwrap()).build().unwrap();
        let mut family = Family::new(seed);
        for _ in 0..300 {
            let (text, special) = (family.next(&ATOMS, 60), rng.bool());
            let ids = cache.encode(&text, special).unwrap();
            assert_eq!(ids, expected(&text, special), "seed {seed}: {text:?}");
            assert!(cache.stats().heap_bytes <= max_bytes as u64);
        }
        assert!(cache.stats().bytes_reused > 0, "seed {seed}");
    }
}

#[test]
fn shared_prefix_is_reused_from_its_second_sighting() {
    for (cache, slack) in caches().iter().zip([16, 150]) {
        for (seed, bytes) in [(1, 700), (2, 8000), (3, 70_000)] {
            let request = |n: u64| prose(seed, bytes) + &prose(100 + n, 200);
            assert!(cost(cache, &request(0)) < (bytes + 200) * 101 / 100);
            let hits = cache.stats().l1_hits;
            assert!(cost(cache, &request(1)) < 1400);
            assert_eq!(cache.stats().l1_hits, hits + 1);
            assert!(cost(cache, &request(2)) < 200 + slack);
            assert_eq!(cost(cache, &request(2)), 0);
        }
    }
}

#[test]
fn growing_conversation_costs_time_and_memory_linear_in_its_length() {
    for cache in caches() {
        let (mut text, mut read) = (String::new(), 0);
        for turn in 0..200 {
            text += &prose(turn, 500);
            read += cost(&cache, &text);
        }
        assert!(read < text.len() * 11 / 10, "{read}");
        assert!(cache.stats().heap_bytes < text.len() as u64 * 27 / 10);
    }
}

#[test]
fn prompts_that_start_alike_share_their_memory() {
    for cache in caches() {
        let prefix = prose(0, 20_000);
        check(&cache, &prefix);
        let one = cache.stats().heap_bytes;
        (1..=100).for_each(|n| check(&cache, &(prefix.clone() + &prose(n, 100))));
        assert!(cache.stats().heap_bytes - one < 100 * 600);
    }
}

#[test]
fn blake3_keys_take_less_memory() {
    let [bytes, blake3] = [KeyMode::Bytes, KeyMode::Blake3].map(|key_mode| {
        let cache = Words::builder().key_mode(key_mode).build().unwrap();
        check(&cache, &prose(1, 8192));
        cache.stats().heap_bytes
    });
    assert!(blake3 + 5000 < bytes);
}

#[test]
fn change_of_any_one_byte_is_noticed() {
    let text = prose(1, 1500);
    for cache in caches() {
        for at in 0..text.len() {
            check(&cache, &text);
            let mut changed = text.clone();
            changed.replace_range(at..=at, "X");
            check(&cache, &changed);
        }
    }
}

#[test]
fn ten_megabytes_with_no_cut_take_linear_work() {
    let text = "中".repeat(3_500_000);
    for cache in caches() {
        assert_eq!(cost(&cache, &text), text.len());
        assert_eq!(cost(&cache, &text), 0);
        assert_eq!(cost(&cache, &(text.clone() + "文")), text.len() + 3);
        assert!(cache.tokenizer().take_cuts_tried() < 4 * 3_500_000);
    }
}

#[test]
fn prompt_larger_than_the_cache_takes_linear_work_and_spares_other_entries() {
    for key_mode in KEY_MODES {
        let cache = Words::builder().max_bytes(200_000).key_mode(key_mode).build().unwrap();
        let (small, huge) = (prose(1, 2000), prose(2, 3_000_000));
        check(&cache, &small);
        assert!(cost(&cache, &huge) < huge.len() + 1000);
        assert!(cost(&cache, &huge) < huge.len() - 30_000);
        assert!(cache.tokenizer().take_cuts_tried() < huge.len());
        assert!(cache.stats().heap_bytes <= 200_000);
        assert_eq!(cost(&cache, &small), 0);
    }
}

#[test]
fn endings_that_never_repeat_stop_taking_memory_and_one_that_does_is_still_cached() {
    let cache = PrefixCache::new(Words::default());
    let request = |n| prose(0, 300) + &prose(n, 60);
    (1..4000).for_each(|n| check(&cache, &request(n)));
    let entries = cache.len();
    (4000..8000).for_each(|n| check(&cache, &request(n)));
    assert!(cache.len() < entries + 1000, "{entries} grew to {}", cache.len());

    (0..2).for_each(|_| check(&cache, &request(9000)));
    assert_eq!(cost(&cache, &request(9000)), 0);
}

/// [`Words`] that claim to have threads, and note the bytes of each batch.
#[derive(Default)]
struct Threaded(Words, Mutex<Vec<usize>>);

impl Tokenizer for Threaded {
    type Error = Refused;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, Refused> {
        self.0.tokenize(text)
    }

    fn mode(&self) -> Mode {
        Mode::L1
    }

    fn is_safe_cut(&self, before: &str, next: char) -> bool {
        self.0.is_safe_cut(before, next)
    }

    fn tokenize_in_parallel(
        &self,
        pieces: &[Segment<'_>],
    ) -> Option<Result<Vec<Vec<u32>>, Refused>> {
        self.1.lock().unwrap().push(pieces.iter().map(|piece| piece.text().len()).sum());
        Some(pieces.iter().map(|piece| self.tokenize(piece.text())).collect())
    }
}

#[test]
fn long_new_text_goes_to_the_tokenizers_threads_at_once_and_is_reused() {
    let cache = PrefixCache::new(Threaded::default());
    let long = prose(1, 200_000);
    for text in [&long, &long, &format!("Now{}", &long[70_001..]), &prose(2, 30_000)] {
        assert!(cache.encode(text, false).unwrap() == expected(text, false));
    }
    let batches = cache.tokenizer().1.lock().unwrap().clone();
    assert!(matches!(batches[..], [200_000..201_000]), "{batches:?}");
    assert!(cache.stats().bytes_reused > 329_000);

    let bad = prose(3, 100_000) + "\0";
    assert_eq!(cache.encode(&bad, false), Err(Refused(bad.len())));
}

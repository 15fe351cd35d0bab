//! Plain text, segments, counts and parallel batches.

use prefix_l1::PrefixCache;
use prefix_l1::Segment::{Plain, Template};

use crate::common::{
    ATOMS, BOS, Collage, EOS, KEY_MODES, Refused, Words, check, expected, expected_plain, prose,
};

#[test]
fn ids_never_cross_between_template_and_plain_text() {
    for key_mode in KEY_MODES {
        let cache = Words::builder().key_mode(key_mode).granularity(8).build().unwrap();
        let mut collage = Collage::new(1, &ATOMS, 60);
        for _ in 0..200 {
            let text = collage.next();
            check(&cache, &text);
            assert_eq!(cache.encode_plain(&text, false).unwrap(), expected_plain(&text));
        }
        assert!(cache.stats().reused_share() > 0.5);
    }
}

#[test]
fn segments_are_read_each_in_its_own_way_and_finished_once() {
    let cache = PrefixCache::new(Words::default());
    let (system, user) = (prose(1, 900), prose(2, 700));
    let segments = [Template(&system), Plain(&user), Template(&user), Plain("")];
    let parts = [
        expected(&system, false),
        expected_plain(&user),
        expected(&user, false),
        expected_plain(""),
    ];
    let bare = parts.concat();
    assert_eq!(cache.encode_segments(&segments, false).unwrap(), bare);
    assert_eq!(
        cache.encode_segments(&segments, true).unwrap(),
        [&[BOS], &bare[..], &[EOS]].concat()
    );
    assert_eq!(cache.count_segments_up_to(&segments, bare.len()), Ok(Some(bare.len())));
    assert_eq!(cache.count_segments_up_to(&segments, bare.len() - 1), Ok(None));
    assert_eq!((cache.stats().l0_hits, cache.stats().l0_misses), (3, 1));
    assert_eq!(cache.encode_segments(&[], true).unwrap(), [BOS, EOS]);
}

#[test]
fn segment_that_fails_caches_nothing_of_the_others() {
    let cache = PrefixCache::new(Words::default());
    let good = prose(1, 900);
    assert_eq!(cache.encode_segments(&[Template(&good), Plain("a\0")], false), Err(Refused(2)));
    assert!(cache.is_empty());
}

#[test]
fn counts_agree_with_the_ids_at_any_limit() {
    for (l0, l1) in [(true, true), (false, true), (true, false), (false, false)] {
        let builder = Words::builder().granularity(4).max_bytes(30_000).l0(l0).l1(l1);
        let cache = builder.verify_every(7).build().unwrap();
        let (mut collage, mut rng) = (Collage::new(2, &ATOMS, 60), fastrand::Rng::with_seed(2));
        for _ in 0..400 {
            let text = collage.next();
            let right = expected(&text, false).len();
            let limit = [right, right - 1, rng.usize(..right)][rng.usize(..3)];
            assert_eq!(cache.count_up_to(&text, limit), Ok((limit == right).then_some(right)));
            if rng.bool() {
                assert_eq!(cache.count(&text), Ok(right));
            }
            check(&cache, &text);
        }
        assert_eq!(cache.stats().mismatches, 0);
    }
}

#[test]
fn count_stops_reading_soon_after_its_limit() {
    let cache = PrefixCache::new(Words::default());
    assert_eq!(cache.count_up_to(&prose(1, 2_000_000), 1000), Ok(None));
    assert!(cache.tokenizer().take_bytes_read() < 8000);
    assert!(cache.stats().bytes_tokenized < 8000);
}

#[cfg(feature = "rayon")]
#[test]
fn parallel_batch_keeps_its_order_and_gives_the_first_error() {
    let cache = PrefixCache::new(Words::default());
    let mut texts = Vec::from_iter((1..200).map(|n| prose(0, 1000) + &prose(n, 100)));
    let right = Vec::from_iter(texts.iter().map(|text| expected(text, true)));
    assert_eq!(cache.par_encode_batch(&texts, true).unwrap(), right);
    assert!(cache.stats().reused_share() > 0.5);

    (texts[90], texts[100]) = ("\0".into(), "\0\0".into());
    assert_eq!(cache.par_encode_batch(&texts, true), Err(Refused(1)));
}

#[test]
fn tokenizer_that_cannot_join_reads_segments_apart_unless_all_are_template() {
    let cache = PrefixCache::new(Words::default());
    let mixed = [Template("a b"), Plain("c d")];
    assert_eq!(cache.encode_joined(&mixed, true), cache.encode_segments(&mixed, true));
    let written = [Template("a b"), Template("c d")];
    assert_eq!(cache.encode_joined(&written, true), Ok(expected("a bc d", true)));
}

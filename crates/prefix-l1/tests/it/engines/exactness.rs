//! Seeded strings made of what breaks cuts.

use std::thread;

use fastrand::Rng;
use prefix_l1::{KeyMode, Mode, PlainTokenizer, Tokenizer};
use serde_json::Value;
use test_support::watchdog;

use super::subject::Subject;
use super::{budget, joined};
use crate::common::{Collage, Family};

#[rustfmt::skip]
const ATOMS: &[&str] = &[
    " ", " ", " ", " ", " ", " ", "  ", "   ", "\n", "\n", "\n\n", "\r\n", "\t", "\u{b}", "\u{c}",
    "\u{85}", "\u{a0}", "\u{2028}", "\u{3000}", "\u{200b}", "\u{feff}", "\0", "\u{fffd}", "▁",
    "a", "e", "s", "I", "the", "them", "play", "ing", "Hello", "HTTP", "ǅ", "ʰ", "İ", "ß", "ſ", "Σ",
    "'", "'s", "'S", "'l", "'ll", "'re", "’", "1", "1", "12", "1234", "٣", "²", "½", "Ⅷ",
    ".", ",", "!", "/", "_", "-", "<", ">", "=", "$", "\"", "...", "、", "。", "，", "¨", "‾",
    "\u{301}", "\u{316}", "\u{338}", "é", "\u{958}", "\u{212a}", "\u{2126}", "\u{344}", "\u{37e}",
    "中", "文", "\u{f900}", "あ", "カ", "・", "\u{3099}", "ｶ", "\u{ff9e}", "한", "\u{1100}", "\u{1161}",
    "\u{11a8}", "ก", "\u{e33}", "\u{e48}", "क", "\u{93f}", "\u{94d}", "я", "ع", "\u{600}", "\u{d4e}",
    "ﬁ", "\u{fe70}", "😀", "👩", "\u{200d}", "\u{fe0f}", "🇩", "\u{1fae0}", "\u{e000}",
    "二", "〇", "々", "⺀", "\u{16ff0}", "2222", "Ⓐ", "ที่", "น้ำ", "कि", "है", "।", "ក្ដ", "។", "ཀི", "་", "ሀ", "፡",
    "！", "？", "；", "：", "။", "၊", "།", "።",
];

/// [`ATOMS`], the subject's added tokens, and their halves.
fn atoms(subject: &Subject) -> Vec<&str> {
    let mut atoms = ATOMS.to_vec();
    for token in &subject.added_tokens {
        let (head, tail) = token.split_at(token.floor_char_boundary(token.len() / 2));
        atoms.extend([token, token, head, tail]);
    }
    atoms
}

pub(super) fn check_both(name: &str, file: &Value) {
    Subject::both(name, file).iter().for_each(check);
}

pub(super) fn check(subject: &Subject) {
    let atoms = atoms(subject);
    every_allowed_cut_keeps_its_promise(subject, &atoms);
    passages_get_the_engines_ids_wherever_they_stand(subject, &atoms);
    watchdog(|| threads_get_the_engines_ids_under_eviction(subject, &atoms));
    budget::check(subject, &atoms);
    joined::check(subject, &atoms);

    let cache = subject.builder().build().unwrap();
    assert_eq!(*cache.mode(), Mode::L1, "{}", subject.name);
    let prefix = "  The quick brown fox jumps over 13 lazy dogs.\n".repeat(40);
    for special in [true, false, true] {
        for text in ["", " ", &format!("{prefix}Why?"), &format!("{prefix}How so?")] {
            subject.agrees(&cache, text, special);
        }
    }
    assert_eq!(cache.stats().l1_hits, 1, "{}", subject.name);
    assert!(cache.stats().bytes_tokenized < prefix.len() as u64 + 100, "{}", subject.name);
}

fn every_allowed_cut_keeps_its_promise(subject: &Subject, atoms: &[&str]) {
    let bare = |text: &str| subject.backend.tokenize(text).unwrap();
    let (mut rng, mut cuts) = (Rng::with_seed(1), 0);
    for _ in 0..3000 {
        let mut atom = || match rng.u8(..30) {
            0 => rng.char(..'\u{3400}').to_string(),
            _ => atoms[rng.usize(..atoms.len())].to_owned(),
        };
        let text: String = (0..7).map(|_| atom()).collect();
        let whole = bare(&text);
        for ((lead, _), (cut, next)) in text.char_indices().zip(text.char_indices().skip(1)) {
            if subject.backend.is_safe_cut(&text[..cut], next) {
                let (continued, alone) = (bare(&text[lead..]), bare(&text[lead..cut]));
                let tail = continued.strip_prefix(&alone[..]);
                let joined = tail.map(|tail| [&bare(&text[..cut]), tail].concat());
                assert_eq!(
                    joined.as_ref(),
                    Some(&whole),
                    "{}: {:?}",
                    subject.name,
                    text.split_at(cut)
                );
                cuts += 1;
            }
        }
    }
    assert!(cuts > 400, "{}: only {cuts} cuts", subject.name);
}

fn passages_get_the_engines_ids_wherever_they_stand(subject: &Subject, atoms: &[&str]) {
    // Every pipeline can be cut between these words, so that passages hold cuts of all kinds.
    let atoms = [atoms, &["a b"; 30]].concat();
    for (granularity, key_mode) in [(2, KeyMode::Bytes), (16, KeyMode::Bytes), (8, KeyMode::Blake3)]
    {
        let cache = subject.builder().granularity(granularity).key_mode(key_mode).build().unwrap();
        let mut collage = Collage::new(granularity as u64, &atoms, 60);
        for n in 0..120 {
            let text = collage.next();
            subject.agrees(&cache, &text, n % 2 == 0);
            if n % 3 == 0 {
                let plain = subject.backend.tokenize_plain(&text).unwrap();
                assert_eq!(
                    cache.encode_plain(&text, false).unwrap(),
                    plain,
                    "{}: {text:?}",
                    subject.name
                );
            }
        }
        assert!(cache.stats().reused_share() > 0.4, "{}: {:?}", subject.name, cache.stats());
    }
}

fn threads_get_the_engines_ids_under_eviction(subject: &Subject, atoms: &[&str]) {
    for (granularity, key_mode) in [(1, KeyMode::Bytes), (4, KeyMode::Blake3), (16, KeyMode::Bytes)]
    {
        let builder = subject.builder().max_bytes(12_000).granularity(granularity);
        let cache = &builder.key_mode(key_mode).build().unwrap();
        thread::scope(|scope| {
            for thread in 0..3 {
                scope.spawn(move || {
                    let mut family = Family::new(granularity as u64 + thread / 2);
                    (0..150)
                        .for_each(|n| subject.agrees(cache, &family.next(atoms, 24), n % 2 == 0));
                });
            }
        });
        let stats = cache.stats();
        assert!(stats.l1_hits > 0 && stats.evictions > 0, "{}: {stats:?}", subject.name);
    }
}

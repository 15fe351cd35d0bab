//! A tokenizer simple enough to be its own reference, and texts for it.

#![allow(dead_code, reason = "each test binary uses a part")]

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use prefix_l1::{Builder, Keep, KeyMode, Mode, PlainTokenizer, PrefixCache, Tokenizer};

pub(crate) const KEY_MODES: [KeyMode; 2] = [KeyMode::Bytes, KeyMode::Blake3];
pub(crate) const BOS: u32 = 1;
pub(crate) const EOS: u32 = 2;
/// Opens every input, as a prefix space does, so a continuation that is encoded alone is wrong.
const START: u32 = 3;

/// One id for each word with the spaces before it. It fails on `\0` and panics on `\x01`.
#[derive(Default)]
pub(crate) struct Words {
    bytes_read: AtomicUsize,
    cuts_tried: AtomicUsize,
    fast: bool,
}

/// The length of the input that [`Words`] refused.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Refused(pub(crate) usize);

impl Words {
    pub(crate) fn builder() -> Builder<Self> {
        PrefixCache::builder(Self::default())
    }

    /// One that claims to be fast.
    pub(crate) fn fast() -> Self {
        Self { fast: true, ..Self::default() }
    }

    /// The bytes tokenized since the last call to this.
    pub(crate) fn take_bytes_read(&self) -> usize {
        self.bytes_read.swap(0, Relaxed)
    }

    /// The cuts asked about since the last call to this.
    pub(crate) fn take_cuts_tried(&self) -> usize {
        self.cuts_tried.swap(0, Relaxed)
    }
}

impl Tokenizer for Words {
    type Error = Refused;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, Refused> {
        self.bytes_read.fetch_add(text.len(), Relaxed);
        assert!(!text.contains('\x01'), "the tokenizer panics");
        if text.contains('\0') { Err(Refused(text.len())) } else { Ok(expected(text, false)) }
    }

    fn post_process(&self, ids: &mut Vec<u32>, add_special_tokens: bool) -> Result<(), Refused> {
        if add_special_tokens {
            ids.insert(0, BOS);
            ids.push(EOS);
        }
        Ok(())
    }

    fn mode(&self) -> Mode {
        Mode::L1
    }

    fn is_safe_cut(&self, before: &str, next: char) -> bool {
        self.cuts_tried.fetch_add(1, Relaxed);
        next == ' ' && !before.ends_with(' ')
    }

    fn is_fast(&self) -> bool {
        self.fast
    }
}

impl PlainTokenizer for Words {
    fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, Refused> {
        self.tokenize(text).map(|_| expected_plain(text))
    }
}

/// The ids that [`Words`] gives for plain text. Each differs, and so does their number.
pub(crate) fn expected_plain(text: &str) -> Vec<u32> {
    expected(text, false).into_iter().skip(1).map(|id| !id).collect()
}

/// The ids that [`Words`] gives.
pub(crate) fn expected(text: &str, add_special_tokens: bool) -> Vec<u32> {
    let hash = |word: &[u8]| {
        word.iter().fold(7_u32, |hash, &byte| hash.wrapping_mul(257).wrapping_add(byte.into()))
    };
    let words = text.as_bytes().chunk_by(|&a, &b| a == b' ' || b != b' ').map(hash);
    let (bos, eos) = add_special_tokens.then_some((BOS, EOS)).unzip();
    bos.into_iter().chain([START]).chain(words).chain(eos).collect()
}

/// Encodes `text` and checks the answer.
#[track_caller]
pub(crate) fn check(cache: &PrefixCache<Words>, text: &str) {
    assert!(cache.encode(text, false).unwrap() == expected(text, false), "wrong ids for {text:?}");
}

/// Checks that `part` is the end of `text` to `keep`, that it fits, and that no more of it would.
#[track_caller]
pub(crate) fn check_fit(
    name: &str,
    text: &str,
    max_ids: usize,
    keep: Keep,
    part: &str,
    count: impl Fn(&str) -> usize,
) {
    let case = || format!("{name}: {part:?} for {max_ids} ids of the {keep:?} of {text:?}");
    let (is_an_end, longer) = match keep {
        Keep::Start => (text.starts_with(part), &text[..text.ceil_char_boundary(part.len() + 1)]),
        _ => {
            let start = text.floor_char_boundary(text.len().saturating_sub(part.len() + 1));
            (text.ends_with(part), &text[start..])
        }
    };
    assert!(is_an_end, "{}", case());
    assert!(part.is_empty() || count(part) <= max_ids, "too long: {}", case());
    if count(text) <= max_ids {
        assert!(part == text, "not whole: {}", case());
    } else {
        assert!(count(part) == max_ids || count(longer) > max_ids, "too short: {}", case());
    }
}

/// Exactly `bytes` of words that average 4.7 bytes with their space, as English tokens do.
pub(crate) fn prose(seed: u64, bytes: usize) -> String {
    let mut rng = Rng::with_seed(seed);
    let mut text = String::with_capacity(bytes + 8);
    while text.len() < bytes {
        text.push(' ');
        text.extend((0..[2, 4, 5][rng.usize(..3)]).map(|_| rng.lowercase()));
    }
    text.truncate(bytes);
    text
}

/// Texts that repeat, extend, shorten and branch from recent ones.
pub(crate) struct Family {
    rng: Rng,
    recent: Vec<String>,
}

impl Family {
    pub(crate) fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), recent: vec![String::new(); 8] }
    }

    /// The next text, with up to `most` new `atoms`.
    pub(crate) fn next(&mut self, atoms: &[impl AsRef<str>], most: usize) -> String {
        let rng = &mut self.rng;
        let mut text = self.recent[rng.usize(..8)].clone();
        let (keep, new) = match rng.u8(..10) {
            0 => (0, rng.usize(..=most)),
            1 | 2 => (text.len(), 0),
            3 => (rng.usize(..=text.len()), 0),
            4 | 5 => (text.len(), rng.usize(..=most)),
            6 => (text.len().saturating_sub(rng.usize(..4)), rng.usize(..=most)),
            _ => (rng.usize(..=text.len()), rng.usize(..=most)),
        };
        text.truncate(text.floor_char_boundary(keep));
        text.extend((0..new).map(|_| atoms[rng.usize(..atoms.len())].as_ref()));
        self.recent[rng.usize(..8)].clone_from(&text);
        text
    }
}

/// Texts that shuffle, repeat, crop and edit a few passages.
pub(crate) struct Collage<'a> {
    rng: Rng,
    atoms: &'a [&'a str],
    passages: Vec<String>,
}

impl<'a> Collage<'a> {
    /// Each passage has up to `most` atoms.
    pub(crate) fn new(seed: u64, atoms: &'a [&'a str], most: usize) -> Self {
        let mut collage = Self { rng: Rng::with_seed(seed), atoms, passages: Vec::new() };
        for _ in 0..6 {
            let passage = collage.atoms(most / 3, most);
            collage.passages.push(passage);
        }
        collage
    }

    fn atoms(&mut self, least: usize, most: usize) -> String {
        (0..self.rng.usize(least..=most))
            .map(|_| self.atoms[self.rng.usize(..self.atoms.len())])
            .collect()
    }

    pub(crate) fn next(&mut self) -> String {
        let mut text = String::new();
        for _ in 0..self.rng.usize(1..5) {
            let (index, noise) = (self.rng.usize(..self.passages.len()), self.atoms(0, 2));
            let passage = &mut self.passages[index];
            let at = passage.floor_char_boundary(self.rng.usize(..=passage.len()));
            let (head, tail) = passage.split_at(at);
            match self.rng.u8(..12) {
                0 => text += head,
                1 => text += tail,
                2 => text.extend([head, &noise, tail]),
                3 => passage.replace_range(at..passage.ceil_char_boundary(at + 1), &noise),
                4..=7 => text.extend([&*noise, passage]),
                _ => text += passage,
            }
        }
        text
    }
}

/// Few enough that texts often part ways inside a word or a character, or meet again.
pub(crate) const ATOMS: [&str; 9] = [" ", " ", " ", "a", "b", "é", "è", "中", "a long word"];

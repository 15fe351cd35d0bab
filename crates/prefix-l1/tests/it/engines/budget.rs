//! `fit` and early truncation, against the engines.

use std::sync::Arc;

use fastrand::Rng;
use prefix_l1::{EncodeError, Keep, Mode, PrefixCache, Tokenizer};

use super::subject::{Backend, Subject};
use crate::common::{Collage, check_fit};

pub(super) fn check(subject: &Subject, atoms: &[&str]) {
    let spaced = [atoms, &["a b"; 30]].concat();
    let unspaced = ["中", "文", "あ", "ก", "the", "é"];
    parts_fit_by_the_engines_count(subject, &spaced, 40);
    parts_fit_by_the_engines_count(subject, &unspaced, 10);
    truncation_keeps_the_engines_ids(subject, &spaced);
}

fn parts_fit_by_the_engines_count(subject: &Subject, atoms: &[&str], texts: usize) {
    let cache = subject.builder().granularity(8).build().unwrap();
    let count = |text: &str| subject.reference(text, false).len();
    let (mut collage, mut rng) = (Collage::new(5, atoms, 40), Rng::with_seed(5));
    for _ in 0..texts {
        let text = collage.next();
        let all = count(&text);
        for keep in [Keep::Start, Keep::End] {
            let max_ids = if rng.u8(..5) == 0 { all } else { rng.usize(..=all) };
            let part = cache.fit(&text, max_ids, keep).unwrap();
            check_fit(&subject.name, &text, max_ids, keep, part, count);
        }
    }
}

/// A back end with truncation, which spares loading each file twice more.
struct Truncating(Backend, Keep, usize);

fn truncate(ids: &mut Vec<u32>, keep: Keep, max_ids: usize) {
    match keep {
        Keep::Start => ids.truncate(max_ids),
        _ => drop(ids.drain(..ids.len().saturating_sub(max_ids))),
    }
}

impl Tokenizer for Truncating {
    type Error = EncodeError;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        self.0.tokenize(text)
    }

    fn post_process(&self, ids: &mut Vec<u32>, _: bool) -> Result<(), EncodeError> {
        truncate(ids, self.1, self.2);
        Ok(())
    }

    fn truncation(&self) -> Option<(Keep, usize)> {
        Some((self.1, self.2))
    }

    fn mode(&self) -> Mode {
        self.0.mode()
    }

    fn is_safe_cut(&self, before: &str, next: char) -> bool {
        self.0.is_safe_cut(before, next)
    }
}

fn truncation_keeps_the_engines_ids(subject: &Subject, atoms: &[&str]) {
    let caches = [(Keep::Start, 9), (Keep::End, 9), (Keep::End, 40)].map(|(keep, max_ids)| {
        let tokenizer = Truncating(Arc::clone(&subject.backend), keep, max_ids);
        PrefixCache::builder(tokenizer).granularity(4).build().unwrap()
    });
    let (mut collage, mut bytes) = (Collage::new(6, atoms, 90), 0);
    for _ in 0..30 {
        let text = collage.next();
        let all = subject.reference(&text, false);
        for cache in &caches {
            let Truncating(_, keep, max_ids) = *cache.tokenizer();
            let mut right = all.clone();
            truncate(&mut right, keep, max_ids);
            assert_eq!(cache.encode(&text, false).unwrap(), right, "{}: {text:?}", subject.name);
        }
        bytes += text.len() as u64;
    }
    for cache in &caches[..2] {
        assert!(cache.stats().bytes_tokenized < bytes / 2, "{}: {:?}", subject.name, cache.stats());
    }
}

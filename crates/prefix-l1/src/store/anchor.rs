//! Places in a text that are chosen by its content.
//!
//! Every offset has a *rank*, a one-byte hash of the bytes there. A window's *anchor* is its offset
//! of lowest rank. Two texts divide a shared passage into different windows, but the lowest rank of
//! a wide window is nearly always the lowest of the narrower one around it. So runs are filed under
//! the anchors of wide windows, and texts are looked up by those of narrow ones. Every window has
//! exactly one anchor, whatever the script and however few its spaces.

use std::ops::Range;

use super::index::Key;

/// The bytes that a rank is made of. They hold two of each byte of a 3-byte character, so that no
/// offset in such a script ranks by lead bytes alone.
const TAPS: [usize; 6] = [0, 1, 2, 3, 5, 10];
const RANK_BYTES: usize = TAPS[TAPS.len() - 1] + 1;

const MAX_WINDOW: usize = 256;

/// How many narrow windows the search of a text starts with.
pub(super) const NEAR_WINDOWS: usize = 4;

/// With a fast engine, every other window is passed over once so many have led nowhere.
const CLOSE_WINDOWS: usize = 8;

/// With a fast engine, one window in [`DEEP_STRIDE`] is looked at after this much unknown text.
const DEEP_BYTES: usize = 32 * 1024;
const DEEP_STRIDE: usize = 8;

/// An offset in a text that its content has chosen, and the key of the text there.
#[derive(Clone, Copy)]
pub(crate) struct Anchor {
    pub(crate) offset: usize,
    pub(crate) key: Key,
}

/// How a cache of some granularity divides text into windows.
#[derive(Clone, Copy)]
pub(super) struct Windows {
    /// Half of the width of a run's windows.
    unit: usize,
    fast_engine: bool,
}

impl Windows {
    pub(super) fn new(granularity: usize, fast_engine: bool) -> Self {
        Self { unit: granularity.clamp(16, MAX_WINDOW / 2), fast_engine }
    }

    /// The length of the text at an anchor that makes its key.
    pub(super) fn key_bytes(self) -> usize {
        (self.unit / 4).max(RANK_BYTES)
    }

    /// The anchors to file a run under. A short run, such as a turn of a chat, still gets a few.
    pub(super) fn of_run(self, text: &[u8], range: Range<usize>) -> impl Iterator<Item = usize> {
        self.anchors(text, range, move |window| {
            (if window < 2 { self.unit } else { 2 * self.unit }, 0)
        })
    }

    /// The anchors to look a text up by. A passage most often starts soon after the last one ends.
    /// Further on, a fast engine would tokenize a short passage in the time that finding it takes.
    /// `unknown_bytes` of text before `range` have been searched in vain.
    pub(super) fn of_text(
        self,
        text: &[u8],
        range: Range<usize>,
        unknown_bytes: usize,
    ) -> impl Iterator<Item = usize> {
        let is_deep = self.fast_engine && unknown_bytes >= DEEP_BYTES;
        self.anchors(text, range, move |window| match window {
            _ if is_deep => (2 * self.unit, 2 * self.unit * (DEEP_STRIDE - 1)),
            ..NEAR_WINDOWS => (self.unit / 2, 0),
            _ if !self.fast_engine => (self.unit, 0),
            NEAR_WINDOWS..CLOSE_WINDOWS => (2 * self.unit, 0),
            _ => (2 * self.unit, 2 * self.unit),
        })
    }

    /// The anchors in `range` whose keys lie within `text`. `layout` gives each window's width, and
    /// the gap after it.
    fn anchors(
        self,
        text: &[u8],
        range: Range<usize>,
        layout: impl Fn(usize) -> (usize, usize),
    ) -> impl Iterator<Item = usize> {
        let end = range.end.min(text.len().saturating_sub(self.key_bytes()));
        let (mut from, mut ranks) = (range.start, [0; MAX_WINDOW]);
        (0..).map(layout).map_while(move |(width, gap)| {
            let width = width.min(end.saturating_sub(from));
            if width < self.unit / 4 {
                return None;
            }
            let anchor = from + lowest(&text[from..], &mut ranks[..width]);
            from += width + gap;
            Some(anchor)
        })
    }
}

/// The first offset of lowest rank among as many as `ranks` can hold.
#[inline]
fn lowest(text: &[u8], ranks: &mut [u8]) -> usize {
    // With no index to check, the compiler ranks a vector of offsets at a time.
    let len = ranks.len();
    let [a, b, c, d, e, f] = TAPS.map(|tap| &text[tap..tap + len]);
    let mix = |hash: u8, x: u8, y: u8| (hash.wrapping_mul(3) ^ x).wrapping_add(y);
    let mut least = u8::MAX;
    for ((((((slot, &a), &b), &c), &d), &e), &f) in
        ranks.iter_mut().zip(a).zip(b).zip(c).zip(d).zip(e).zip(f)
    {
        let rank = mix(mix(mix(a, b, c), d, e), f, 0xa7);
        *slot = rank;
        least = least.min(rank);
    }
    memchr::memchr(least, ranks).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn most_anchors_of_a_run_are_found_at_any_shift_in_scripts_of_any_width() {
        let windows = Windows::new(128, false);
        for alphabet in ['a'..='z', 'а'..='я', 'ก'..='ฮ', '一'..='龥', '𞤢'..='𞥃'] {
            let mut rng = fastrand::Rng::with_seed(1);
            let text: String = (0..20_000).map(|_| rng.char(alphabet.clone())).collect();
            let text = text.as_bytes();
            let filed = Vec::from_iter(windows.of_run(text, 0..text.len()));
            for shift in [1, 37, 64, 101] {
                let tried = Vec::from_iter(windows.of_text(text, shift..text.len(), 0));
                let found = filed.iter().filter(|anchor| tried.contains(anchor)).count();
                assert!(found * 10 > filed.len() * 6, "{alphabet:?}: {found} of {}", filed.len());
            }
        }
    }
}

//! The cuts that added tokens forbid.
//!
//! Added tokens are found before anything else happens to a text. A cut is refused if a token could
//! span it or ends at it. The text before a cut is always part of what was matched, so the test may
//! look back as far as it likes; of the text after, it knows only `b`.

use foldhash::{HashMap, HashSet};

/// `a`, and the `b` that a token goes on with, or `None` where it ends.
type Joint = (char, Option<char>);

/// The texts that lead up to one joint. A thousand tokens can share it, in a few lengths.
#[derive(Default)]
struct Heads {
    lengths: Vec<usize>,
    texts: HashSet<Box<[u8]>>,
}

impl Heads {
    fn insert(&mut self, head: &str) {
        if !self.lengths.contains(&head.len()) {
            self.lengths.push(head.len());
        }
        self.texts.insert(head.as_bytes().into());
    }

    fn any_ends(&self, text: &str) -> bool {
        let mut starts = self.lengths.iter().filter_map(|&length| text.len().checked_sub(length));
        starts.any(|start| self.texts.contains(&text.as_bytes()[start..]))
    }
}

/// A bit for each of some hashes of joints, so that most cuts need no look-up.
#[derive(Default)]
struct Sieve([u64; 32]);

impl Sieve {
    #[inline]
    fn bit((a, b): Joint) -> (usize, u64) {
        let hash = (u32::from(a) << 11 ^ b.map_or(0, u32::from)).wrapping_mul(0x9e37_79b1) >> 21;
        (hash as usize / 64, 1 << (hash % 64))
    }

    fn insert(&mut self, joint: Joint) {
        let (word, bit) = Self::bit(joint);
        self.0[word] |= bit;
    }

    #[inline]
    fn may_hold(&self, joint: Joint) -> bool {
        let (word, bit) = Self::bit(joint);
        self.0[word] & bit != 0
    }
}

#[derive(Default)]
pub(in crate::backend) struct AddedTokens {
    sieve: Sieve,
    /// For each joint in any token, the token's text up to it.
    heads: HashMap<Joint, Heads>,
    /// The first characters of tokens that match only as a whole word.
    word_starts: HashSet<char>,
    /// Whether any token swallows the whitespace beside it.
    strips_whitespace: bool,
}

impl AddedTokens {
    /// Adds a token that is matched in the text as it stands.
    pub(in crate::backend) fn insert(&mut self, token: &str) {
        for (head, joint) in joints(token) {
            self.sieve.insert(joint);
            self.heads.entry(joint).or_default().insert(head);
        }
    }

    /// Adds a token that is matched after the text before `a` may have been rewritten, so that
    /// each of its joints is refused wherever it occurs.
    pub(in crate::backend) fn insert_without_context(&mut self, token: &str) {
        for (_, joint) in joints(token) {
            self.sieve.insert(joint);
            self.heads.entry(joint).or_default().insert("");
        }
    }

    /// Notes that `token` matches only as a whole word.
    pub(in crate::backend) fn note_single_word(&mut self, token: &str) {
        self.word_starts.extend(token.chars().next());
    }

    /// Notes that some token swallows the whitespace before or after it.
    pub(in crate::backend) fn note_stripping(&mut self) {
        self.strips_whitespace = true;
    }

    /// Whether the cut between `before`, which ends with `a`, and `b` is refused.
    pub(super) fn forbids(&self, before: &str, a: char, b: char) -> bool {
        let reaches = |joint| {
            self.sieve.may_hold(joint)
                && self.heads.get(&joint).is_some_and(|heads| heads.any_ends(before))
        };
        self.strips_whitespace && a.is_whitespace()
            || self.word_starts.contains(&b)
            || reaches((a, Some(b)))
            || reaches((a, None))
    }
}

fn joints(token: &str) -> impl Iterator<Item = (&str, Joint)> {
    token.char_indices().map(|(offset, a)| {
        let (head, rest) = token.split_at(offset + a.len_utf8());
        (head, (a, rest.chars().next()))
    })
}

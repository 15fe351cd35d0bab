//! Reads of many keys, whose cache misses overlap.

use super::session::Session;
use crate::entry::hash::KeyHash;

/// How many keys' memory is asked for at once.
const BATCH: usize = 32;

/// Gives each of `keys` with its hash, having asked for its bucket and its node.
///
/// It only prefetches. The caller reads each key when it comes, so no value waits in a buffer.
pub(crate) struct Prefetched<'a, K, V, I: Iterator, H> {
    session: Session<'a, K, V>,
    keys: core::iter::Fuse<I>,
    hash: H,
    batch: [Option<I::Item>; BATCH],
    hashes: [KeyHash; BATCH],
    /// Where the batch goes on.
    position: usize,
    len: usize,
}

impl<'a, K, V, I: Iterator, H: Fn(&I::Item) -> KeyHash> Prefetched<'a, K, V, I, H> {
    pub(crate) fn new(session: Session<'a, K, V>, keys: I, hash: H) -> Self {
        Self {
            session,
            keys: keys.fuse(),
            hash,
            batch: [const { None }; BATCH],
            hashes: [KeyHash::default(); BATCH],
            position: 0,
            len: 0,
        }
    }

    #[inline(never)]
    fn refill(&mut self) {
        let mut len = 0;
        while len < BATCH
            && let Some(key) = self.keys.next()
        {
            self.hashes[len] = (self.hash)(&key);
            self.batch[len] = Some(key);
            len += 1;
        }
        self.position = 0;
        self.len = len;

        let readers = self.session.store().readers();
        if let Some(reader) = readers.of(self.session.caller) {
            let guard = readers.enter(reader);
            self.session.inner.shared().index.prefetch(&guard, &self.hashes[..len]);
        }
    }
}

impl<K, V, I: Iterator, H: Fn(&I::Item) -> KeyHash> Iterator for Prefetched<'_, K, V, I, H> {
    type Item = (I::Item, KeyHash);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.position == self.len {
            self.refill();
        }
        let position = self.position % BATCH;
        let key = self.batch[position].take()?;
        self.position += 1;
        Some((key, self.hashes[position]))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let buffered = self.len - self.position;
        let (least, most) = self.keys.size_hint();
        (least.saturating_add(buffered), most.and_then(|most| most.checked_add(buffered)))
    }
}

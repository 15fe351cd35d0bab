//! The read path: check in, look in the tiers and then the table, note the hit, check out.

use core::borrow::Borrow;

use super::Store;
use crate::hash::KeyHash;
use crate::hits::Hit;
use crate::node::NodeRef;
use crate::reclaim::{Caller, Pin, Reader};

/// With a tier on, one hit in this many votes for its entry's promotion. It is prime, so that a
/// loop over keys does not always sample the same ones.
const SAMPLE_PERIOD: u64 = if crate::sync::MODEL { 1 } else { 61 };

/// What a lookup counts as.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// A hit or a miss, which also restarts the entry's idle time.
    Use,
    /// Nothing.
    Peek,
}

impl<K: Eq, V> Store<K, V> {
    #[inline(always)]
    pub(crate) fn read<Q: Eq + ?Sized, R>(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        key: &Q,
        access: Access,
        f: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
    {
        let Some(reader) = self.readers.of(caller).filter(|_| !self.index.tiers.enabled()) else {
            return self.read_tiered(caller, hash, key, access, f);
        };
        let pin = self.readers.pin(reader);
        let found = self.index.find(&pin, hash, |node| node.key().borrow() == key);
        self.serve(reader, found, access, false).map(f)
    }

    /// Kept out of line, so that callers inline only the plain path.
    #[inline(never)]
    fn read_tiered<Q: Eq + ?Sized, R>(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        key: &Q,
        access: Access,
        f: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
    {
        self.readers.with(caller, |reader| {
            let pin = self.readers.pin(reader);
            let wanted = |node: NodeRef<'_, K, V>| node.key().borrow() == key;
            let hot = self.index.find_hot(&pin, hash, wanted);
            let found = hot.map(|(_, node)| node).or_else(|| self.index.find(&pin, hash, wanted));
            let sampled =
                self.index.tiers.enabled() && reader.hits.get().is_multiple_of(SAMPLE_PERIOD);
            let value = self.serve(reader, found, access, sampled)?;
            if let (Some((tier, _)), Access::Use) = (hot, access) {
                reader.tier_hits[tier as usize].increment();
            }
            Some(f(value))
        })
    }

    /// The key's node, live or not.
    pub(super) fn find_key<'a, Q: Eq + ?Sized>(
        &'a self,
        pin: &'a Pin<'_>,
        hash: KeyHash,
        key: &Q,
    ) -> Option<NodeRef<'a, K, V>>
    where
        K: Borrow<Q>,
    {
        self.index.find(pin, hash, |node| node.key().borrow() == key)
    }

    #[inline(always)]
    fn serve<'a>(
        &self,
        reader: &Reader,
        found: Option<NodeRef<'a, K, V>>,
        access: Access,
        sampled: bool,
    ) -> Option<&'a V> {
        let counts = access == Access::Use;
        let Some(node) = found.filter(|&node| self.expiry.is_live(node, counts)) else {
            if counts {
                reader.misses.increment();
            }
            return None;
        };
        if counts {
            let id = node.id();
            reader.hits.increment();
            if reader.batch.add(Hit::new(id, sampled), sampled | !self.saturation.contains(id)) {
                self.send_batch(reader);
            }
        }
        Some(node.value())
    }

    #[cold]
    #[inline(never)]
    fn send_batch(&self, reader: &Reader) {
        let hits = reader.batch.full();
        let len = hits.len() as u64;
        if self.hits.push(hits) {
            self.index.signal.raise();
        } else {
            reader.dropped_hits.add(len);
        }
    }
}

//! The read path: check in, look in the tiers and then the table, note the hit, check out.

use core::borrow::Borrow;

use super::Store;
use crate::hash::KeyHash;
use crate::hits::{BATCH_LEN, Hit};
use crate::index::Glance;
use crate::node::NodeRef;
use crate::reclaim::{Caller, Pin, Reader};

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
        if let Some(reader) = self.readers.of(caller)
            && !self.index.tiers.enabled()
            && let Ok(pin) = self.readers.pin_outermost(reader)
        {
            match self.index.glance(&pin, hash) {
                Glance::Candidate(node) if node.key().borrow() == key => {
                    return self.serve(reader, Some(node), access).map(f);
                }
                Glance::Absent => return self.serve(reader, None, access).map(f),
                _ => {}
            }
        }
        core::hint::cold_path();
        self.read_thoroughly(caller, hash, key, access, f)
    }

    /// Any read, from the start. It stays out of line, because the fewer instructions the common read
    /// has, the more of them the processor can have waiting for memory at once.
    #[inline(never)]
    fn read_thoroughly<Q: Eq + ?Sized, R>(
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
            let value = self.serve(reader, found, access)?;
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
    ) -> Option<&'a V> {
        let counts = access == Access::Use;
        let Some(node) = found.filter(|&node| self.expiry.is_live(node, counts)) else {
            if counts {
                reader.misses.increment();
            }
            return None;
        };
        if counts && reader.batch.add(node.id()) {
            self.send_batch(reader);
        }
        Some(node.value())
    }

    #[cold]
    #[inline(never)]
    fn send_batch(&self, reader: &Reader) {
        let batch = &reader.batch;
        let mut wanted = batch.untaken() & !self.saturation.among(batch.ids());
        if wanted == 0 && !self.index.tiers.enabled() {
            return;
        }
        let mut hits = [Hit::default(); BATCH_LEN + 1];
        let mut len = 0;
        let mut add = |hit| {
            hits[len] = hit;
            len += 1;
        };
        while wanted != 0 {
            add(Hit::new(batch.id(wanted.trailing_zeros() as usize)));
            wanted &= wanted - 1;
        }
        if self.index.tiers.enabled() {
            add(Hit::vote(batch.sample()));
        }
        if self.hits.push(&hits[..len]) {
            self.index.signal.raise();
        } else {
            reader.dropped_hits.add(len as u64);
        }
    }
}

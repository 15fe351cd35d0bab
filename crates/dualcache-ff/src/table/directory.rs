//! The readers' way in: the current buckets of each zone.

use core::sync::atomic::Ordering::{Acquire, Release};

use super::buckets::{Buckets, Head, Slot, View};
use crate::entry::hash::{KeyHash, ZONES};
use crate::entry::node::NodeRef;
use crate::entry::simd::prefetch;
use crate::sync::AtomicPtr;

/// What the first tag that matches in a key's own bucket shows.
pub(crate) enum Glance<'a, K, V> {
    /// Nearly always the key's node.
    Candidate(NodeRef<'a, K, V>),
    Absent,
    /// The key may be in a later bucket.
    Unsure,
}

pub(crate) struct Directory<K, V>([AtomicPtr<Head<K, V>>; ZONES]);

impl<K, V> Directory<K, V> {
    /// There is a power of two of `shards`.
    pub(crate) fn new<'a>(shards: impl ExactSizeIterator<Item = &'a Buckets<K, V>>) -> Self
    where
        Self: 'a,
    {
        let len = shards.len();
        debug_assert!(len.is_power_of_two() && len <= ZONES);
        let mut heads = [core::ptr::null_mut(); ZONES];
        heads.iter_mut().zip(shards).for_each(|(head, buckets)| *head = buckets.head());
        Self(core::array::from_fn(|zone| AtomicPtr::new(heads[zone & (len - 1)])))
    }

    /// Gives readers the new buckets of shard `number` of `shards`.
    pub(crate) fn publish(&self, number: usize, shards: usize, buckets: &Buckets<K, V>) {
        self.0[number..]
            .iter()
            .step_by(shards)
            .for_each(|zone| zone.store(buckets.head(), Release));
    }

    /// # Safety
    /// No buckets and no node that are published at any moment of the call are freed during `'a`.
    #[inline]
    pub(crate) unsafe fn glance<'a>(&self, hash: KeyHash) -> Glance<'a, K, V> {
        // SAFETY: the caller keeps the buckets.
        let view = unsafe { View::<'a>::new(self.0[hash.zone()].load(Acquire)) };
        let bucket = view.home(hash.short());
        let (mut ways, has_overflowed) = bucket.look(hash.short());
        match ways.next() {
            // SAFETY: the way has a tag, and the caller keeps the node.
            Some(way) => unsafe { bucket.node(way) }.map_or(Glance::Unsure, Glance::Candidate),
            None if has_overflowed => Glance::Unsure,
            None => Glance::Absent,
        }
    }

    /// Asks for the key's own bucket.
    ///
    /// # Safety
    /// As for [`glance`](Self::glance).
    #[inline]
    pub(crate) unsafe fn prefetch(&self, hash: KeyHash) {
        // SAFETY: the caller keeps the buckets.
        let view = unsafe { View::new(self.0[hash.zone()].load(Acquire)) };
        prefetch(view.home(hash.short()));
    }

    /// # Safety
    /// As for [`glance`](Self::glance).
    #[inline]
    pub(crate) unsafe fn find<'a>(
        &self,
        hash: KeyHash,
        wanted: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        // SAFETY: the caller keeps the buckets and the nodes.
        unsafe { View::new(self.0[hash.zone()].load(Acquire)).find(hash.short(), wanted) }
    }
}

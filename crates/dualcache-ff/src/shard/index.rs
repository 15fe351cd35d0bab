//! The readers' way to a node: the tiers, if they are on, and then the shards' tables.
//!
//! Each lookup takes a guard from this cache's readers. Whatever leaves a table or a tier goes
//! through a limbo, which keeps it until that guard has been dropped.

use alloc::boxed::Box;

use crate::entry::hash::KeyHash;
use crate::entry::node::NodeRef;
use crate::entry::simd::prefetch;
use crate::reclaim::EpochGuard;
use crate::table::{Directory, Glance};
use crate::tiers::{Tier, Tiers};

pub(crate) struct Index<K, V> {
    pub(crate) tiers: Option<Box<Tiers<K, V>>>,
    pub(super) directory: Directory<K, V>,
}

impl<K, V> Index<K, V> {
    /// Looks in the key's own bucket only.
    #[inline]
    pub(crate) fn glance<'a>(&'a self, _: &'a EpochGuard<'_>, hash: KeyHash) -> Glance<'a, K, V> {
        // SAFETY: the guard keeps what is found.
        unsafe { self.directory.glance(hash) }
    }

    /// The key's node, and the tier that had it.
    #[inline]
    pub(crate) fn find<'a>(
        &'a self,
        _: &'a EpochGuard<'_>,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'a, K, V>, Option<Tier>)> {
        let wanted = |node: NodeRef<'a, K, V>| is_key(node.key());
        if let Some(tiers) = &self.tiers
            // SAFETY: the guard keeps what is found.
            && let Some((node, tier)) = unsafe { tiers.find(hash.short(), wanted) }
        {
            return Some((node, Some(tier)));
        }
        // SAFETY: the guard keeps what is found.
        let (_, node) = unsafe { self.directory.find(hash, wanted) }?;
        Some((node, None))
    }

    /// Asks for the buckets of all these keys and then for their nodes, so that the misses overlap.
    pub(crate) fn prefetch(&self, guard: &EpochGuard<'_>, hashes: &[KeyHash]) {
        for &hash in hashes {
            // SAFETY: the guard keeps the buckets.
            unsafe { self.directory.prefetch(hash) };
        }
        for &hash in hashes {
            if let Glance::Candidate(node) = self.glance(guard, hash) {
                prefetch(node.as_ptr());
                prefetch(node.as_ptr().wrapping_add(1).cast::<u8>().wrapping_sub(1));
            }
        }
    }

    /// Comes before every change that takes a node out of its table.
    #[inline]
    pub(super) fn forget(&self, node: NodeRef<'_, K, V>) {
        if let Some(tiers) = &self.tiers {
            tiers.demote(node);
        }
    }

    /// Comes before a table is cleared.
    pub(super) fn forget_all(&self) {
        if let Some(tiers) = &self.tiers {
            tiers.demote_all();
        }
    }
}

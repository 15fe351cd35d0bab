//! What has left the index, from its unlinking until no reader can see it.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::sync::atomic::Ordering::Relaxed;

use super::{Index, Table};
use crate::arena::Handle;
use crate::context::contain_panic;
use crate::node::{Kind, NodeRef};
use crate::sync::prefetch;

/// The one owner of an unlinked node, for use only with the index that it left. Dropping it leaks
/// the key and the value.
pub(crate) struct Retired {
    pub(super) handle: Handle,
    pub(super) shard: u8,
    pub(super) kind: Kind,
}

/// A table that has been replaced. Dropping it leaks it.
pub(crate) struct RetiredTable(pub(super) *mut Table);

// SAFETY: it is a `Box` of atomics.
unsafe impl Send for RetiredTable {}

impl RetiredTable {
    /// # Safety
    /// Every read that could have found the table has ended.
    pub(crate) unsafe fn free(self) {
        // SAFETY: the index made the pointer from a box, and this is the last copy in use.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

impl<K, V> Index<K, V> {
    #[inline]
    pub(crate) fn retired<'a>(&'a self, retired: &'a Retired) -> NodeRef<'a, K, V> {
        // SAFETY: only `free` drops the node, and it takes the `Retired`.
        unsafe { self.node(retired.handle) }
    }

    /// Drops the keys and values under no lock, and gives their slots back. Returns how many panicked.
    ///
    /// # Safety
    /// Every read that could have found the nodes has ended.
    pub(crate) unsafe fn free(&self, nodes: Vec<Retired>) -> u64 {
        const LOOKAHEAD: usize = 8;
        let mut panics = 0;
        if core::mem::needs_drop::<(K, V)>() {
            for (position, node) in nodes.iter().enumerate() {
                nodes
                    .get(position + LOOKAHEAD)
                    .inspect(|later| prefetch(self.retired(later).as_ptr()));
                // SAFETY: the caller's promise, and a node is retired once.
                panics +=
                    u64::from(!contain_panic(|| unsafe { self.retired(node).drop_in_place() }));
            }
        }

        // A counting sort by pool, so that each lock is taken once.
        let pool = |node: &Retired| 2 * usize::from(node.shard) + node.kind as usize;
        let mut ends = alloc::vec![0; 2 * self.shards() + 1];
        nodes.iter().for_each(|node| ends[pool(node) + 1] += 1);
        (1..ends.len()).for_each(|pool| ends[pool] += ends[pool - 1]);
        let mut handles: Vec<_> = nodes.iter().map(|node| node.handle).collect();
        for node in &nodes {
            handles[ends[pool(node)]] = node.handle;
            ends[pool(node)] += 1;
        }
        let mut start = 0;
        for (pool, &end) in ends[..2 * self.shards()].iter().enumerate() {
            if start < end {
                let pool = &mut self.shards[pool / 2].lock().pools[pool % 2];
                // SAFETY: the slots came from this pool, and are empty and out of every reader's sight.
                unsafe { pool.give_back(&self.arena, &handles[start..end]) };
            }
            start = end;
        }
        panics
    }
}

impl<K, V> Drop for Index<K, V> {
    fn drop(&mut self) {
        for table in &self.tables[..self.shards()] {
            // SAFETY: nobody else can reach the index, which owns its tables and their nodes.
            unsafe {
                let table = Box::from_raw(table.load(Relaxed));
                for handle in table.handles() {
                    contain_panic(|| self.node(handle).drop_in_place());
                }
            }
        }
    }
}

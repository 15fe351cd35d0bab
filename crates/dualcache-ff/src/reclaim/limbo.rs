//! Garbage on its way from the index to the allocator.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::Readers;
use crate::context::contain_panic;
use crate::index::RetiredTable;
use crate::node::{Husks, Retired};
use crate::sync::prefetch;

/// Things that have been unlinked. Dropping it leaks them.
pub(crate) struct Bag<K, V> {
    nodes: Vec<Retired<K, V>>,
    tables: Vec<RetiredTable<K, V>>,
    weight: u64,
}

impl<K, V> Default for Bag<K, V> {
    fn default() -> Self {
        Self { nodes: Vec::new(), tables: Vec::new(), weight: 0 }
    }
}

impl<K, V> Bag<K, V> {
    #[inline]
    pub(crate) fn push(&mut self, node: Retired<K, V>, weight: u32) {
        self.nodes.push(node);
        self.weight += u64::from(weight);
    }

    pub(crate) fn push_table(&mut self, table: RetiredTable<K, V>) {
        self.tables.push(table);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.nodes.is_empty() && self.tables.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn weight(&self) -> u64 {
        self.weight
    }

    fn append(&mut self, other: &mut Self) {
        self.nodes.append(&mut other.nodes);
        self.tables.append(&mut other.tables);
        self.weight += core::mem::take(&mut other.weight);
        // `clear` can leave room for the whole cache.
        other.nodes.shrink_to(2048);
    }
}

/// Garbage that no reader can see.
pub(crate) struct Unreachable<K, V>(Vec<Bag<K, V>>);

impl<K, V> Unreachable<K, V> {
    /// Drops the keys and values, keeps up to `most` husks, and returns how many entries panicked.
    pub(crate) fn free(self, husks: &mut Husks<K, V>, most: usize) -> u64 {
        const LOOKAHEAD: usize = 8;
        let mut panics = 0;
        for bag in self.0 {
            let mut nodes = bag.nodes.into_iter();
            while let Some(node) = nodes.next() {
                if let Some(later) = nodes.as_slice().get(LOOKAHEAD) {
                    prefetch(later.get().as_ptr());
                }
                // SAFETY: `Limbo` makes this type only once every read that could see it has ended.
                let node = unsafe { node.reclaim() };
                let free = || if husks.len() < most { node.recycle(husks) } else { drop(node) };
                panics += u64::from(!contain_panic(free));
            }
            // SAFETY: as for the nodes.
            bag.tables.into_iter().for_each(|table| unsafe { table.free() });
        }
        panics
    }
}

/// The garbage of one cache, always used with that cache's [`Readers`].
pub(crate) struct Limbo<K, V> {
    open: Bag<K, V>,
    /// Each with the epoch that its sealing ended, oldest first.
    sealed: VecDeque<(u64, Bag<K, V>)>,
    sealed_len: usize,
    sealed_weight: u64,
}

impl<K, V> Limbo<K, V> {
    pub(crate) fn new() -> Self {
        Self { open: Bag::default(), sealed: VecDeque::new(), sealed_len: 0, sealed_weight: 0 }
    }

    /// Empties `garbage` into the open bag.
    pub(crate) fn add(&mut self, garbage: &mut Bag<K, V>) {
        self.open.append(garbage);
    }

    pub(crate) fn open(&self) -> &Bag<K, V> {
        &self.open
    }

    /// The number and weight of the entries that are waiting for readers.
    pub(crate) fn held(&self) -> (usize, u64) {
        (self.sealed_len, self.sealed_weight)
    }

    /// The epochs of the oldest and newest bags that are waiting for readers.
    pub(crate) fn epochs(&self) -> Option<(u64, u64)> {
        Some((self.sealed.front()?.0, self.sealed.back()?.0))
    }

    /// Seals the open bag, and takes out every bag that no reader can see.
    pub(crate) fn collect(&mut self, readers: &Readers) -> Option<Unreachable<K, V>> {
        if !self.open.is_empty() {
            let bag = core::mem::take(&mut self.open);
            self.sealed_len += bag.len();
            self.sealed_weight += bag.weight;
            self.sealed.push_back((readers.advance(), bag));
        }
        self.sealed.front()?;
        let oldest = readers.oldest();
        let mut bags = Vec::new();
        while let Some((_, bag)) = self.sealed.pop_front_if(|(epoch, _)| *epoch < oldest) {
            self.sealed_len -= bag.len();
            self.sealed_weight -= bag.weight;
            bags.push(bag);
        }
        (!bags.is_empty()).then_some(Unreachable(bags))
    }
}

//! Garbage on its way from the index to the allocator.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::Readers;
use crate::index::{Index, Retired, RetiredTable};

/// Things that have been unlinked. Dropping it leaks them.
#[derive(Default)]
pub(crate) struct Bag {
    nodes: Vec<Retired>,
    tables: Vec<RetiredTable>,
    weight: u64,
}

impl Bag {
    #[inline]
    pub(crate) fn push(&mut self, node: Retired, weight: u32) {
        self.nodes.push(node);
        self.weight += u64::from(weight);
    }

    pub(crate) fn push_table(&mut self, table: RetiredTable) {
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
pub(crate) struct Unreachable(Vec<Bag>);

impl Unreachable {
    /// Drops the keys and values, and returns how many entries panicked.
    pub(crate) fn free<K, V>(self, index: &Index<K, V>) -> u64 {
        // SAFETY: `Limbo` makes this type only once every read that could see it has ended.
        let free = |bag: Bag| unsafe {
            bag.tables.into_iter().for_each(|table| table.free());
            index.free(bag.nodes)
        };
        self.0.into_iter().map(free).sum()
    }
}

/// The garbage of one cache, always used with that cache's [`Readers`].
pub(crate) struct Limbo {
    open: Bag,
    /// Each with the epoch that its sealing ended, oldest first.
    sealed: VecDeque<(u64, Bag)>,
    sealed_len: usize,
    sealed_weight: u64,
}

impl Limbo {
    pub(crate) fn new() -> Self {
        Self { open: Bag::default(), sealed: VecDeque::new(), sealed_len: 0, sealed_weight: 0 }
    }

    /// Empties `garbage` into the open bag.
    pub(crate) fn add(&mut self, garbage: &mut Bag) {
        self.open.append(garbage);
    }

    pub(crate) fn open(&self) -> &Bag {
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
    pub(crate) fn collect(&mut self, readers: &Readers) -> Option<Unreachable> {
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

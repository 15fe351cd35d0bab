//! A FIFO of slots. An overwrite keeps its key's slot, and so its place, without touching this.

use alloc::vec::Vec;

use super::history::History;
use crate::entry::node::NodeRef;
use crate::table::{Moves, Slot, Table};

/// Cache misses for this many entries are had at once, so that they overlap.
pub(super) const BATCH: usize = 8;

/// An entry that is in its table and in no queue.
pub(crate) struct Popped<'a, K, V> {
    pub(crate) slot: Slot,
    pub(crate) node: NodeRef<'a, K, V>,
    pub(crate) weight: u64,
}

/// Not a ring, so that any stretch of it is one slice. It slides back when it reaches the end.
#[derive(Default)]
pub(super) struct Queue {
    buffer: Vec<Slot>,
    head: usize,
    /// That of the entries.
    pub(super) weight: u64,
}

impl Queue {
    /// Oldest first. Some are tombstones.
    #[inline]
    pub(super) fn slots(&self) -> &[Slot] {
        self.buffer.get(self.head..).unwrap_or_default()
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.buffer.len() - self.head
    }

    #[inline]
    pub(super) fn push(&mut self, slot: Slot, weight: u64) {
        self.weight += weight;
        if self.buffer.len() == self.buffer.capacity() {
            self.slide_and_push(slot);
        } else {
            self.buffer.push(slot);
        }
    }

    /// Leaves little spare room, since a full cache keeps its queues at one size for long.
    #[cold]
    fn slide_and_push(&mut self, slot: Slot) {
        self.buffer.drain(..core::mem::take(&mut self.head));
        let len = self.buffer.len();
        if !(len + len / 16 + 32..2 * len + 256).contains(&self.buffer.capacity()) {
            self.buffer.shrink_to(len + len / 8 + 64);
            self.buffer.reserve_exact(len / 8 + 64);
        }
        self.buffer.push(slot);
    }

    /// The oldest entry. Tombstones before it are vacated.
    #[inline]
    pub(super) fn front<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        loop {
            let slot = *self.buffer.get(self.head)?;
            if let Some(node) = table.get(slot) {
                return Some((slot, node));
            }
            core::hint::cold_path();
            self.head += 1;
            table.vacate(slot);
        }
    }

    /// Takes out the oldest entry.
    #[inline]
    pub(super) fn pop<'a, K, V>(&mut self, table: &'a Table<K, V>) -> Option<Popped<'a, K, V>> {
        let (slot, node) = self.front(table)?;
        let weight = node.weight();
        self.head += 1;
        self.weight -= weight;
        Some(Popped { slot, node, weight })
    }

    /// Once in a batch of pops, asks for the memory that the next will touch.
    #[inline]
    pub(super) fn look_ahead<K, V>(&self, table: &Table<K, V>, history: Option<&History>) {
        if self.head.is_multiple_of(BATCH) && table.is_large() {
            visit_batch(self.slots(), table, |node| {
                history.inspect(|history| history.prefetch(node.hash()));
            });
        }
    }

    /// Vacates every tombstone.
    pub(super) fn sweep<K, V>(&mut self, table: &Table<K, V>) {
        self.buffer.drain(..core::mem::take(&mut self.head));
        self.buffer.retain(|&slot| {
            let is_tombstone = table.get(slot).is_none();
            if is_tombstone {
                table.vacate(slot);
            }
            !is_tombstone
        });
    }

    pub(super) fn follow(&mut self, moves: &Moves) {
        self.buffer.drain(..core::mem::take(&mut self.head));
        self.buffer.retain_mut(|slot| moves.follow(slot));
        self.buffer.shrink_to(self.buffer.len() * 2);
    }
}

/// Shows `f` the first batch of `slots`, if there are three. A bucket gives the address of a node,
/// so it asks for the nodes of the second batch and the buckets of the third.
#[inline(never)]
pub(super) fn visit_batch<K, V>(
    slots: &[Slot],
    table: &Table<K, V>,
    f: impl Fn(NodeRef<'_, K, V>),
) {
    if let [now, next, later, ..] = slots.as_chunks::<BATCH>().0 {
        later.iter().for_each(|&slot| table.prefetch_bucket(slot));
        next.iter().for_each(|&slot| table.prefetch_node(slot));
        now.iter().filter_map(|&slot| table.get(slot)).for_each(f);
    }
}

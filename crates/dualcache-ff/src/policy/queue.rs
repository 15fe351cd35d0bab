//! A FIFO of slots. An overwrite keeps its key's slot, and so its place, without touching this.

use alloc::collections::VecDeque;

use crate::node::NodeRef;
use crate::table::{Moves, Slot, Table};

#[derive(Default)]
pub(super) struct Queue {
    /// Some are tombstones.
    pub(super) slots: VecDeque<Slot>,
    /// That of the entries.
    pub(super) weight: u64,
}

impl Queue {
    #[inline(always)]
    pub(super) fn push(&mut self, slot: Slot, weight: u64) {
        self.weight += weight;
        if self.slots.len() == self.slots.capacity() {
            self.grow_and_push(slot);
        } else {
            self.slots.push_back(slot);
        }
    }

    /// By less than doubling, since a full cache keeps its queues at one size for long.
    #[cold]
    fn grow_and_push(&mut self, slot: Slot) {
        self.slots.reserve_exact(self.slots.len() / 4 + 8);
        self.slots.push_back(slot);
    }

    /// The oldest entry. Tombstones before it are vacated.
    #[inline(always)]
    pub(super) fn front<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        loop {
            let slot = *self.slots.front()?;
            if let Some(node) = table.get(slot) {
                return Some((slot, node));
            }
            core::hint::cold_path();
            self.slots.pop_front();
            table.vacate(slot);
        }
    }

    /// Takes out the front, and asks for the memory of those behind it.
    #[inline(always)]
    pub(super) fn pop<K, V>(&mut self, table: &Table<K, V>, weight: u64) {
        self.slots.pop_front();
        self.weight -= weight;
        if table.is_large() && self.slots.len() > 4 {
            table.prefetch_bucket(self.slots[4]);
            table.prefetch_node(self.slots[1]);
        }
    }

    pub(super) fn sweep<K, V>(&mut self, table: &Table<K, V>) {
        self.slots.retain(|&slot| table.get(slot).ok_or_else(|| table.vacate(slot)).is_ok());
    }

    pub(super) fn follow(&mut self, moves: &Moves) {
        self.slots.retain_mut(|slot| moves.of(*slot).map(|to| *slot = to).is_some());
        self.slots.shrink_to(self.slots.len() * 2);
    }
}

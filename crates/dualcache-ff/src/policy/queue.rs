//! A FIFO of slots. An overwrite keeps its key's slot, and so its place, without touching this.

use alloc::collections::VecDeque;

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
        if self.slots.len() == self.slots.capacity() {
            self.grow();
        }
        self.slots.push_back(slot);
        self.weight += weight;
    }

    /// By less than doubling, since a full cache keeps its queues at one size for long.
    #[cold]
    fn grow(&mut self) {
        self.slots.reserve_exact(self.slots.len() / 4 + 8);
    }

    /// The oldest entry's slot. Tombstones before it are vacated.
    #[inline(always)]
    pub(super) fn front<K, V>(&mut self, table: &mut Table<K, V>) -> Option<Slot> {
        loop {
            let slot = *self.slots.front()?;
            if table.tombstones() == 0 || table.get(slot).is_some() {
                return Some(slot);
            }
            self.slots.pop_front();
            table.vacate(slot);
        }
    }

    /// Takes out the front, and asks for the memory of those behind it.
    #[inline(always)]
    pub(super) fn pop<K, V>(&mut self, table: &Table<K, V>, weight: u64) {
        self.slots.pop_front();
        self.weight -= weight;
        if let Some(&later) = self.slots.get(4) {
            table.prefetch_bucket(later);
            table.prefetch_node(self.slots[1]);
        }
    }

    pub(super) fn sweep<K, V>(&mut self, table: &mut Table<K, V>) {
        self.slots.retain(|&slot| {
            let is_entry = table.get(slot).is_some();
            if !is_entry {
                table.vacate(slot);
            }
            is_entry
        });
    }

    pub(super) fn follow(&mut self, moves: &Moves) {
        self.slots.retain_mut(|slot| moves.of(*slot).map(|to| *slot = to).is_some());
        self.slots.shrink_to(self.slots.len() * 2);
    }
}

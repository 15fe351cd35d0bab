//! From keys to places in runs: a table that is read without a lock.
//!
//! One thread at a time writes to it. A reader that races with the writer can miss an entry, or get
//! the place of another. Both are harmless, because a place is only a hint at where to compare.

use std::hint;
use std::num::NonZeroU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

/// A hash of some text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key(pub(super) NonZeroU32);

/// A run's id, and an offset in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Address {
    /// Of 48 bits.
    pub(super) run: u64,
    pub(super) offset: u16,
}

/// Open addressing with linear probing. Most lookups miss, and those read only `keys`.
pub(super) struct Index {
    /// A power of two long. 0 is an empty slot.
    keys: Box<[AtomicU32]>,
    addresses: Box<[AtomicU64]>,
}

impl Index {
    /// The slots that `entries` need. At most five in eight are used.
    pub(super) fn slots_for(entries: usize) -> usize {
        if entries == 0 { 0 } else { (entries * 8).div_ceil(5).next_power_of_two().max(8) }
    }

    /// The heap of an index of `slots` in an `Arc`. No slots need no index.
    pub(super) fn heap_bytes(slots: usize) -> usize {
        let slot = size_of::<AtomicU32>() + size_of::<AtomicU64>();
        if slots == 0 { 0 } else { 2 * size_of::<usize>() + size_of::<Self>() + slots * slot }
    }

    /// An index of `slots` with the entries of `old`, which fit.
    pub(super) fn new(slots: usize, old: Option<&Self>) -> Self {
        let new = Self {
            keys: (0..slots).map(|_| AtomicU32::new(0)).collect(),
            addresses: (0..slots).map(|_| AtomicU64::new(0)).collect(),
        };
        for (key, address) in old.iter().flat_map(|old| old.keys.iter().zip(&old.addresses)) {
            if let Some(key) = NonZeroU32::new(key.load(Relaxed))
                && let Err(slot) = new.find(Key(key))
            {
                new.set(slot, key.get(), address.load(Relaxed));
            }
        }
        new
    }

    #[inline]
    pub(super) fn get(&self, key: Key) -> Option<Address> {
        let packed = self.addresses[self.find(key).ok()?].load(Relaxed);
        Some(Address { run: packed >> 16, offset: packed as u16 })
    }

    /// Brings the slots for `keys` into the processor's cache. No branch depends on them, so their
    /// misses overlap.
    #[inline]
    pub(super) fn warm(&self, keys: impl Iterator<Item = Key>) {
        let slots = keys.map(|key| &self.keys[key.0.get() as usize & (self.keys.len() - 1)]);
        hint::black_box(slots.fold(0, |all, slot| all | slot.load(Relaxed)));
    }

    /// Files `address` under `key` unless that is taken, and says whether it did. There is room.
    pub(super) fn insert(&self, key: Key, address: Address) -> bool {
        let packed = address.run << 16 | u64::from(address.offset);
        self.find(key).map_err(|slot| self.set(slot, key.0.get(), packed)).is_err()
    }

    pub(super) fn remove(&self, key: Key) {
        let Ok(mut hole) = self.find(key) else {
            return;
        };
        let mask = self.keys.len() - 1;
        let mut slot = (hole + 1) & mask;
        // An entry moves back into the hole if the hole is on its way from its home slot.
        while let moved @ 1.. = self.keys[slot].load(Relaxed) {
            if slot.wrapping_sub(moved as usize) & mask >= slot.wrapping_sub(hole) & mask {
                self.set(hole, moved, self.addresses[slot].load(Relaxed));
                hole = slot;
            }
            slot = (slot + 1) & mask;
        }
        self.keys[hole].store(0, Relaxed);
    }

    /// The slot that holds `key`, or else the empty one where it belongs.
    #[inline]
    fn find(&self, key: Key) -> Result<usize, usize> {
        let (key, mask) = (key.0.get(), self.keys.len() - 1);
        let mut slot = key as usize & mask;
        // The bound is for readers, who might otherwise chase a writer round the table.
        for _ in 0..self.keys.len() {
            match self.keys[slot].load(Relaxed) {
                0 => break,
                found if found == key => return Ok(slot),
                _ => slot = (slot + 1) & mask,
            }
        }
        Err(slot)
    }

    fn set(&self, slot: usize, key: u32, address: u64) {
        self.addresses[slot].store(address, Relaxed);
        self.keys[slot].store(key, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn index_agrees_with_a_map_through_collisions_and_resizing() {
        let mut rng = fastrand::Rng::with_seed(1);
        let key = |n: u32| Key(NonZeroU32::MIN.saturating_add(n % 8 * 64 + 60 + n / 8));
        let (mut index, mut model) = (Index::new(8, None), HashMap::new());
        for run in 0..5000 {
            let n = rng.u32(..48);
            if rng.bool() {
                index.remove(key(n));
                model.remove(&n);
            } else {
                let slots = Index::slots_for(model.len() + 1);
                if slots != index.keys.len() {
                    index = Index::new(slots, Some(&index));
                }
                let address = Address { run, offset: rng.u16(..) };
                assert_eq!(index.insert(key(n), address), !model.contains_key(&n));
                model.entry(n).or_insert(address);
            }
            (0..48).for_each(|n| assert_eq!(index.get(key(n)), model.get(&n).copied()));
        }
    }
}

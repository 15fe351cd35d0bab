//! The slots that a thread has freed, in a ring, so that the newest is reused and the oldest drains.
//!
//! Positions only ever wrap by masking. The top is kept in the bin's counters, and passed in.

use crate::pages::Slot;

#[derive(Default)]
#[repr(C)]
pub(super) struct Stack {
    bottom: u64,
    /// The top at which pushes stop. It is zero, or at most the ring's length above `bottom`.
    ceiling: u64,
    /// One less than the ring's length.
    mask: usize,
    /// Empty until the first free, and then a power of two long.
    ring: Box<[Option<Slot>]>,
}

impl Stack {
    /// Makes the stack empty at `top`, and closed to pushes.
    pub(super) fn reset(&mut self, top: u64) {
        (self.bottom, self.ceiling) = (top, 0);
    }

    /// Says whether there is a ring for `capacity` slots, making one if memory allows.
    pub(super) fn ensure_ring(&mut self, capacity: usize) -> bool {
        if self.ring.is_empty() {
            let (mut ring, len) = (Vec::new(), capacity.next_power_of_two());
            if ring.try_reserve_exact(len).is_ok() {
                ring.resize(len, None);
                (self.ring, self.mask) = (ring.into_boxed_slice(), len - 1);
            }
        }
        !self.ring.is_empty()
    }

    /// Lets pushes succeed until the stack holds `slots`.
    pub(super) fn allow(&mut self, slots: usize) {
        self.ceiling = self.bottom + slots.min(self.ring.len()) as u64;
    }

    pub(super) fn len(&self, top: u64) -> usize {
        (top - self.bottom) as usize
    }

    /// Puts `slot` at `top`, which the caller then raises. Says whether there was room.
    #[inline]
    pub(super) fn push(&mut self, top: u64, slot: Slot) -> bool {
        if top >= self.ceiling {
            return false;
        }
        let index = top as usize & self.mask;
        // SAFETY: a ceiling above the top means that the ring is not empty, so the mask is in range.
        *unsafe { self.ring.get_unchecked_mut(index) } = Some(slot);
        true
    }

    /// The slot below `top`, which the caller then lowers.
    #[inline]
    pub(super) fn newest(&self, top: u64) -> Option<Slot> {
        (top != self.bottom).then(|| self.at(top - 1))
    }

    pub(super) fn pop_oldest(&mut self, top: u64) -> Option<Slot> {
        (top != self.bottom).then(|| {
            self.bottom += 1;
            self.at(self.bottom - 1)
        })
    }

    #[inline]
    fn at(&self, position: u64) -> Slot {
        let index = position as usize & self.mask;
        // SAFETY: the top rises only after a push, so each position from the bottom up to it has
        // been written, in a ring that is not empty.
        unsafe { self.ring.get_unchecked(index).unwrap_unchecked() }
    }
}

//! The slots that a thread has freed, oldest first, so that the newest is reused and the oldest drains.
//!
//! Every reason to leave the fast path is folded into one of two addresses, so a push or a pop is
//! one comparison. Draining moves the bottom up, and now and then the slots move back down.

use std::ptr::NonNull;

use crate::pages::Slot;

#[repr(C)]
pub(super) struct Stack {
    /// The slots from `bottom` up to here are valid, and lie in `memory`.
    top: NonNull<Slot>,
    /// Pops stop here. It is `bottom`, or above every address while the stack is closed to them.
    floor: usize,
    /// Pushes stop here. It is never beyond the end of `memory`.
    ceiling: usize,
    bottom: NonNull<Slot>,
    /// Only its capacity is used, which is zero until the first free and then never changes.
    memory: Vec<Slot>,
}

// SAFETY: the pointers lead only into the stack's own memory.
unsafe impl Send for Stack {}

impl Default for Stack {
    fn default() -> Self {
        let (start, memory) = (NonNull::dangling(), Vec::new());
        Self { top: start, floor: start.addr().get(), ceiling: 0, bottom: start, memory }
    }
}

impl Stack {
    /// Says whether there is memory for `capacity` slots, getting it if it can.
    #[inline]
    pub(super) fn ensure_memory(&mut self, capacity: usize) -> bool {
        if self.memory.capacity() == 0
            && self.memory.try_reserve_exact(capacity + capacity / 4).is_ok()
        {
            self.move_down();
        }
        self.memory.capacity() != 0
    }

    /// Lets pushes succeed until the stack holds `slots`.
    #[inline]
    pub(super) fn allow_pushes(&mut self, slots: usize) {
        let bytes = slots.min(self.memory.capacity()) * size_of::<Slot>();
        let end = self.memory.as_ptr().addr() + self.memory.capacity() * size_of::<Slot>();
        if bytes > end - self.bottom.addr().get() {
            self.move_down();
        }
        self.ceiling = self.bottom.addr().get() + bytes;
    }

    #[inline]
    pub(super) fn forbid_pushes(&mut self) {
        self.ceiling = 0;
    }

    #[inline]
    pub(super) fn allow_pops(&mut self, allowed: bool) {
        self.floor = if allowed { self.bottom.addr().get() } else { usize::MAX };
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        (self.top.addr().get() - self.bottom.addr().get()) / size_of::<Slot>()
    }

    /// Says whether there was room.
    #[inline(always)]
    pub(super) fn push(&mut self, slot: Slot) -> bool {
        let top = self.top;
        if top.addr().get() >= self.ceiling {
            return false;
        }
        // SAFETY: the top is below the ceiling, and so within the memory.
        unsafe {
            top.write(slot);
            self.top = top.add(1);
        }
        true
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<Slot> {
        // SAFETY: the top is above the bottom, so the slot below it is valid.
        (self.top.addr().get() > self.floor).then(|| unsafe {
            self.top = self.top.sub(1);
            self.top.read()
        })
    }

    #[inline]
    pub(super) fn pop_oldest(&mut self) -> Option<Slot> {
        let oldest = Some(self.bottom).filter(|&bottom| bottom != self.top)?;
        // SAFETY: the bottom is below the top, so its slot is valid.
        unsafe {
            self.set_bottom(oldest.add(1));
            Some(oldest.read())
        }
    }

    /// Moves the slots to the start of the memory, and closes the stack to pushes.
    fn move_down(&mut self) {
        let len = self.len();
        // SAFETY: a vector's pointer is not null, and the slots fitted in its memory before.
        unsafe {
            let start = NonNull::new_unchecked(self.memory.as_mut_ptr());
            start.copy_from(self.bottom, len);
            (self.top, self.ceiling) = (start.add(len), 0);
            self.set_bottom(start);
        }
    }

    #[inline]
    fn set_bottom(&mut self, bottom: NonNull<Slot>) {
        self.bottom = bottom;
        self.allow_pops(self.floor != usize::MAX);
    }
}

//! A fixed array used as a stack.
//!
//! Invariants, between any two calls:
//!
//! 1. `len <= N` and `limit <= N`. `len` may exceed `limit`, after the limit was lowered.
//! 2. `slots[..len]` own initialised items, and the other slots own nothing.
//!
//! Mutation through `&self` is sound because the type is not `Sync`, and no method that takes
//! `&self` lets a reference to a slot out or runs foreign code, so calls cannot overlap.

use core::cell::{Cell, UnsafeCell};
use core::mem::MaybeUninit;
use core::{ptr, slice};

// `C` keeps the two words on the same cache line as the lowest, and so busiest, slots.
#[repr(C)]
pub(crate) struct Stack<P, const N: usize, const SANITIZE: bool> {
    len: Cell<usize>,
    limit: Cell<usize>,
    slots: UnsafeCell<[MaybeUninit<P>; N]>,
}

impl<P, const N: usize, const SANITIZE: bool> Stack<P, N, SANITIZE> {
    /// An empty stack that accepts `limit` items, and never more than `N`.
    #[inline]
    pub(crate) const fn new(limit: usize) -> Self {
        Self {
            len: Cell::new(0),
            limit: Cell::new(if limit < N { limit } else { N }),
            slots: UnsafeCell::new([const { MaybeUninit::uninit() }; N]),
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.get()
    }

    #[inline]
    pub(crate) fn limit(&self) -> usize {
        self.limit.get()
    }

    #[inline]
    pub(crate) fn set_limit(&self, limit: usize) {
        self.limit.set(limit.min(N));
    }

    #[inline]
    pub(crate) fn push(&self, item: P) -> Result<(), P> {
        let len = self.len();
        if len >= self.limit() {
            return Err(item);
        }
        // SAFETY: `len < limit <= N`, so the slot exists, and it owns nothing.
        unsafe { self.base().add(len).write(item) };
        self.len.set(len + 1);
        Ok(())
    }

    #[inline]
    pub(crate) fn pop(&self) -> Option<P> {
        let top = self.len().checked_sub(1)?;
        self.len.set(top);
        // SAFETY: `top` was below `len`, so the slot exists and holds an item. `len` no longer
        // covers it, so the item is read once, and the slot owns nothing when it is blanked.
        unsafe {
            let item = self.base().add(top).read();
            self.blank(top, 1);
            Some(item)
        }
    }

    /// Takes the top `count` items of `source` in their order, or as many as there are and fit.
    #[cfg(any(feature = "std", test))]
    #[inline]
    pub(crate) fn fill_from(&self, source: &mut std::vec::Vec<P>, count: usize) {
        let len = self.len();
        let count = count.min(source.len()).min(self.limit().saturating_sub(len));
        let first = source.len() - count;
        // SAFETY: `first..` hold `count` items, the slots from `len` to `limit` are vacant, and the
        // two lengths pass the ownership on.
        unsafe {
            ptr::copy_nonoverlapping(source.as_ptr().add(first), self.base().add(len), count);
            source.set_len(first);
        }
        self.len.set(len + count);
    }

    /// Appends the items to `target` in their order, or as many of the top ones as it has room for.
    #[cfg(any(feature = "std", test))]
    #[inline]
    pub(crate) fn empty_into(&self, target: &mut std::vec::Vec<P>) {
        let count = self.len().min(target.capacity() - target.len());
        let first = self.len() - count;
        // SAFETY: `first..` hold `count` items, the target has room for them, and the two lengths
        // pass the ownership on.
        unsafe {
            ptr::copy_nonoverlapping(
                self.base().add(first),
                target.as_mut_ptr().add(target.len()),
                count,
            );
            target.set_len(target.len() + count);
        }
        self.len.set(first);
    }

    /// The items, oldest first.
    #[inline]
    pub(crate) fn items(&mut self) -> &mut [P] {
        // SAFETY: `slots[..len]` are initialised, and the stack is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.base(), self.len()) }
    }

    #[inline]
    fn base(&self) -> *mut P {
        self.slots.get().cast()
    }

    /// Zeroes `count` slots from `first`, if this stack sanitizes.
    ///
    /// # Safety
    ///
    /// The slots must exist, and their items must have been moved out.
    #[inline]
    unsafe fn blank(&self, first: usize, count: usize) {
        if SANITIZE {
            for index in first..first + count {
                // SAFETY: the slot exists, and any bytes are a valid `MaybeUninit`. The write is
                // volatile because nothing reads it, so it could otherwise be optimised away.
                unsafe {
                    let slot = self.base().add(index).cast::<MaybeUninit<P>>();
                    slot.write_volatile(MaybeUninit::zeroed());
                }
            }
        }
    }
}

impl<P, const N: usize, const SANITIZE: bool> Drop for Stack<P, N, SANITIZE> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: these are the slots that own items, and the stack is not used again. Dropping a
        // slice carries on past an item that panics.
        unsafe { ptr::drop_in_place(self.items()) };
    }
}

#[cfg(test)]
mod tests {
    use super::Stack;
    use std::vec::Vec;

    /// The bytes of a slot that has been written at least once.
    fn raw<const S: bool>(stack: &Stack<usize, 4, S>, index: usize) -> usize {
        assert!(index < 4);
        // SAFETY: the slot exists, and each caller has pushed a plain integer into it.
        unsafe { stack.base().add(index).read() }
    }

    fn filled<const S: bool>(items: &[usize], limit: usize) -> Stack<usize, 4, S> {
        let stack = Stack::new(limit);
        items.iter().for_each(|&item| stack.push(item).unwrap());
        stack
    }

    #[test]
    fn sanitizing_blanks_vacated_slots_and_no_others() {
        let stack = filled::<true>(&[1, 2, 3, 4], 4);
        assert_eq!(stack.pop(), Some(4));
        assert_eq!((stack.pop(), stack.pop()), (Some(3), Some(2)));
        assert_eq!([0, 1, 2, 3].map(|index| raw(&stack, index)), [1, 0, 0, 0]);
    }

    #[test]
    fn without_sanitizing_a_vacated_slot_is_not_written() {
        let stack = filled::<false>(&[7], 4);
        assert_eq!(stack.pop(), Some(7));
        assert_eq!(raw(&stack, 0), 7);
    }

    #[test]
    fn a_move_stops_at_the_items_there_are_and_the_room_there_is() {
        let (mut source, mut target) = (Vec::from_iter(1..=7), Vec::with_capacity(8));
        target.push(9);
        for count in [1, usize::MAX, usize::MAX] {
            let stack = filled::<false>(&[], 4);
            stack.fill_from(&mut source, count);
            stack.empty_into(&mut target);
        }
        assert_eq!((source.len(), target), (0, [9, 7, 3, 4, 5, 6, 1, 2].into()));
    }

    #[test]
    fn the_limit_never_exceeds_the_array() {
        let stack = filled::<false>(&[1, 2, 3, 4], 5);
        assert_eq!(stack.push(5), Err(5));
        stack.set_limit(usize::MAX);
        assert_eq!(stack.push(5), Err(5));
    }
}

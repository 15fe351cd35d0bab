//! The memory of one claim, which stays where it is so that its owner can show the key to user code
//! outside the shard's lock.
//!
//! The shard owns the box. It reads the key and changes the claim under its lock, through
//! references that never cover both. The owner has a [`ClaimRef`], through which it only reads the
//! key, and which it must give up to have the key moved out.

use alloc::boxed::Box;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

struct Contents<K, T> {
    claim: T,
    key: K,
}

/// The memory of a claim that has ended.
pub(super) struct EmptyBox<K, T>(Box<MaybeUninit<Contents<K, T>>>);

pub(super) struct ClaimBox<K, T>(NonNull<Contents<K, T>>);

/// Names one claim, for its owner.
pub(crate) struct ClaimRef<K>(NonNull<K>);

// SAFETY: it owns both parts, and the claim's owner may read the key on another thread.
unsafe impl<K: Send + Sync, T: Send> Send for ClaimBox<K, T> {}
// SAFETY: it only reads the key, which it can have moved out for it.
unsafe impl<K: Send + Sync> Send for ClaimRef<K> {}
// SAFETY: it only reads the key.
unsafe impl<K: Sync> Sync for ClaimRef<K> {}

impl<K, T> EmptyBox<K, T> {
    #[cold]
    pub(super) fn new() -> Self {
        Self(Box::new_uninit())
    }
}

impl<K, T> ClaimBox<K, T> {
    #[inline]
    pub(super) fn new(memory: EmptyBox<K, T>, key: K, claim: T) -> (Self, ClaimRef<K>) {
        let contents = Box::into_raw(Box::write(memory.0, Contents { claim, key }));
        // SAFETY: a box is not null, and nor is a field of it.
        unsafe {
            let key = NonNull::new_unchecked(&raw mut (*contents).key);
            (Self(NonNull::new_unchecked(contents)), ClaimRef(key))
        }
    }

    pub(super) fn key(&self) -> &K {
        // SAFETY: the key does not change while the box lasts.
        unsafe { &(*self.0.as_ptr()).key }
    }

    pub(super) fn is(&self, claim: &ClaimRef<K>) -> bool {
        core::ptr::eq(self.key(), claim.0.as_ptr())
    }

    #[inline]
    pub(super) fn open(self, claim: ClaimRef<K>) -> (K, T, EmptyBox<K, T>) {
        assert!(self.is(&claim));
        let contents = ManuallyDrop::new(self).0.as_ptr();
        // SAFETY: the one other way to the contents has been given up, and the memory is a box's.
        unsafe {
            let Contents { claim, key } = contents.read();
            (key, claim, EmptyBox(Box::from_raw(contents.cast())))
        }
    }
}

impl<K, T> Deref for ClaimBox<K, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: only the box reaches this part.
        unsafe { &(*self.0.as_ptr()).claim }
    }
}

impl<K, T> DerefMut for ClaimBox<K, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: only the box reaches this part.
        unsafe { &mut (*self.0.as_ptr()).claim }
    }
}

impl<K, T> Drop for ClaimBox<K, T> {
    fn drop(&mut self) {
        // SAFETY: a box that is not opened goes with its shard, which no `ClaimRef` is used after.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl<K> ClaimRef<K> {
    /// # Safety
    /// The claim's shard has not been dropped, and outlasts the borrow.
    pub(crate) unsafe fn key(&self) -> &K {
        // SAFETY: the shard keeps the box until it is given this reference.
        unsafe { self.0.as_ref() }
    }
}

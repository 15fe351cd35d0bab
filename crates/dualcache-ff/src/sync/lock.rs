//! A lock for short sections, which costs one swap and one plain store.
//!
//! A lock that wakes its waiters needs a second swap to unlock, and that waits for every cache miss
//! of the section. Here a waiter spins, then yields, then sleeps.
//!
//! `locked` is taken with `Acquire` and cleared with `Release`, which carries the value from one
//! holder to the next.

use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{AtomicBool, Backoff};

#[derive(Default)]
#[repr(C)]
pub(crate) struct Mutex<T> {
    locked: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: one thread at a time reaches the value.
unsafe impl<T: Send> Sync for Mutex<T> {}

// What it guards is whole whenever user code can panic.
impl<T> RefUnwindSafe for Mutex<T> {}
impl<T> UnwindSafe for Mutex<T> {}

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { locked: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    #[cfg_attr(loom, expect(dead_code, reason = "the shards use the model's lock"))]
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        if self.locked.compare_exchange(false, true, Acquire, Relaxed).is_err() {
            self.wait();
        }
        MutexGuard(self, PhantomData)
    }

    #[cold]
    fn wait(&self) {
        let mut backoff = Backoff::default();
        while self.locked.load(Relaxed)
            || self.locked.compare_exchange(false, true, Acquire, Relaxed).is_err()
        {
            backoff.snooze();
        }
    }
}

pub(crate) struct MutexGuard<'a, T>(&'a Mutex<T>, PhantomData<&'a mut T>);

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock, and is borrowed mutably.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.locked.store(false, Release);
    }
}

#[cfg(all(test, loom))]
mod tests {
    use alloc::sync::Arc;

    use super::*;

    #[test]
    fn loom_each_holder_sees_what_the_last_one_wrote() {
        loom::model(|| {
            let count = Arc::new(Mutex::new(loom::cell::Cell::new(0)));
            let add = |count: &Mutex<loom::cell::Cell<u8>>| {
                let count = count.lock();
                count.set(count.get() + 1);
            };
            let other = count.clone();
            let other = loom::thread::spawn(move || add(&other));
            add(&count);
            other.join().unwrap();
            assert_eq!(count.lock().get(), 2);
        });
    }
}

//! The local level: each thread's cache, and its traffic with the shared level.
//!
//! No user code runs while a thread is inside its slot. Whatever has to be dropped is handed to the
//! caller, so hooks and destructors are free to panic or to use the pool.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::iter;

use thread_slots::ThreadSlots;

use super::object::{Object, drop_each};
use super::shared::SharedLevel;
use super::stats::{Event, Ledger, Stray, Totals};
use super::warm;
use crate::ThreadLocalCache;

/// The physical capacity of a thread's cache.
pub(super) const MAX_LOCAL_CAPACITY: usize = 256;

type Cache<T> = ThreadLocalCache<Object<T>, MAX_LOCAL_CAPACITY>;

/// Every idle object of one pool: the threads' caches, in front of the shared level.
pub(super) struct Levels<T: Send + 'static> {
    threads: ThreadSlots<Cache<T>, Ledger>,
    shared: Arc<SharedLevel<T>>,
    local_capacity: usize,
    stray: Stray,
}

impl<T: Send + 'static> Levels<T> {
    pub(super) fn new(local_capacity: usize, shared: SharedLevel<T>) -> Self {
        let shared = Arc::new(shared);
        let heir = Arc::clone(&shared);
        let cache = Cache::builder;
        let threads =
            ThreadSlots::builder(move || cache().active_capacity(local_capacity).build_const())
                .on_exit(move |cache: &mut Cache<T>, ledger: &Ledger| retire(cache, ledger, &heir))
                .build();
        Self { threads, shared, local_capacity, stray: Stray::default() }
    }

    pub(super) fn local_capacity(&self) -> usize {
        self.local_capacity
    }

    pub(super) fn shared(&self) -> &SharedLevel<T> {
        &self.shared
    }

    /// Takes an object from this thread's cache.
    ///
    /// This and `put_local` call nothing, which lets them inline into a guard's whole life. A
    /// thread's first use finds no cache here, and makes one on its way to the shared level.
    #[inline]
    pub(super) fn take_local(&self) -> Option<Object<T>> {
        let cache = self.threads.enter_if_present()?;
        let object = cache.pop()?;
        let ledger = cache.shared();
        ledger.set_cached(cache.len());
        ledger.add(Event::LocalHit, 1);
        Some(object)
    }

    /// Stores an object in this thread's cache, or hands it back.
    #[inline]
    pub(super) fn put_local(&self, object: Object<T>) -> Result<(), Object<T>> {
        let Some(cache) = self.threads.enter_if_present() else {
            return Err(object);
        };
        cache.push(object)?;
        cache.shared().set_cached(cache.len());
        Ok(())
    }

    /// Takes an object from the shared level, and the rest of its batch into this thread's cache.
    pub(super) fn take_shared(&self) -> Option<Object<T>> {
        if self.local_capacity > 0
            && let Some(mut cache) = self.threads.enter()
        {
            // The cache can hold objects here if a visitor was in it a moment ago.
            let mut event = Event::LocalHit;
            if cache.is_empty() {
                self.shared.refill(cache.stack());
                cache
                    .stack()
                    .items()
                    .iter_mut()
                    .for_each(|object| warm::for_writing(&mut object.0));
                event = Event::SharedHit;
            }
            let object = cache.pop()?;
            cache.shared().set_cached(cache.len());
            cache.shared().add(event, 1);
            return Some(object);
        }
        let object = self.shared.pop()?;
        self.record(Event::SharedHit, 1);
        Some(object)
    }

    /// Stores an object by moving a batch to the shared level, or hands it back if both are full.
    pub(super) fn put_shared(&self, object: Object<T>) -> Result<(), Object<T>> {
        if self.local_capacity > 0
            && let Some(mut cache) = self.threads.enter()
        {
            if cache.is_full() {
                self.shared.absorb(cache.stack(), self.shared.batch_size());
            }
            let stored = cache.push(object);
            cache.shared().set_cached(cache.len());
            return stored;
        }
        self.shared.push(object)
    }

    /// Removes the idle objects of both levels.
    pub(super) fn drain(&self) -> Vec<Object<T>> {
        let mut objects = Vec::new();
        // The caches come first, because an exiting thread moves its objects to the shared level.
        self.threads.visit(|cache, ledger| {
            objects.extend(iter::from_fn(|| cache.pop()));
            ledger.set_cached(0);
        });
        // Bounded, so that it ends while other threads go on returning objects.
        objects.extend(iter::from_fn(|| self.shared.pop()).take(self.shared.len()));
        objects
    }

    pub(super) fn record(&self, event: Event, count: usize) {
        match self.threads.current() {
            Some(ledger) => ledger.add(event, count),
            None => self.stray.add(event, count),
        }
    }

    pub(super) fn totals(&self) -> Totals {
        Totals::sum(self.threads.shared(), &self.stray, self.shared.len())
    }
}

/// Empties an exiting thread's cache into the shared level, and drops what does not fit.
fn retire<T>(cache: &mut Cache<T>, ledger: &Ledger, shared: &SharedLevel<T>) {
    ledger.set_cached(0);
    shared.absorb(cache.stack(), MAX_LOCAL_CAPACITY);
    ledger.add(Event::Overflowed, cache.len());
    // An exiting thread has no caller to pass a panic to, and the panic hook has reported it.
    let _ = drop_each(iter::from_fn(|| cache.pop()));
}

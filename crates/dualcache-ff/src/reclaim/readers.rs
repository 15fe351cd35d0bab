//! Each thread's record, and entering and leaving a read.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::marker::PhantomData;
use core::ops::Deref;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicBool, AtomicU64, Mutex, barrier, context, fence};

// Epochs are even, and a record's lowest bit marks a read in progress.
const READING: u64 = 1;
const DORMANT: u64 = 0;
const NEVER: u64 = u64::MAX;
pub(super) const FIRST_EPOCH: u64 = 2;
pub(super) const EPOCH_STEP: u64 = 2;

/// One thread's or worker's record, with whatever else the cache keeps for it.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Reader<T> {
    /// Only the holder writes to it.
    epoch: AtomicU64,
    pub(crate) local: T,
}

impl<T> Reader<T> {
    /// For the holder only.
    pub(crate) fn is_reading(&self) -> bool {
        self.epoch.load(Relaxed) & READING != 0
    }

    /// For the holder only. Has the record hold nothing back, unless it is in a read.
    pub(super) fn rest(&self) {
        if !self.is_reading() {
            self.epoch.store(DORMANT, Release);
        }
    }
}

/// On whose behalf an operation runs.
pub(crate) enum Caller<'a, T> {
    Thread,
    Worker(&'a Reader<T>),
}

impl<T> Clone for Caller<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Caller<'_, T> {}

/// A read in progress. Nothing that the holder finds in the index is freed while it lasts.
pub(crate) struct EpochGuard<'a> {
    record: &'a AtomicU64,
    /// What the record goes back to, which is still marked after a nested read.
    after: u64,
    not_send: PhantomData<*mut ()>,
}

impl Drop for EpochGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.record.store(self.after, Release);
    }
}

#[derive(Default)]
struct Pooled<T> {
    reader: Reader<T>,
    is_taken: AtomicBool,
}

type PooledRef<T> = Arc<CachePadded<Pooled<T>>>;

/// Sole use of a record that belongs to no thread.
pub(crate) struct PooledReader<T>(PooledRef<T>);

impl<T> Deref for PooledReader<T> {
    type Target = Reader<T>;

    fn deref(&self) -> &Reader<T> {
        &self.0.reader
    }
}

impl<T> Drop for PooledReader<T> {
    fn drop(&mut self) {
        self.rest();
        self.0.is_taken.store(false, Release);
    }
}

/// The earliest epochs that records still hold.
pub(super) struct Oldest {
    pub(super) reading: u64,
    /// Of the records that show no read but are not dormant. A heavy fence would settle them.
    pub(super) unsure: u64,
}

pub(crate) struct Readers<T: Default + Send + Sync + 'static> {
    epoch: AtomicU64,
    /// A copy for [`try_enter`](Self::try_enter), or `NEVER` if that is always to fail.
    quick_epoch: AtomicU64,
    #[cfg(feature = "std")]
    threads: thread_slots::ThreadSlots<(), Reader<T>>,
    /// For workers, and for threads that have no slot because they are exiting.
    pool: CachePadded<Mutex<Vec<PooledRef<T>>>>,
}

impl<T: Default + Send + Sync + 'static> Readers<T> {
    pub(crate) fn new(may_spawn: bool, may_be_quick: bool) -> Self {
        let _ = may_spawn;
        Self {
            epoch: AtomicU64::new(FIRST_EPOCH),
            quick_epoch: AtomicU64::new(if may_be_quick { FIRST_EPOCH } else { NEVER }),
            #[cfg(feature = "std")]
            threads: (thread_slots::ThreadSlots::builder(|| ()))
                .background_registration(may_spawn)
                .build(),
            pool: CachePadded::default(),
        }
    }

    /// The caller's own record, if it has one.
    #[inline]
    pub(crate) fn of<'a>(&'a self, caller: Caller<'a, T>) -> Option<&'a Reader<T>> {
        match caller {
            #[cfg(feature = "std")]
            Caller::Thread => self.threads.current(),
            #[cfg(not(feature = "std"))]
            Caller::Thread => None,
            Caller::Worker(reader) => Some(reader),
        }
    }

    /// Calls `f` with the caller's record, or with a borrowed one.
    #[inline]
    pub(crate) fn with<R>(&self, caller: Caller<'_, T>, f: impl FnOnce(&Reader<T>) -> R) -> R {
        match self.of(caller) {
            Some(reader) => f(reader),
            None => self.with_pooled(f),
        }
    }

    #[cold]
    #[inline(never)]
    fn with_pooled<R>(&self, f: impl FnOnce(&Reader<T>) -> R) -> R {
        let reader = self.take_pooled();
        context::nested(|| f(&reader))
    }

    pub(crate) fn take_pooled(&self) -> PooledReader<T> {
        let mut pool = self.pool.lock();
        let free = pool.iter().find(|pooled| !pooled.is_taken.load(Acquire)).cloned();
        let pooled = free.unwrap_or_else(|| Arc::clone(pool.push_mut(Arc::default())));
        pooled.is_taken.store(true, Relaxed);
        PooledReader(pooled)
    }

    /// Begins a read. `reader` is the caller's own record in this cache.
    #[inline]
    pub(crate) fn enter<'a>(&self, reader: &'a Reader<T>) -> EpochGuard<'a> {
        let mut guard = Self::mark(reader);
        let epoch = self.epoch.load(Acquire);
        let is_nested = guard.after & READING != 0;
        if epoch != guard.after && !is_nested {
            guard.record.store(epoch | READING, Release);
            guard.after = epoch;
            fence(SeqCst);
        }
        guard
    }

    /// Like [`enter`](Self::enter), unless the read is nested or the first of its epoch, or no read
    /// may be quick.
    #[inline]
    pub(crate) fn try_enter<'a>(&self, reader: &'a Reader<T>) -> Option<EpochGuard<'a>> {
        let guard = Self::mark(reader);
        if self.quick_epoch.load(Acquire) == guard.after { Some(guard) } else { None }
    }

    #[inline]
    fn mark(reader: &Reader<T>) -> EpochGuard<'_> {
        let record = &reader.epoch;
        let before = record.load(Relaxed);
        // `Release`, because this may be the store that shows an earlier read to have ended.
        record.store(before | READING, Release);
        barrier::light();
        EpochGuard { record, after: before, not_send: PhantomData }
    }

    pub(crate) fn for_each(&self, mut f: impl FnMut(&Reader<T>)) {
        #[cfg(feature = "std")]
        self.threads.shared().for_each(&mut f);
        self.pool.lock().iter().for_each(|pooled| f(&pooled.reader));
    }

    pub(super) fn begin_epoch(&self, epoch: u64) {
        debug_assert!(epoch & READING == 0 && epoch > self.epoch.load(Relaxed));
        self.epoch.store(epoch, Release);
        if self.quick_epoch.load(Relaxed) != NEVER {
            self.quick_epoch.store(epoch, Release);
        }
    }

    /// A heavy fence has followed the start of epoch `fenced`.
    pub(super) fn oldest(&self, fenced: u64) -> Oldest {
        let current = self.epoch.load(Acquire);
        fence(SeqCst);
        let mut oldest = Oldest { reading: current, unsure: current };
        self.for_each(|reader| {
            let record = reader.epoch.load(Acquire);
            if record & READING != 0 {
                oldest.reading = oldest.reading.min(record & !READING);
            } else if record >= fenced {
                oldest.unsure = oldest.unsure.min(record);
            }
        });
        oldest
    }
}

//! Each thread's record, and checking in and out.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::marker::PhantomData;
use core::ops::Deref;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use cache_metrics::Tally;
use crossbeam_utils::CachePadded;

use crate::doorkeeper::Doorkeeper;
use crate::sync::{AtomicBool, AtomicU64, Mutex, barrier};
use crate::tiers::Batch;

// A record that is not checked in also says which way its next read goes, so that one comparison
// rules out both a nested read and the tiers.
const IDLE: u64 = 0;
const IDLE_AND_DIRECT: u64 = 1;
pub(super) const FIRST_EPOCH: u64 = 2;

/// One thread's or worker's state. Only its holder writes to it, but for its batch.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Reader {
    epoch: AtomicU64,
    pub(crate) hits: Tally,
    pub(crate) misses: Tally,
    pub(crate) tier_hits: [Tally; 2],
    pub(crate) batch: Batch,
    pub(crate) dropped_hits: Tally,
    pub(crate) declined_offers: Tally,
    pub(crate) doorkeeper: Mutex<Doorkeeper>,
    /// Whether a worker is running a loader.
    pub(crate) loading: AtomicBool,
}

impl Reader {
    /// For the holder only.
    pub(crate) fn is_pinned(&self) -> bool {
        self.epoch.load(Relaxed) >= FIRST_EPOCH
    }
}

/// On whose behalf an operation runs.
#[derive(Clone, Copy)]
pub(crate) enum Caller<'a> {
    Thread,
    Worker(&'a Reader),
}

/// A check-in. Nothing that the holder finds in the index is freed while it lasts.
pub(crate) struct Pin<'a> {
    reader: &'a Reader,
    /// An epoch in a nested read, which leaves the outer check-in in place.
    outer: u64,
    not_send: PhantomData<*mut ()>,
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        self.reader.epoch.store(self.outer, Release);
    }
}

#[derive(Default)]
struct Pooled {
    reader: Reader,
    leased: AtomicBool,
}

type Record = Arc<CachePadded<Pooled>>;

/// Sole use of a record that belongs to no thread.
pub(crate) struct Lease(Record);

impl Deref for Lease {
    type Target = Reader;

    #[inline]
    fn deref(&self) -> &Reader {
        &self.0.reader
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.leased.store(false, Release);
    }
}

pub(crate) struct Readers {
    epoch: AtomicU64,
    /// What a record goes back to.
    idle: u64,
    #[cfg(feature = "std")]
    threads: thread_slots::ThreadSlots<(), Reader>,
    /// For workers, and for threads that have no slot because they are exiting.
    pool: Box<CachePadded<Mutex<Vec<Record>>>>,
}

impl Readers {
    pub(crate) fn new(may_spawn: bool, has_tiers: bool) -> Self {
        let _ = may_spawn;
        Self {
            epoch: AtomicU64::new(FIRST_EPOCH),
            idle: if has_tiers { IDLE } else { IDLE_AND_DIRECT },
            #[cfg(feature = "std")]
            threads: (thread_slots::ThreadSlots::builder(|| ()))
                .background_registration(may_spawn)
                .build(),
            pool: Box::default(),
        }
    }

    /// The caller's own record, if it has one.
    #[inline(always)]
    pub(crate) fn of<'a>(&'a self, caller: Caller<'a>) -> Option<&'a Reader> {
        match caller {
            #[cfg(feature = "std")]
            Caller::Thread => self.threads.current(),
            #[cfg(not(feature = "std"))]
            Caller::Thread => None,
            Caller::Worker(reader) => Some(reader),
        }
    }

    /// Calls `f` with the caller's record, or with a borrowed one.
    #[inline(always)]
    pub(crate) fn with<R>(&self, caller: Caller<'_>, f: impl FnOnce(&Reader) -> R) -> R {
        match self.of(caller) {
            Some(reader) => f(reader),
            None => self.with_lease(f),
        }
    }

    #[cold]
    #[inline(never)]
    fn with_lease<R>(&self, f: impl FnOnce(&Reader) -> R) -> R {
        let lease = self.lease();
        crate::context::nested(|| f(&lease))
    }

    pub(crate) fn lease(&self) -> Lease {
        let mut pool = self.pool.lock();
        let free = pool.iter().find(|pooled| !pooled.leased.load(Acquire)).cloned();
        let pooled = free.unwrap_or_else(|| Arc::clone(pool.push_mut(Arc::default())));
        pooled.leased.store(true, Relaxed);
        Lease(pooled)
    }

    /// `reader` is the caller's own record in this cache.
    #[inline]
    pub(crate) fn pin<'a>(&self, reader: &'a Reader) -> Pin<'a> {
        match reader.epoch.load(Relaxed) {
            outer @ FIRST_EPOCH.. => Pin { reader, outer, not_send: PhantomData },
            _ => self.check_in(reader, self.idle),
        }
    }

    /// Checks in if this is not a nested read, and the cache has no tiers to look in.
    #[inline(always)]
    pub(crate) fn pin_directly<'a>(&self, reader: &'a Reader) -> Option<Pin<'a>> {
        let is_direct = reader.epoch.load(Relaxed) == IDLE_AND_DIRECT;
        is_direct.then(|| self.check_in(reader, IDLE_AND_DIRECT))
    }

    #[inline(always)]
    fn check_in<'a>(&self, reader: &'a Reader, outer: u64) -> Pin<'a> {
        // `Release`, because this may be the store that shows an earlier read to have ended.
        reader.epoch.store(self.epoch.load(Acquire), Release);
        barrier::light();
        Pin { reader, outer, not_send: PhantomData }
    }

    pub(crate) fn for_each(&self, mut f: impl FnMut(&Reader)) {
        #[cfg(feature = "std")]
        self.threads.shared().for_each(&mut f);
        self.pool.lock().iter().for_each(|pooled| f(&pooled.reader));
    }

    pub(super) fn begin_epoch(&self, epoch: u64) {
        self.epoch.store(epoch, Release);
    }

    /// The earliest epoch in which a read that is still going began.
    pub(super) fn oldest(&self) -> u64 {
        let mut oldest = u64::MAX;
        self.for_each(|reader| match reader.epoch.load(Acquire) {
            ..FIRST_EPOCH => {}
            epoch => oldest = oldest.min(epoch),
        });
        oldest
    }
}

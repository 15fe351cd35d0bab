//! Per-thread state that the user holds, for targets with no thread-locals.

use core::cell::Cell;
use core::fmt;
use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;

use super::keyed::*;
use crate::reclaim::PooledReader;
use crate::shard::{Caller, Local};
use crate::{DualCacheFF, WorkerError};

/// One thread's handle to a cache, from [`DualCacheFF::worker`]. It keeps the cache alive.
///
/// Its methods behave as the cache's methods of the same names do with `std`. Without `std`, a write
/// from inside [`read`](Self::read) or a loader must go through the same worker, which is how the
/// cache knows not to make it wait. A caller that waits for a load then spins, and one that is itself
/// inside a loader runs its own loader rather than wait.
///
/// It may move between threads, but not be shared:
///
/// ```compile_fail
/// fn is_sync<T: Sync>() {}
/// is_sync::<dualcache_ff::Worker<u8, u8>>();
/// ```
/// ```
/// fn is_send<T: Send>() {}
/// is_send::<dualcache_ff::Worker<u8, u8>>();
/// ```
pub struct Worker<K, V, S = crate::DefaultHashBuilder> {
    reader: PooledReader<Local>,
    cache: DualCacheFF<K, V, S>,
    not_sync: PhantomData<Cell<()>>,
}

impl<K, V, S> DualCacheFF<K, V, S> {
    /// A handle with per-thread state of its own, for use where there are no thread-locals.
    ///
    /// # Errors
    /// If as many workers exist as [`Builder::threads`](crate::Builder::threads) allows.
    pub fn worker(&self) -> Result<Worker<K, V, S>, WorkerError> {
        let threads = self.inner.settings.threads;
        let one_more = |workers| (workers < threads).then(|| workers + 1);
        match self.inner.counts.workers.fetch_update(Relaxed, Relaxed, one_more) {
            Ok(_) => {
                let reader = self.inner.store.readers().take_pooled();
                Ok(Worker { reader, cache: self.clone(), not_sync: PhantomData })
            }
            Err(_) => Err(WorkerError::TooMany { threads }),
        }
    }
}

impl<K, V, S> Worker<K, V, S> {
    /// The cache, for the operations that concern no one key.
    pub fn cache(&self) -> &DualCacheFF<K, V, S> {
        &self.cache
    }

    #[inline]
    fn parts(&self) -> (&DualCacheFF<K, V, S>, Caller<'_>) {
        (&self.cache, Caller::Worker(&self.reader))
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Worker<K, V, S> {
    keyed_methods!();
}

impl<K, V, S> Drop for Worker<K, V, S> {
    fn drop(&mut self) {
        self.cache.inner.counts.workers.fetch_sub(1, Relaxed);
    }
}

impl<K, V, S> fmt::Debug for Worker<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Worker").field(&self.cache).finish()
    }
}

//! The public handle, and what it can do without knowing which thread calls it.

use alloc::sync::Arc;
use core::fmt;
use core::panic::{RefUnwindSafe, UnwindSafe};

use cache_metrics::{Observe, Snapshot};

#[cfg(feature = "std")]
use crate::daemon::DaemonThread;
use crate::store::Store;
use crate::{Builder, DefaultHashBuilder, Iter, Stats, Worker, WorkerError};

/// A concurrent cache with wait-free reads. A clone is another handle to the same cache.
///
/// Dropping the last handle stops the daemon and drops every entry. Without the `std` feature,
/// keys are read and written through a [`Worker`].
///
/// Any thread may read or drop an entry, so keys and values must be both `Send` and `Sync` for the
/// handle to be either:
///
/// ```compile_fail
/// # use dualcache_ff::DualCacheFF;
/// fn is_send<T: Send>() {}
/// is_send::<DualCacheFF<u8, std::cell::Cell<u8>>>();
/// ```
/// ```
/// # use dualcache_ff::DualCacheFF;
/// fn is_send<T: Send>() {}
/// is_send::<DualCacheFF<u8, std::sync::Mutex<u8>>>();
/// ```
#[allow(clippy::upper_case_acronyms, reason = "the product's name")]
pub struct DualCacheFF<K, V, S = DefaultHashBuilder> {
    // First, so that the thread has let go of the store when the last handle does.
    #[cfg(feature = "std")]
    daemon: Option<Arc<DaemonThread>>,
    pub(crate) store: Arc<Store<K, V>>,
    /// Shared and not cloned, since a clone need not hash alike.
    pub(crate) hasher: Arc<S>,
}

impl<K, V, S> DualCacheFF<K, V, S> {
    /// A builder with the given hasher. Without `std` there is no source of random seeds, so this is
    /// the way in: pass [`DefaultHashBuilder::with_seed`], or any other hasher.
    pub fn builder_with_hasher(hasher: S) -> Builder<K, V, S> {
        Builder::new(hasher)
    }

    pub(crate) fn from_parts(store: Arc<Store<K, V>>, hasher: S) -> Self {
        Self {
            #[cfg(feature = "std")]
            daemon: None,
            store,
            hasher: Arc::new(hasher),
        }
    }

    #[cfg(feature = "std")]
    pub(crate) fn with_daemon(self, thread: DaemonThread) -> Self {
        Self { daemon: Some(Arc::new(thread)), ..self }
    }

    /// A handle with per-thread state of its own, for use where there are no thread-locals.
    ///
    /// # Errors
    /// If as many workers exist as [`Builder::threads`] allows.
    pub fn worker(&self) -> Result<Worker<K, V, S>, WorkerError> {
        Worker::new(self)
    }

    /// The number of entries, including any that have expired and not yet been removed.
    pub fn len(&self) -> usize {
        self.store.budget.len()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries. Without a weigher it equals [`len`](Self::len).
    pub fn weight(&self) -> u64 {
        self.store.budget.weight()
    }

    /// The bound on [`weight`](Self::weight). Between the daemon's ticks the cache may exceed it by
    /// 1%, or by one entry if that is more.
    pub fn capacity(&self) -> usize {
        self.store.budget.capacity() as usize
    }

    /// Changes the capacity, and evicts down to it before returning.
    pub fn set_capacity(&self, capacity: usize) {
        self.store.set_capacity(capacity as u64);
    }

    /// Removes every entry, and keeps loads that have begun from storing their results.
    ///
    /// An entry that another thread writes during the call may stay.
    pub fn clear(&self) {
        self.store.clear();
    }

    /// Removes the entries for which `keep` returns false, and keeps loads that have begun from
    /// storing their results.
    ///
    /// A value that another thread writes during the call may stay without being shown to `keep`.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        self.store.retain(keep);
    }

    /// Clones of the entries, in no particular order. They do not count as hits.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(&self.store)
    }

    /// The cache's counts. It waits for no reader, writer or maintenance.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.store)
    }

    /// Returns once all pending maintenance is done: hits are applied, the cache is within its
    /// capacity, expired entries are gone, the listener has been told, and old values are dropped.
    ///
    /// If a reader stays inside [`read`](Worker::read), this waits only briefly, and leaves the
    /// values that the reader might see to be dropped later. From inside a read, loader or listener,
    /// or without `std`, it does not wait for listeners that are running on other threads.
    pub fn sync(&self) {
        self.store.sync();
    }
}

impl<K, V, S> Clone for DualCacheFF<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            #[cfg(feature = "std")]
            daemon: self.daemon.clone(),
            store: Arc::clone(&self.store),
            hasher: Arc::clone(&self.hasher),
        }
    }
}

impl<'a, K: Clone, V: Clone, S> IntoIterator for &'a DualCacheFF<K, V, S> {
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

impl<K, V, S> Observe for DualCacheFF<K, V, S> {
    fn snapshot(&self) -> Snapshot {
        self.stats().into_snapshot(self.store.budget.is_weighted())
    }
}

// A panic in user code leaves the cache as it was before the call, or after it.
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> UnwindSafe for DualCacheFF<K, V, S> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> RefUnwindSafe for DualCacheFF<K, V, S> {}

impl<K, V, S> fmt::Debug for DualCacheFF<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DualCacheFF")
            .field("len", &self.len())
            .field("weight", &self.weight())
            .field("capacity", &self.capacity())
            .finish_non_exhaustive()
    }
}

//! The public handle, and what it can do without knowing which thread calls it.

use alloc::sync::Arc;
use core::fmt;
use core::panic::{RefUnwindSafe, UnwindSafe};

use cache_metrics::{Observe, Snapshot};

#[cfg(feature = "std")]
use crate::daemon::Background;
use crate::shard::Judge;
use crate::upkeep::Upkeep;
use crate::{DefaultHashBuilder, Iter, Stats, bulk};

/// A concurrent cache with wait-free reads. A clone is another handle to the same cache.
///
/// Dropping the last handle stops the daemon and drops every entry, though not before the future of an
/// async listener has ended. Without the `std` feature, keys are read and written through a
/// [`Worker`](crate::Worker).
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
    // First, so that the daemon has let go of the entries when the last handle does.
    #[cfg(feature = "std")]
    pub(crate) daemon: Option<Arc<Background>>,
    pub(crate) upkeep: Arc<Upkeep<K, V>>,
    /// Shared and not cloned, since a clone need not hash alike.
    pub(crate) hasher: Arc<S>,
}

impl<K, V, S> DualCacheFF<K, V, S> {
    /// The number of entries, including any that have expired and not yet been removed.
    pub fn len(&self) -> usize {
        self.upkeep.common().budget.len() as usize
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries. Without a weigher it equals [`len`](Self::len).
    pub fn weight(&self) -> u64 {
        self.upkeep.common().budget.weight()
    }

    /// The bound on [`weight`](Self::weight). Until the daemon's next tick, `offer` may take the
    /// cache over it by 1%, or by one entry if that is more.
    pub fn capacity(&self) -> usize {
        self.upkeep.common().budget.capacity() as usize
    }

    /// Changes the capacity, and evicts down to it before returning, as far as pins allow.
    pub fn set_capacity(&self, capacity: usize) {
        let common = self.upkeep.common();
        common.budget.set_capacity(capacity as u64);
        self.upkeep.catch_up_fully(self.upkeep.store.trim(0));
    }

    /// Removes every entry, and keeps loads that have begun from storing their results.
    ///
    /// An entry that another thread writes during the call may stay.
    pub fn clear(&self) {
        bulk::clear(&self.upkeep);
    }

    /// Removes the entries for which `keep` returns false.
    ///
    /// So that `keep` judges the values that are being loaded too, this first waits for those loads,
    /// for about half a second at most. One that takes longer, or that began on the calling thread,
    /// does not store its result. [`invalidate_if`](Self::invalidate_if) never waits, so prefer it
    /// in async code.
    ///
    /// A value that another thread writes during the call may stay without being shown to `keep`.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        bulk::retain(&self.upkeep, keep);
    }

    /// Removes the entries for which `is_outdated` returns true. Each load that has begun shows it
    /// its value later, and stores that only if it returns false.
    pub fn invalidate_if(&self, is_outdated: impl Fn(&K, &V) -> bool + Send + Sync + 'static) {
        let is_outdated: Judge<K, V> = Arc::new(is_outdated);
        bulk::invalidate_if(&self.upkeep, &is_outdated);
    }

    /// Clones of the entries, in no particular order. They do not count as hits.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(&self.upkeep.store)
    }

    /// The cache's counts. It waits for no reader, writer or maintenance.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.upkeep)
    }

    /// Returns once all pending maintenance is done: the tiers are filled, the cache is within its
    /// capacity, expired entries are gone, the listener has been told, and old values are dropped.
    ///
    /// If a reader stays inside [`read`](crate::Worker::read), this waits only briefly, and leaves the
    /// values that the reader might see to be dropped later. From inside a read, loader or listener,
    /// or without `std`, it does not wait for listeners that are running on other threads. It never
    /// waits for an async listener.
    pub fn sync(&self) {
        self.upkeep.sync();
    }
}

impl<K, V, S> Clone for DualCacheFF<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            #[cfg(feature = "std")]
            daemon: self.daemon.clone(),
            upkeep: Arc::clone(&self.upkeep),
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
        self.stats().into_snapshot(self.upkeep.common().budget.is_weighted())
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

//! The public handle, and what it can do without knowing which thread calls it.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::panic::{RefUnwindSafe, UnwindSafe};

use cache_metrics::{Observe, Snapshot};

#[cfg(feature = "std")]
use crate::maintenance::background::Background;
use crate::maintenance::{Inner, daemon};
use crate::ops::{bulk, hottest};
use crate::shard::Judge;
use crate::{DefaultHashBuilder, HotEntry, Iter, Stats};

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
    pub(crate) inner: Arc<Inner<K, V>>,
    /// Shared and not cloned, since a clone need not hash alike.
    pub(crate) hasher: Arc<S>,
}

impl<K, V, S> DualCacheFF<K, V, S> {
    /// The number of entries, including any that have expired and not yet been removed.
    pub fn len(&self) -> usize {
        self.inner.shards().len() as usize
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries. Without a weigher it equals [`len`](Self::len).
    pub fn weight(&self) -> u64 {
        self.inner.shards().weight()
    }

    /// The bound on [`weight`](Self::weight). Until the daemon's next tick, `offer` may take the
    /// cache over it by 1%, or by one entry if that is more.
    pub fn capacity(&self) -> usize {
        self.inner.shared().budget.capacity() as usize
    }

    /// Changes the capacity, and evicts down to it before returning, as far as pins allow.
    pub fn set_capacity(&self, capacity: usize) {
        bulk::set_capacity(&self.inner, capacity as u64);
    }

    /// Removes every entry, and keeps loads that have begun from storing their results.
    ///
    /// An entry that another thread writes during the call may stay. The daemon drops the entries
    /// afterwards, so with no listener this takes about as long for any number of them.
    pub fn clear(&self) {
        bulk::clear(&self.inner);
    }

    /// Removes the entries for which `keep` returns false.
    ///
    /// So that `keep` judges the values that are being loaded or computed too, this first waits for
    /// those calls, for about half a second at most. One that takes longer, or that began on the calling thread,
    /// does not store its result. [`invalidate_if`](Self::invalidate_if) never waits, so prefer it
    /// in async code.
    ///
    /// A value that another thread writes during the call may stay without being shown to `keep`.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        bulk::retain(&self.inner, keep);
    }

    /// Removes the entries for which `is_outdated` returns true. Each load or compute that has begun
    /// shows it its value later, and stores that only if it returns false.
    pub fn invalidate_if(&self, is_outdated: impl Fn(&K, &V) -> bool + Send + Sync + 'static) {
        let is_outdated: Judge<K, V> = Arc::new(is_outdated);
        bulk::invalidate_if(&self.inner, &is_outdated);
    }

    /// Clones of the entries, in no particular order. They do not count as hits.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(&self.inner.store)
    }

    /// Clones of the `n` entries that are used most, the hottest first. They do not count as hits.
    ///
    /// The order is the policy's estimate, which tells hot from warm and cold but does not count
    /// every hit. Save the entries before a restart, and insert them again to start warm:
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use dualcache_ff::DualCacheFF;
    ///
    /// let cache = DualCacheFF::new(1000);
    /// cache.insert_with_ttl("ada".to_owned(), 36, Duration::from_secs(600));
    /// let hot = cache.hottest(100).into_iter().map(|it| (it.key, it.value, it.time_left));
    /// let saved = serde_json::to_string(&hot.collect::<Vec<_>>())?;
    ///
    /// let downtime = Duration::from_secs(20); // Take this from the wall clock.
    /// let restarted = DualCacheFF::new(1000);
    /// for (key, value, time_left) in serde_json::from_str::<Vec<(String, u32, Duration)>>(&saved)? {
    ///     restarted.insert_with_ttl(key, value, time_left.saturating_sub(downtime));
    /// }
    /// assert_eq!(restarted.get("ada"), Some(36));
    /// # Ok::<(), serde_json::Error>(())
    /// ```
    ///
    /// Saved values miss any invalidation that comes meanwhile. If your data can change, save only
    /// the keys and load them again.
    pub fn hottest(&self, n: usize) -> Vec<HotEntry<K, V>>
    where
        K: Clone,
        V: Clone,
    {
        hottest::hottest(&self.inner.store, n)
    }

    /// The cache's counts. It waits for no reader, writer or maintenance.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.inner)
    }

    /// Returns once all pending maintenance is done: the tiers are filled, the cache is within its
    /// capacity, expired entries are gone, the listener has been told, and old values are dropped.
    ///
    /// If a reader stays inside [`read`](crate::Worker::read), this waits only briefly, and leaves the
    /// values that the reader might see to be dropped later. From inside a read, loader or listener,
    /// or without `std`, it does not wait for listeners that are running on other threads. It never
    /// waits for an async listener.
    pub fn sync(&self) {
        daemon::sync(&self.inner);
    }
}

impl<K, V, S> Clone for DualCacheFF<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            #[cfg(feature = "std")]
            daemon: self.daemon.clone(),
            inner: Arc::clone(&self.inner),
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
        self.stats().into_snapshot(self.inner.shared().budget.is_weighted())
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

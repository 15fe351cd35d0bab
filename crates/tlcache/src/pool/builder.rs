//! A pool's settings, their defaults and their checks.

use alloc::boxed::Box;
use core::fmt;
use core::time::Duration;

use super::Pool;
use super::cache::Sizes;
use super::hooks::Hooks;
use super::levels::Levels;
use super::owners::Owner;
use super::stock::{Factory, Stock};
use crate::{ConfigError, auto_capacity};

const DEFAULT_MAX_IDLE: usize = 1024;
const MAX_LOCAL_CAPACITY: usize = 256;

/// A cache keeps an array for all that it may borrow, so this bounds what a thread costs.
const MAX_GROWTH: usize = 4096;

/// A shorter timeout would keep a thread busy with sweeps.
const MIN_IDLE_TIMEOUT: Duration = Duration::from_millis(1);

/// A trip to the shared level is worth its cost only for a large batch. So by default a thread
/// keeps more than [`auto_capacity`] objects, as long as they fit in this many bytes.
const LOCAL_BYTES: usize = 256 * 1024;

/// The shared level is allocated up front, so a bound such as `usize::MAX` must be an error and not
/// a failed allocation.
const MAX_IDLE_LIMIT: usize = 1 << 24;

/// The settings of a [`Pool`], from [`Pool::builder`].
///
/// ```
/// let pool = tlcache::Pool::builder(|| Vec::<u8>::with_capacity(4096))
///     .local_capacity(16)
///     .batch_size(8)
///     .max_idle(256)
///     .prefill(32)
///     .keep(|buffer| buffer.capacity() <= 1 << 20)
///     .reset(Vec::clear)
///     .build()?;
/// assert_eq!(pool.len(), 32);
/// # Ok::<(), tlcache::ConfigError>(())
/// ```
#[must_use = "a builder does nothing until it is built"]
pub struct Builder<T> {
    factory: Factory<T>,
    hooks: Hooks<T>,
    local_capacity: Option<usize>,
    batch_size: Option<usize>,
    max_idle: Option<usize>,
    prefill: usize,
    idle_timeout: Option<Duration>,
}

impl<T: Send + 'static> Builder<T> {
    pub(super) fn new(factory: Factory<T>) -> Self {
        Self {
            factory,
            hooks: Hooks::none(),
            local_capacity: None,
            batch_size: None,
            max_idle: None,
            prefill: 0,
            idle_timeout: None,
        }
    }

    /// Fixes the most objects in each thread's cache, up to 256. With 0, only the shared level is
    /// used.
    ///
    /// By default a cache starts with as many as fit in 256 KiB, within [`auto_capacity`]'s range of
    /// 8 to 64. Only `size_of::<T>()` counts, and not what an object owns, so set this for large
    /// `Vec`s. That start is lowered to `max_idle`, or raised to hold two batches of your
    /// `batch_size`. A cache that keeps overflowing and running dry then borrows up to 4,096 more
    /// places from `max_idle`, and gives them back when it no longer does.
    pub fn local_capacity(mut self, objects: usize) -> Self {
        self.local_capacity = Some(objects);
        self
    }

    /// How many objects move between a thread's cache and the shared level at once.
    ///
    /// The default is half the local capacity, which leaves a cache half full after either move.
    /// If the capacity is not set either, a thread that only takes or only returns moves all of it.
    pub fn batch_size(mut self, objects: usize) -> Self {
        self.batch_size = Some(objects);
        self
    }

    /// The most idle objects in the shared level and in the places that caches borrow from it, up to
    /// 2²⁴. Each thread's local capacity comes on top.
    ///
    /// An object that is returned when both levels are full is dropped. The default is 1,024, or
    /// `prefill` if that is more.
    pub fn max_idle(mut self, objects: usize) -> Self {
        self.max_idle = Some(objects);
        self
    }

    /// How many objects `build` makes and puts in the shared level. The default is none.
    pub fn prefill(mut self, objects: usize) -> Self {
        self.prefill = objects;
        self
    }

    /// Drops the objects that the pool has not needed for `timeout`, even while it is in light use.
    /// By default nothing expires.
    ///
    /// The pool is swept once in each `timeout`, so what a burst left goes within about twice that
    /// time, all but [`prefill`](Self::prefill) objects. Sweeps and their destructors run on the
    /// threads of `cache-scheduler`, and stop while there is nothing to drop.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let pool = tlcache::Pool::builder(|| vec![0u8; 1 << 16])
    ///     .idle_timeout(Duration::from_millis(10))
    ///     .build()?;
    /// drop([(); 100].map(|()| pool.get()));
    /// while !pool.is_empty() {
    ///     std::thread::sleep(Duration::from_millis(5));
    /// }
    /// # Ok::<(), tlcache::ConfigError>(())
    /// ```
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.idle_timeout = Some(timeout);
        self
    }

    /// Runs `reset` on each returned object that `keep` accepts, before anyone else can take it.
    ///
    /// If it panics, the object is dropped.
    pub fn reset(mut self, reset: impl Fn(&mut T) + Send + Sync + 'static) -> Self {
        self.hooks.reset = Some(Box::new(reset));
        self
    }

    /// Asks `keep` about each returned object, as its user left it, and drops it on `false`.
    ///
    /// If it panics, the object is dropped.
    pub fn keep(mut self, keep: impl Fn(&T) -> bool + Send + Sync + 'static) -> Self {
        self.hooks.keep = Some(Box::new(keep));
        self
    }

    /// Checks the settings, then builds and prefills the pool.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that names the setting at fault. The factory has not been called then.
    pub fn build(self) -> Result<Pool<T>, ConfigError> {
        let max_idle = self.checked_max_idle()?;
        let (capacity, batch) = self.checked_local_sizes(max_idle)?;
        if let Some(timeout) = self.idle_timeout.filter(|&timeout| timeout < MIN_IDLE_TIMEOUT) {
            return Err(ConfigError::IdleTimeoutTooShort { timeout, minimum: MIN_IDLE_TIMEOUT });
        }
        let adapts = self.local_capacity.is_none();
        let sizes = Sizes {
            capacity,
            growth: if adapts { max_idle.min(MAX_GROWTH) } else { 0 },
            batch,
            stream_batch: if adapts && self.batch_size.is_none() { capacity } else { batch },
        };
        let levels = Levels::new(sizes, max_idle);
        let stock = Stock::new(levels, self.hooks, self.factory, self.idle_timeout, self.prefill);
        let pool = Pool { owner: Owner::new(stock) };
        (0..self.prefill).for_each(|_| pool.owner.stock().prefill());
        Ok(pool)
    }

    fn checked_max_idle(&self) -> Result<usize, ConfigError> {
        let (prefill, limit) = (self.prefill, MAX_IDLE_LIMIT);
        let max_idle = self.max_idle.unwrap_or(prefill.clamp(DEFAULT_MAX_IDLE, limit));
        if max_idle > limit {
            return Err(ConfigError::MaxIdleTooLarge { max_idle, limit });
        }
        if prefill > max_idle {
            return Err(ConfigError::PrefillTooLarge { prefill, max_idle });
        }
        Ok(max_idle)
    }

    /// The local capacity and the batch size.
    fn checked_local_sizes(&self, max_idle: usize) -> Result<(usize, usize), ConfigError> {
        let two_batches = self.batch_size.unwrap_or(0).min(MAX_LOCAL_CAPACITY / 2) * 2;
        let fitting = LOCAL_BYTES / size_of::<T>().max(1);
        let automatic = fitting.clamp(auto_capacity::<T>(), auto_capacity::<()>());
        let automatic = automatic.min(max_idle).max(two_batches);
        let local_capacity = self.local_capacity.unwrap_or(automatic);
        if local_capacity > MAX_LOCAL_CAPACITY {
            return Err(ConfigError::CapacityTooLarge {
                requested: local_capacity,
                physical: MAX_LOCAL_CAPACITY,
            });
        }
        match self.batch_size {
            None => Ok((local_capacity, (local_capacity / 2).max(1))),
            Some(0) => Err(ConfigError::ZeroBatch),
            // Without a local level, objects move singly.
            Some(batch_size) if batch_size > local_capacity.max(1) => {
                Err(ConfigError::BatchTooLarge { batch_size, local_capacity })
            }
            Some(batch_size) => Ok((local_capacity, batch_size)),
        }
    }
}

impl<T> fmt::Debug for Builder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("local_capacity", &self.local_capacity)
            .field("batch_size", &self.batch_size)
            .field("max_idle", &self.max_idle)
            .field("prefill", &self.prefill)
            .field("idle_timeout", &self.idle_timeout)
            .finish_non_exhaustive()
    }
}

//! A cache's options.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::time::Duration;

use cache_metrics::Cause;

use super::options::Options;
use crate::entry::expiry::Expiry;
use crate::entry::time::Clock;
use crate::maintenance::{Inner, Listener};
use crate::shard::{Delivery, Plan, Shards};
use crate::store::Store;
use crate::{ConfigError, Daemon, DefaultHashBuilder, DualCacheFF, Policy};

/// Options for a [`DualCacheFF`]. Only the capacity must be given.
#[must_use]
pub struct Builder<K, V, S = DefaultHashBuilder> {
    options: Options<K, V>,
    hasher: S,
}

#[cfg(feature = "std")]
impl<K, V> DualCacheFF<K, V> {
    /// A cache of at most `capacity` entries, with its daemon running.
    ///
    /// # Panics
    /// If the system will not start a thread. [`Builder::build`] returns that as an error.
    pub fn new(capacity: usize) -> Self
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        Self::builder().capacity(capacity).build().unwrap_or_else(|error| panic!("{error}"))
    }

    /// Options for a cache, starting from a randomly seeded hasher.
    pub fn builder() -> Builder<K, V> {
        Builder::new(DefaultHashBuilder::default())
    }
}

impl<K, V, S> DualCacheFF<K, V, S> {
    /// A builder with the given hasher. Without `std` there is no source of random seeds, so this is
    /// the way in: pass [`DefaultHashBuilder::with_seed`], or any other hasher.
    pub fn builder_with_hasher(hasher: S) -> Builder<K, V, S> {
        Builder::new(hasher)
    }
}

impl<K, V, S> Builder<K, V, S> {
    fn new(hasher: S) -> Self {
        Self { options: Options::default(), hasher }
    }

    /// The most entries to keep, or with a [`weigher`](Self::weigher) the most total weight.
    ///
    /// Memory is allocated as the cache fills, so `usize::MAX` is an unbounded cache.
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.options.capacity = Some(capacity);
        self
    }

    /// Which entries to keep when the cache is full. The default is [`Policy::Frequency`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.options.policy = policy;
        self
    }

    /// The slots of T1, the first table of hot entries that a read looks in. The default, 0, turns
    /// it off: measure before turning it on, since a read that misses a tier pays for the look.
    pub fn t1_slots(mut self, slots: usize) -> Self {
        self.options.tier_slots[0] = slots;
        self
    }

    /// The slots of T2, which a read looks in after T1. The default, 0, turns it off.
    pub fn t2_slots(mut self, slots: usize) -> Self {
        self.options.tier_slots[1] = slots;
        self
    }

    /// How many threads are expected to use the cache at once, which sets how many shards it has.
    ///
    /// Any number of threads may use it, but only this many [`Worker`](crate::Worker)s may exist.
    /// The default is the number of cores, or 1 without the `std` feature.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = Some(threads);
        self
    }

    /// The time between the daemon's ticks while the cache is in use. The default is 1 ms with a
    /// listener or tiers, and otherwise 10 ms.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.options.poll_interval = Some(interval);
        self
    }

    /// The most ticks for which votes for the tiers wait in a thread's part-filled batch while the
    /// daemon is running. The default is 4.
    pub fn flush_tick_threshold(mut self, ticks: u64) -> Self {
        self.options.flush_tick_threshold = ticks;
        self
    }

    /// Expires each entry this long after it was written.
    pub fn time_to_live(mut self, duration: Duration) -> Self {
        self.options.durations.time_to_live = Some(duration);
        self
    }

    /// Expires each entry this long after it was last read or written.
    ///
    /// It may expire a few milliseconds early, by one tick of the system's coarse clock, so that a
    /// read need not ask for the exact time. It never expires late.
    pub fn time_to_idle(mut self, duration: Duration) -> Self {
        self.options.durations.time_to_idle = Some(duration);
        self
    }

    /// Gives each value its own time to live, whichever way it arrives, in place of the cache's.
    /// `None` leaves it the cache's, if there is one. A time that is given with the write, as by
    /// `insert_with_ttl`, comes first.
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.options.rules.expire_after = Some(Box::new(lifetime));
        self
    }

    /// Gives each new entry its own time to live, which later writes of its key do not restart. That
    /// suits a rate limiter's window.
    ///
    /// It is asked only when the key has no live value. `None` leaves the entry to
    /// [`expire_after`](Self::expire_after) and the cache's time to live. A time that is given with a
    /// write comes first, and later writes keep that too.
    pub fn expire_after_create(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.options.rules.expire_after_create = Some(Box::new(lifetime));
        self
    }

    /// Has the first load call that finds a value older than `age` run its loader, and return what
    /// that gives. Meanwhile all other callers get the old value at once, unless it expires.
    ///
    /// A reload that fails returns the old value. One that fails or is cancelled counts in
    /// [`Stats`](crate::Stats), and is not tried again for half of `age`. One that finds nothing removes
    /// the entry. A write or removal during a reload wins. `get` never reloads. To reload in the
    /// background instead, give the cache its loader with `with_loader` or `with_async_loader`.
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.options.durations.refresh_after = Some(age);
        self
    }

    /// Bounds the cache by total weight. It is asked once for each write, and 0 counts as 1.
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> u32 + Send + Sync + 'static) -> Self {
        self.options.rules.weigher = Some(Box::new(weigher));
        self
    }

    /// Calls `listener` once for each value that leaves, or that an insert could not keep.
    ///
    /// It runs shortly afterwards, under no lock, on the daemon or on a writer, and perhaps on several
    /// at once. It may use the cache. With `std`, a panic in it is contained and counted. It is not
    /// called for the entries that the cache holds when it is dropped.
    ///
    /// One key's values come one at a time and in order. **A load or compute begins only after the
    /// listener has finished with its key's earlier values**, whatever their cause, so the listener
    /// may save them or delete their files. See [`listener_timeout`](Self::listener_timeout).
    /// A `get` that misses, followed by an `insert`, does not wait and is not covered.
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, Cause) + Send + Sync + 'static,
    ) -> Self {
        self.options.listener = Some(Box::new(listener));
        self
    }

    /// How long a load or compute waits for the listener to finish with its key's earlier values.
    /// The default is 1 second. [`Duration::MAX`] lifts the limit, and zero never waits.
    ///
    /// Those values go to the listener first, on a background thread or the async listener's task,
    /// and so not under the caller's locks. A headless cache calls the listener on the caller.
    ///
    /// Past the limit the call goes on, and counts in [`Stats`](crate::Stats). It may have read a
    /// source that the listener has yet to write to, so it stores nothing, unless it is a compute
    /// that has been shown a live value. The same happens at once where the listener is waiting for
    /// the caller, or is the caller and asks for another key.
    pub fn listener_timeout(mut self, limit: Duration) -> Self {
        self.options.listener_timeout = limit;
        self
    }

    /// The time since any fixed moment, which must not go backwards.
    ///
    /// With `std` the default is the system's monotonic clock, which reads consult far more cheaply.
    /// It is not read until an entry has a deadline.
    pub fn clock(mut self, clock: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        self.options.clock = Some(Clock::Custom(Box::new(clock)));
        self
    }

    /// Hashes keys with `hasher`.
    pub fn hasher<H>(self, hasher: H) -> Builder<K, V, H> {
        Builder { options: self.options, hasher }
    }

    /// Makes the cache, whose daemon runs on the threads that all caches share.
    ///
    /// # Errors
    /// If the options contradict each other, or no thread can be started.
    #[cfg(feature = "std")]
    pub fn build(self) -> Result<DualCacheFF<K, V, S>, ConfigError>
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        let delivery = self.options.delivery(Delivery::Daemon);
        start(self.into_cache(delivery, false)?)
    }

    /// Like [`build`](Self::build), with an async eviction listener. It runs inside the returned
    /// future, which you spawn on any runtime, so it may use that runtime's timers, I/O and `spawn`.
    ///
    /// It hears of what an [`eviction_listener`](Self::eviction_listener) would, one value at a
    /// time and in the same order, and loads and computes wait for it in the same way. Async loads
    /// also wait while it is far behind. Other writes do not, so values can gather without bound.
    ///
    /// The future ends once the last handle has gone and it has heard of every value, and keeps the
    /// entries until then. If it is dropped, later values are discarded.
    ///
    /// ```
    /// use dualcache_ff::DualCacheFF;
    ///
    /// # fn spawn(_: impl Future + Send + 'static) {}
    /// # async fn write_back(_: u64, _: String) {}
    /// let builder = DualCacheFF::builder().capacity(1000);
    /// let (cache, listener) =
    ///     builder.build_with_async_listener(|id, text, _cause| write_back(id, text))?;
    /// spawn(listener);
    /// cache.insert(7, "draft".to_owned());
    /// # Ok::<(), dualcache_ff::ConfigError>(())
    /// ```
    ///
    /// # Errors
    /// As for [`build`](Self::build).
    #[cfg(feature = "std")]
    pub fn build_with_async_listener<L, F>(
        self,
        listener: L,
    ) -> Result<(DualCacheFF<K, V, S>, impl Future<Output = ()> + use<K, V, S, L, F>), ConfigError>
    where
        K: Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        L: FnMut(K, V, Cause) -> F,
        F: Future<Output = ()>,
    {
        let cache = start(self.into_cache(Delivery::Task, false)?)?;
        let task = crate::maintenance::async_listener::run(Arc::clone(&cache.inner), listener);
        Ok((cache, task))
    }

    /// Makes a cache that starts no thread, and the daemon for the caller to poll.
    ///
    /// # Errors
    /// If the options contradict each other.
    #[allow(clippy::type_complexity, reason = "an alias would hide the pair from the reader")]
    pub fn build_headless(self) -> Result<(DualCacheFF<K, V, S>, Daemon<K, V>), ConfigError> {
        let delivery = self.options.delivery(Delivery::Headless);
        let cache = self.into_cache(delivery, true)?;
        let daemon = Daemon::new(&cache.inner);
        Ok((cache, daemon))
    }

    fn into_cache(
        self,
        delivery: Delivery,
        is_headless: bool,
    ) -> Result<DualCacheFF<K, V, S>, ConfigError> {
        let Self { options, hasher } = self;
        let capacity = options.capacity.ok_or(ConfigError::MissingCapacity)?;
        let settings = options.check(delivery, is_headless)?;
        let plan = Plan {
            capacity,
            is_weighted: options.rules.weigher.is_some(),
            policy: options.policy,
            threads: settings.threads,
            tier_slots: options.tier_slots,
            is_headless,
            delivery,
            wake_delay: options.wake_delay(delivery),
        };
        let expiry = Expiry::new(options.clock, options.durations);
        let store = Store::new(Shards::new(&plan), expiry, options.rules);
        let listener = Listener::new(options.listener, delivery);
        Ok(DualCacheFF {
            #[cfg(feature = "std")]
            daemon: None,
            inner: Arc::new(Inner::new(store, listener, settings)),
            hasher: Arc::new(hasher),
        })
    }
}

#[cfg(feature = "std")]
fn start<K, V, S>(cache: DualCacheFF<K, V, S>) -> Result<DualCacheFF<K, V, S>, ConfigError>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    let daemon = crate::maintenance::background::Background::start(&cache.inner);
    let daemon = daemon.map_err(|error| ConfigError::Spawn(error.kind()))?;
    Ok(DualCacheFF { daemon: Some(Arc::new(daemon)), ..cache })
}

impl<K, V, S> fmt::Debug for Builder<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = &self.options;
        f.debug_struct("Builder")
            .field("capacity", &options.capacity)
            .field("policy", &options.policy)
            .field("t1_slots", &options.tier_slots[0])
            .field("t2_slots", &options.tier_slots[1])
            .field("threads", &options.threads)
            .field("poll_interval", &options.poll_interval)
            .field("flush_tick_threshold", &options.flush_tick_threshold)
            .field("time_to_live", &options.durations.time_to_live)
            .field("time_to_idle", &options.durations.time_to_idle)
            .field("refresh_after", &options.durations.refresh_after)
            .finish_non_exhaustive()
    }
}

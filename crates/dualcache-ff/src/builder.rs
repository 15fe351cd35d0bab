//! A cache's options.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::time::Duration;

use cache_metrics::Cause;

use crate::expiry::{Durations, Expiry};
use crate::shard::{Audience, Plan, Shards};
use crate::store::{ExpireAfter, Store, Weigher};
use crate::time::Clock;
use crate::upkeep::{Callback, Listener, Settings, Upkeep};
use crate::{ConfigError, Daemon, DefaultHashBuilder, DualCacheFF};

const MAX_TIER_SLOTS: usize = 1 << 20;

/// Options for a [`DualCacheFF`]. Only the capacity must be given.
#[must_use]
pub struct Builder<K, V, S = DefaultHashBuilder> {
    options: Options<K, V>,
    hasher: S,
}

struct Options<K, V> {
    capacity: Option<usize>,
    tier_slots: [usize; 2],
    threads: Option<usize>,
    poll_interval: Option<Duration>,
    flush_tick_threshold: u64,
    durations: Durations,
    expire_after: Option<ExpireAfter<K, V>>,
    weigher: Option<Weigher<K, V>>,
    listener: Option<Callback<K, V>>,
    clock: Option<Clock>,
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
        let options = Options {
            capacity: None,
            tier_slots: [0, 0],
            threads: None,
            poll_interval: None,
            flush_tick_threshold: 4,
            durations: Durations::default(),
            expire_after: None,
            weigher: None,
            listener: None,
            clock: None,
        };
        Self { options, hasher }
    }

    /// The most entries to keep, or with a [`weigher`](Self::weigher) the most total weight.
    ///
    /// Memory is allocated as the cache fills, so `usize::MAX` is an unbounded cache.
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.options.capacity = Some(capacity);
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
    /// It may expire early by up to 0.1% of the duration, and at most half a millisecond, so that
    /// readers of a hot key need not all write to it.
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
        self.options.expire_after = Some(Box::new(lifetime));
        self
    }

    /// Has the first load call that finds a value older than `age` run its loader, and return what
    /// that gives. Meanwhile all other callers get the old value at once, unless it expires.
    ///
    /// A reload that fails returns the old value, counts in [`Stats`](crate::Stats), and is not tried
    /// again for half of `age`. One that finds nothing removes the entry. A write or removal during
    /// a reload wins. `get` never reloads.
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.options.durations.refresh_after = Some(age);
        self
    }

    /// Bounds the cache by total weight. It is asked once for each write, and 0 counts as 1.
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> u32 + Send + Sync + 'static) -> Self {
        self.options.weigher = Some(Box::new(weigher));
        self
    }

    /// Calls `listener` once for each value that leaves, or that an insert could not keep.
    ///
    /// It runs shortly afterwards, under no lock, on the daemon or on a writer, and perhaps on several
    /// at once. It may use the cache. With `std`, a panic in it is contained and counted. It is not
    /// called for the entries that the cache holds when it is dropped.
    ///
    /// One key's notices come one at a time and in order. A load of a key whose value has expired
    /// waits for that notice, unless the listener itself makes the call or is waiting for the caller.
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, Cause) + Send + Sync + 'static,
    ) -> Self {
        self.options.listener = Some(Box::new(listener));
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
        let audience = self.options.audience(Audience::Daemon);
        start(self.into_cache(audience, false)?)
    }

    /// Like [`build`](Self::build), with an async eviction listener. It runs inside the returned
    /// future, which you spawn on any runtime, so it may use that runtime's timers, I/O and `spawn`.
    ///
    /// It hears of what an [`eviction_listener`](Self::eviction_listener) would, one notice at a
    /// time and in the same order. Writers never wait for it, so notices gather without bound while
    /// it falls behind, and a load of a key that has expired waits until it has heard so. The future
    /// ends once the last handle has gone and every notice has been told, and keeps the entries
    /// until then. If it is dropped, later notices are discarded.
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
        let cache = start(self.into_cache(Audience::Task, false)?)?;
        let task = crate::async_listener::run(Arc::clone(&cache.upkeep), listener);
        Ok((cache, task))
    }

    /// Makes a cache that starts no thread, and the daemon for the caller to poll.
    ///
    /// # Errors
    /// If the options contradict each other.
    #[allow(clippy::type_complexity, reason = "an alias would hide the pair from the reader")]
    pub fn build_headless(self) -> Result<(DualCacheFF<K, V, S>, Daemon<K, V>), ConfigError> {
        let audience = self.options.audience(Audience::Headless);
        let cache = self.into_cache(audience, true)?;
        let daemon = Daemon::new(&cache.upkeep);
        Ok((cache, daemon))
    }

    fn into_cache(
        self,
        audience: Audience,
        is_headless: bool,
    ) -> Result<DualCacheFF<K, V, S>, ConfigError> {
        let Self { options, hasher } = self;
        let (capacity, settings) = options.check(audience)?;
        let Options { tier_slots, durations, weigher, expire_after, listener, clock, .. } = options;
        #[cfg(feature = "std")]
        let clock = clock.or(Some(Clock::System));
        let Durations { time_to_live, time_to_idle, refresh_after } = durations;
        let is_timed = time_to_live.or(time_to_idle).or(refresh_after).is_some();
        if clock.is_none() && (is_timed || expire_after.is_some()) {
            return Err(ConfigError::MissingClock);
        }
        let (is_weighted, threads) = (weigher.is_some(), settings.threads);
        let plan = Plan { capacity, is_weighted, threads, tier_slots, is_headless, audience };
        let expiry = Expiry::new(clock, durations);
        let store = Store::new(Shards::new(&plan), expiry, weigher, expire_after);
        let listener = Listener {
            callback: listener,
            #[cfg(feature = "std")]
            relay: (audience == Audience::Task).then(Arc::default),
        };
        Ok(DualCacheFF {
            #[cfg(feature = "std")]
            daemon: None,
            upkeep: Arc::new(Upkeep::new(store, listener, settings)),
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
    let daemon = crate::daemon::Background::start(&cache.upkeep);
    let daemon = daemon.map_err(|error| ConfigError::Spawn(error.kind()))?;
    Ok(DualCacheFF { daemon: Some(Arc::new(daemon)), ..cache })
}

impl<K, V> Options<K, V> {
    fn audience(&self, with_listener: Audience) -> Audience {
        if self.listener.is_some() { with_listener } else { Audience::Nobody }
    }

    /// Returns the capacity too.
    fn check(&self, audience: Audience) -> Result<(usize, Settings), ConfigError> {
        let Self { tier_slots, flush_tick_threshold, .. } = *self;
        let capacity = self.capacity.ok_or(ConfigError::MissingCapacity)?;
        let threads = self.threads.unwrap_or_else(default_threads);
        let is_awaited = audience != Audience::Nobody || tier_slots != [0, 0];
        let usual_interval = Duration::from_millis(if is_awaited { 1 } else { 10 });
        let poll_interval = self.poll_interval.unwrap_or(usual_interval);
        let [t1_slots, t2_slots] = tier_slots;
        let slots = t1_slots.max(t2_slots);
        if threads == 0 {
            Err(ConfigError::ZeroThreads)
        } else if poll_interval.is_zero() {
            Err(ConfigError::ZeroPollInterval)
        } else if flush_tick_threshold == 0 {
            Err(ConfigError::ZeroFlushTickThreshold)
        } else if slots > MAX_TIER_SLOTS {
            Err(ConfigError::TierTooLarge { slots, max: MAX_TIER_SLOTS })
        } else if t2_slots != 0 && t1_slots > t2_slots {
            Err(ConfigError::TiersOutOfOrder { t1_slots, t2_slots })
        } else {
            Ok((capacity, Settings { threads, poll_interval, flush_tick_threshold }))
        }
    }
}

#[cfg(feature = "std")]
fn default_threads() -> usize {
    use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    // Remembered, because on Linux it reads several files, but under no lock that a `fork` could keep.
    static CORES: AtomicUsize = AtomicUsize::new(0);
    if CORES.load(Relaxed) == 0 {
        CORES.store(std::thread::available_parallelism().map_or(1, usize::from), Relaxed);
    }
    CORES.load(Relaxed)
}

#[cfg(not(feature = "std"))]
fn default_threads() -> usize {
    1
}

impl<K, V, S> fmt::Debug for Builder<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = &self.options;
        f.debug_struct("Builder")
            .field("capacity", &options.capacity)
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

//! A cache's options.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::time::Duration;

use cache_metrics::Cause;

use crate::expiry::{Clock, Expiry};
use crate::maintenance::Listener;
use crate::store::{Settings, Store, Weigher};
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
    poll_interval: Duration,
    flush_tick_threshold: u64,
    time_to_live: Option<Duration>,
    time_to_idle: Option<Duration>,
    weigher: Option<Weigher<K, V>>,
    listener: Option<Listener<K, V>>,
    clock: Option<Clock>,
}

impl<K, V, S> Builder<K, V, S> {
    pub(crate) fn new(hasher: S) -> Self {
        let options = Options {
            capacity: None,
            tier_slots: [0, 0],
            threads: None,
            poll_interval: Duration::from_millis(1),
            flush_tick_threshold: 4,
            time_to_live: None,
            time_to_idle: None,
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

    /// How many threads are expected to use the cache at once, which sizes its shards and its queue.
    ///
    /// Any number of threads may use it, but only this many [`Worker`](crate::Worker)s may exist.
    /// The default is the number of cores, or 1 without the `std` feature.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = Some(threads);
        self
    }

    /// The time between the daemon's ticks while the cache is in use. The default is 1 ms.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.options.poll_interval = interval;
        self
    }

    /// The most ticks for which hits wait in a thread's part-filled batch while the daemon is
    /// running. The default is 4.
    pub fn flush_tick_threshold(mut self, ticks: u64) -> Self {
        self.options.flush_tick_threshold = ticks;
        self
    }

    /// Expires each entry this long after it was written.
    pub fn time_to_live(mut self, duration: Duration) -> Self {
        self.options.time_to_live = Some(duration);
        self
    }

    /// Expires each entry this long after it was last read or written.
    ///
    /// It may expire early by up to 0.1% of the duration, and at most half a millisecond, so that
    /// readers of a hot key need not all write to it.
    pub fn time_to_idle(mut self, duration: Duration) -> Self {
        self.options.time_to_idle = Some(duration);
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
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, Cause) + Send + Sync + 'static,
    ) -> Self {
        self.options.listener = Some(Box::new(listener));
        self
    }

    /// The time since any fixed moment, which must not go backwards.
    ///
    /// With `std` the default is [`Instant`](https://doc.rust-lang.org/std/time/struct.Instant.html).
    /// It is not read until an entry has a deadline.
    pub fn clock(mut self, clock: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        self.options.clock = Some(Box::new(clock));
        self
    }

    /// Hashes keys with `hasher`.
    pub fn hasher<H>(self, hasher: H) -> Builder<K, V, H> {
        Builder { options: self.options, hasher }
    }

    /// Makes the cache, and starts its daemon's thread.
    ///
    /// # Errors
    /// If the options contradict each other, or the thread cannot be started.
    #[cfg(feature = "std")]
    pub fn build(self) -> Result<DualCacheFF<K, V, S>, ConfigError>
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        let store = self.options.into_store(false)?;
        let thread = crate::daemon::DaemonThread::spawn(&store);
        let thread = thread.map_err(|error| ConfigError::Spawn(error.kind()))?;
        Ok(DualCacheFF::from_parts(store, self.hasher).with_daemon(thread))
    }

    /// Makes a cache that starts no thread, and the daemon for the caller to poll.
    ///
    /// # Errors
    /// If the options contradict each other.
    #[allow(clippy::type_complexity, reason = "an alias would hide the pair from the reader")]
    pub fn build_headless(self) -> Result<(DualCacheFF<K, V, S>, Daemon<K, V>), ConfigError> {
        let store = self.options.into_store(true)?;
        let daemon = Daemon::new(&store);
        Ok((DualCacheFF::from_parts(store, self.hasher), daemon))
    }
}

impl<K, V> Options<K, V> {
    fn into_store(self, headless: bool) -> Result<Arc<Store<K, V>>, ConfigError> {
        let settings = self.settings(headless)?;
        let clock = self.clock;
        #[cfg(feature = "std")]
        let clock = clock.or_else(|| Some(crate::expiry::system_clock()));
        if clock.is_none() && self.time_to_live.or(self.time_to_idle).is_some() {
            return Err(ConfigError::MissingClock);
        }
        let expiry = Expiry::new(clock, self.time_to_live, self.time_to_idle);
        Ok(Arc::new(Store::new(settings, expiry, self.weigher, self.listener)))
    }

    fn settings(&self, headless: bool) -> Result<Settings, ConfigError> {
        let Self { tier_slots, poll_interval, flush_tick_threshold, .. } = *self;
        let capacity = self.capacity.ok_or(ConfigError::MissingCapacity)?;
        let threads = self.threads.unwrap_or_else(default_threads);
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
            Ok(Settings {
                capacity,
                tier_slots,
                threads,
                poll_interval,
                flush_tick_threshold,
                headless,
            })
        }
    }
}

#[cfg(feature = "std")]
fn default_threads() -> usize {
    // Asked once, because on Linux it reads several files.
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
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
            .field("time_to_live", &options.time_to_live)
            .field("time_to_idle", &options.time_to_idle)
            .finish_non_exhaustive()
    }
}

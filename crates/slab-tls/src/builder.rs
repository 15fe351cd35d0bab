//! The settings of a [`Slab`].

use crate::allocator::{Keeper, Upkeep};
use crate::cache::Settings;
use crate::class::SLAB_BYTES;
use crate::error::ConfigError;
use crate::pages::Config;
use crate::slab::Slab;
use crate::system::{Alarm, Backend};

impl Slab {
    /// An allocator with no limit and the default settings. It reserves nothing until the first
    /// allocation.
    pub fn new() -> Self {
        Self::builder().build().expect("the defaults are valid")
    }

    /// Sets limits or tunes the thread cache.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Default for Slab {
    fn default() -> Self {
        Self::new()
    }
}

/// Builds a [`Slab`], from [`Slab::builder`].
///
/// ```
/// let slab = slab_tls::Slab::builder().limit_bytes(64 << 20).build()?;
/// # Ok::<(), slab_tls::ConfigError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    pub(crate) store: Config,
    cache: Settings,
}

impl Default for Builder {
    fn default() -> Self {
        let store = Config {
            backend: Backend::best(),
            limit_bytes: None,
            warm_limit_bytes: usize::MAX,
            huge_pages: true,
        };
        Self { store, cache: Settings::default() }
    }
}

impl Builder {
    /// The most memory to hold in slabs, which are 4,096 bytes each. The warm reserve and regions
    /// are counted, and metadata is not. There is no limit by default.
    pub fn limit_bytes(mut self, limit_bytes: usize) -> Self {
        self.store.limit_bytes = Some(limit_bytes);
        self
    }

    /// The most memory to keep in the warm reserve. By default only demand limits it.
    ///
    /// The reserve grows by a slab whenever one is faulted in within about a second of another's
    /// release. The scheduler that the process shares releases what then lies unused, within 2 s.
    ///
    /// 0 turns the reserve off, and the allocator then starts no thread at all. That includes the
    /// short-lived one that spares the thread cache a fence, so in a process that already has
    /// threads, call [`thread_slots::barrier::register`] yourself.
    pub fn warm_limit_bytes(mut self, limit_bytes: usize) -> Self {
        self.store.warm_limit_bytes = limit_bytes;
        self
    }

    /// Whether large epochs may use Linux's transparent huge pages. On by default.
    ///
    /// A thread that has 1.75 MiB of one size class in an epoch then takes 2 MiB at a time. That is
    /// faster overall, but the allocation that takes a page waits for the kernel to find and zero
    /// it. Slabs still go back one by one.
    pub fn huge_pages(mut self, enabled: bool) -> Self {
        self.store.huge_pages = enabled;
        self
    }

    /// Checks the settings and makes the allocator.
    pub fn build(self) -> Result<Slab, ConfigError> {
        self.build_with(Alarm::new)
    }

    pub(crate) fn build_with(self, alarm: fn(Upkeep) -> Alarm) -> Result<Slab, ConfigError> {
        if let Some(limit_bytes) = self.store.limit_bytes.filter(|&limit| limit < SLAB_BYTES) {
            return Err(ConfigError::LimitTooSmall(limit_bytes));
        }
        Ok(Slab::of(Keeper::new(self.store, self.cache.check()?, alarm)))
    }
}

/// The thread cache's settings, which need the cargo feature `tls-cache`.
#[cfg(feature = "tls-cache")]
impl Builder {
    /// Whether threads cache slots and own their slabs. On by default. Off, an allocation or a free
    /// in an open epoch takes a lock.
    pub fn thread_cache(mut self, enabled: bool) -> Self {
        self.cache.enabled = enabled;
        self
    }

    /// How many slots a thread's stack holds, for each size class and epoch. 256 by default.
    pub fn cache_capacity(mut self, slots: usize) -> Self {
        self.cache.capacity = slots;
        self
    }

    /// How many slots an empty stack fetches. 32 by default, or the capacity if that is less.
    pub fn refill(mut self, slots: usize) -> Self {
        self.cache.refill = Some(slots);
        self
    }

    /// The level toward which a full stack drains. Three quarters of the capacity by default.
    pub fn drain_target(mut self, slots: usize) -> Self {
        self.cache.drain_target = Some(slots);
        self
    }

    /// How many slots each free returns while a stack drains. 4 by default, or the capacity if that
    /// is less.
    pub fn dribble(mut self, slots: usize) -> Self {
        self.cache.dribble = Some(slots);
        self
    }

    /// The hit ratio below which a stack steps aside. 0.02 by default; at 0 it never does.
    pub fn bypass_threshold(mut self, hit_ratio: f64) -> Self {
        self.cache.bypass_threshold = hit_ratio;
        self
    }

    /// Over how many operations the hit ratio is taken. 256 by default.
    pub fn bypass_window(mut self, operations: u32) -> Self {
        self.cache.bypass_window = operations;
        self
    }

    /// For how many operations a stack steps aside before it tries again. 8,192 by default.
    pub fn bypass_length(mut self, operations: u32) -> Self {
        self.cache.bypass_length = operations;
        self
    }
}

//! The thread cache's settings, as given and as checked.

use crate::error::ConfigError;

const MAX_CAPACITY: usize = 1 << 16;
/// Each this many slots of capacity let an outbox hold one more slab's worth, up to a limit.
const CAPACITY_PER_OUTBOX_SLAB: usize = 64;
const MAX_OUTBOX_SLABS: usize = 4;
/// The same for the slabs that its slots may be scattered over.
const CAPACITY_PER_OUTBOX_BATCH: usize = 16;
pub(super) const MAX_OUTBOX_BATCHES: usize = 16;

/// What the builder collects. A setting that is `None` follows the capacity.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) enabled: bool,
    pub(crate) capacity: usize,
    pub(crate) refill: Option<usize>,
    pub(crate) drain_target: Option<usize>,
    pub(crate) dribble: Option<usize>,
    pub(crate) bypass_threshold: f64,
    pub(crate) bypass_window: u32,
    pub(crate) bypass_length: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: cfg!(feature = "tls-cache"),
            capacity: 256,
            refill: None,
            drain_target: None,
            dribble: None,
            bypass_threshold: 0.02,
            bypass_window: 256,
            bypass_length: 8192,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Policy {
    enabled: bool,
    pub(super) capacity: usize,
    pub(super) refill: usize,
    pub(super) drain_target: usize,
    pub(super) dribble: usize,
    /// How many slabs' worth of slots an outbox holds.
    pub(super) outbox_slabs: usize,
    /// How many slabs those may be scattered over.
    pub(super) outbox_batches: usize,
    /// The fewest hits in a window that keep the stack in use.
    pub(super) min_hits: u64,
    pub(super) window: u64,
    pub(super) bypass_length: u64,
}

impl Policy {
    /// A constant without the cargo feature, which takes the cache out of the build.
    #[inline]
    pub(super) fn is_enabled(&self) -> bool {
        cfg!(feature = "tls-cache") && self.enabled
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<Policy, ConfigError> {
        let require = |holds: bool, error| if holds { Ok(()) } else { Err(error) };
        let (capacity, threshold) = (self.capacity, self.bypass_threshold);
        let is_valid = (1..=MAX_CAPACITY).contains(&capacity);
        require(is_valid, ConfigError::CacheCapacity(capacity))?;

        let refill = self.refill.unwrap_or(capacity.min(32));
        let drain_target = self.drain_target.unwrap_or(capacity * 3 / 4);
        let dribble = self.dribble.unwrap_or(capacity.min(4));
        let fits = |slots| (1..=capacity).contains(&slots);
        let is_ratio = (0.0..=1.0).contains(&threshold);
        require(fits(refill), ConfigError::Refill(refill))?;
        require(drain_target < capacity, ConfigError::DrainTarget(drain_target))?;
        require(fits(dribble), ConfigError::Dribble(dribble))?;
        require(is_ratio, ConfigError::BypassThreshold(threshold))?;
        require(self.bypass_window > 0, ConfigError::ZeroBypassWindow)?;
        require(self.bypass_length > 0, ConfigError::ZeroBypassLength)?;

        // The product may land a hair above a whole number, as 0.07 × 100 does.
        let min_hits = (threshold * f64::from(self.bypass_window) * (1.0 - 1e-12)).ceil();
        Ok(Policy {
            enabled: self.enabled,
            capacity,
            refill,
            drain_target,
            dribble,
            outbox_slabs: (capacity / CAPACITY_PER_OUTBOX_SLAB).clamp(1, MAX_OUTBOX_SLABS),
            outbox_batches: (capacity / CAPACITY_PER_OUTBOX_BATCH).clamp(1, MAX_OUTBOX_BATCHES),
            min_hits: min_hits as u64,
            window: self.bypass_window.into(),
            bypass_length: self.bypass_length.into(),
        })
    }
}

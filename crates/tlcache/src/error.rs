//! Settings that cannot work.

use core::fmt;
use core::time::Duration;

/// Why a cache or a pool refused its settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// A cache's active capacity, or a pool's local capacity, is above the physical one.
    CapacityTooLarge {
        /// The capacity asked for.
        requested: usize,
        /// The number of slots that exist.
        physical: usize,
    },
    /// A cache's `flush_batch` or a pool's `batch_size` is 0.
    ZeroBatch,
    /// A pool's batch would not fit in a thread's cache.
    BatchTooLarge {
        /// The batch size asked for.
        batch_size: usize,
        /// The most objects a thread's cache holds.
        local_capacity: usize,
    },
    /// A pool's `max_idle` is more than its shared level supports.
    MaxIdleTooLarge {
        /// The bound asked for.
        max_idle: usize,
        /// The largest bound supported.
        limit: usize,
    },
    /// A pool would be prefilled with more objects than it may keep.
    PrefillTooLarge {
        /// The number of objects asked for.
        prefill: usize,
        /// The most that the shared level keeps.
        max_idle: usize,
    },
    /// A pool's `idle_timeout` is shorter than it can keep.
    IdleTimeoutTooShort {
        /// The timeout asked for.
        timeout: Duration,
        /// The shortest supported.
        minimum: Duration,
    },
}

impl ConfigError {
    /// The cause without its values, which a panic in a `const fn` cannot format.
    pub(crate) const fn summary(self) -> &'static str {
        match self {
            Self::CapacityTooLarge { .. } => "the capacity is above the physical capacity",
            Self::ZeroBatch => "a batch of 0 moves nothing: use at least 1",
            Self::BatchTooLarge { .. } => "batch_size is above the local capacity",
            Self::MaxIdleTooLarge { .. } => "max_idle is above the supported limit",
            Self::PrefillTooLarge { .. } => "prefill is above max_idle",
            Self::IdleTimeoutTooShort { .. } => "idle_timeout is too short",
        }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.summary())?;
        let (value, bound) = match *self {
            Self::ZeroBatch => return Ok(()),
            Self::IdleTimeoutTooShort { timeout, minimum } => {
                return write!(f, " ({timeout:?} < {minimum:?})");
            }
            Self::CapacityTooLarge { requested, physical } => (requested, physical),
            Self::BatchTooLarge { batch_size, local_capacity } => (batch_size, local_capacity),
            Self::MaxIdleTooLarge { max_idle, limit } => (max_idle, limit),
            Self::PrefillTooLarge { prefill, max_idle } => (prefill, max_idle),
        };
        write!(f, " ({value} > {bound})")
    }
}

impl core::error::Error for ConfigError {}

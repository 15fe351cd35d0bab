//! What can go wrong before a cache is used.

use core::fmt;

/// Why a [`Builder`](crate::Builder) could not build.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// No capacity was given.
    MissingCapacity,
    /// `threads` is 0.
    ZeroThreads,
    /// `poll_interval` is zero, so the daemon would spin.
    ZeroPollInterval,
    /// `flush_tick_threshold` is 0.
    ZeroFlushTickThreshold,
    /// A tier has more slots than any may.
    TierTooLarge {
        /// The slots asked for.
        slots: usize,
        /// The most allowed.
        max: usize,
    },
    /// T1 is larger than the T2 behind it.
    TiersOutOfOrder {
        /// The slots of T1.
        t1_slots: usize,
        /// The slots of T2.
        t2_slots: usize,
    },
    /// Entries are to expire or be refreshed, but without the `std` feature there is no default clock.
    MissingClock,
    /// The system would not start a thread for the daemon.
    #[cfg(feature = "std")]
    Spawn(std::io::ErrorKind),
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MissingCapacity => f.write_str("no capacity was given"),
            Self::ZeroThreads => f.write_str("threads must be at least 1"),
            Self::ZeroPollInterval => f.write_str("poll_interval must not be zero"),
            Self::ZeroFlushTickThreshold => f.write_str("flush_tick_threshold must be at least 1"),
            Self::TierTooLarge { slots, max } => {
                write!(f, "a tier of {slots} slots is larger than the limit of {max}")
            }
            Self::TiersOutOfOrder { t1_slots, t2_slots } => {
                write!(f, "t1_slots ({t1_slots}) must not exceed t2_slots ({t2_slots})")
            }
            Self::MissingClock => f.write_str("expiry and refresh need a clock"),
            #[cfg(feature = "std")]
            Self::Spawn(kind) => write!(f, "the daemon's thread could not be started: {kind}"),
        }
    }
}

impl core::error::Error for ConfigError {}

/// Why [`DualCacheFF::worker`](crate::DualCacheFF::worker) gave no worker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WorkerError {
    /// As many workers exist as the builder's `threads` allows.
    TooMany {
        /// The builder's `threads`.
        threads: usize,
    },
}

impl fmt::Display for WorkerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::TooMany { threads } = self;
        write!(f, "all {threads} workers are in use; raise `threads` or drop one")
    }
}

impl core::error::Error for WorkerError {}

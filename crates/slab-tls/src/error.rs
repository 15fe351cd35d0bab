//! What can go wrong, one enum for each kind of call.

use std::error::Error;
use std::fmt;

use crate::class::{MAX_ALIGN, MAX_SIZE, SLAB_BYTES};
use crate::epoch::Epoch;

/// Why a lower layer has no memory to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The epoch is not open here.
    Epoch,
    Limit,
    OutOfMemory,
}

/// Why an allocation was refused. Every variant hands the value back.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AllocError<T = ()> {
    /// The object is larger than the largest size class, 768 bytes.
    TooLarge {
        /// The value that was to be stored.
        value: T,
        /// Its size.
        size_bytes: usize,
    },
    /// The type needs an alignment above 64 bytes.
    OverAligned {
        /// The value that was to be stored.
        value: T,
        /// Its alignment.
        align_bytes: usize,
    },
    /// The epoch has been closed.
    EpochClosed {
        /// The value that was to be stored.
        value: T,
        /// The epoch that was asked for.
        epoch: Epoch,
    },
    /// The epoch belongs to another allocator.
    ForeignEpoch {
        /// The value that was to be stored.
        value: T,
        /// The epoch that was asked for.
        epoch: Epoch,
    },
    /// Another slab would exceed the limit, even after a trim.
    LimitReached {
        /// The value that was to be stored.
        value: T,
        /// The limit that the allocator was built with.
        limit_bytes: usize,
    },
    /// The system refused more memory.
    OutOfMemory {
        /// The value that was to be stored.
        value: T,
    },
    /// The allocation would take a [`Region`](crate::Region) past its own limit.
    RegionLimitReached {
        /// The value that was to be stored.
        value: T,
        /// The region's limit.
        limit_bytes: usize,
    },
    /// An argument of [`Region::alloc_fmt`](crate::Region::alloc_fmt) failed to format itself.
    Format {
        /// The value that was to be stored.
        value: T,
    },
}

impl<T> AllocError<T> {
    /// The value that was to be stored.
    pub fn into_value(self) -> T {
        self.split().0
    }

    /// Separates the value from the cause, which can then travel as a `'static` error.
    pub fn split(self) -> (T, AllocError) {
        let cause = self.carrying(());
        match self {
            Self::TooLarge { value, .. }
            | Self::OverAligned { value, .. }
            | Self::EpochClosed { value, .. }
            | Self::ForeignEpoch { value, .. }
            | Self::LimitReached { value, .. }
            | Self::RegionLimitReached { value, .. }
            | Self::Format { value }
            | Self::OutOfMemory { value } => (value, cause),
        }
    }

    /// The same cause with another value.
    ///
    /// A call would take the value's address, and then even an allocation that succeeds would build
    /// it on the stack and copy it.
    #[inline(always)]
    pub(crate) fn carrying<U>(&self, value: U) -> AllocError<U> {
        match *self {
            Self::TooLarge { size_bytes, .. } => AllocError::TooLarge { value, size_bytes },
            Self::OverAligned { align_bytes, .. } => AllocError::OverAligned { value, align_bytes },
            Self::EpochClosed { epoch, .. } => AllocError::EpochClosed { value, epoch },
            Self::ForeignEpoch { epoch, .. } => AllocError::ForeignEpoch { value, epoch },
            Self::LimitReached { limit_bytes, .. } => {
                AllocError::LimitReached { value, limit_bytes }
            }
            Self::OutOfMemory { .. } => AllocError::OutOfMemory { value },
            Self::RegionLimitReached { limit_bytes, .. } => {
                AllocError::RegionLimitReached { value, limit_bytes }
            }
            Self::Format { .. } => AllocError::Format { value },
        }
    }
}

// By hand, so that `unwrap` works on any `T`.
impl<T> fmt::Debug for AllocError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, field): (_, Option<(_, &dyn fmt::Debug)>) = match self {
            Self::TooLarge { size_bytes, .. } => ("TooLarge", Some(("size_bytes", size_bytes))),
            Self::OverAligned { align_bytes, .. } => {
                ("OverAligned", Some(("align_bytes", align_bytes)))
            }
            Self::EpochClosed { epoch, .. } => ("EpochClosed", Some(("epoch", epoch))),
            Self::ForeignEpoch { epoch, .. } => ("ForeignEpoch", Some(("epoch", epoch))),
            Self::LimitReached { limit_bytes, .. } => {
                ("LimitReached", Some(("limit_bytes", limit_bytes)))
            }
            Self::OutOfMemory { .. } => ("OutOfMemory", None),
            Self::RegionLimitReached { limit_bytes, .. } => {
                ("RegionLimitReached", Some(("limit_bytes", limit_bytes)))
            }
            Self::Format { .. } => ("Format", None),
        };
        let mut out = f.debug_struct(name);
        if let Some((name, value)) = field {
            out.field(name, value);
        }
        out.finish_non_exhaustive()
    }
}

impl<T> fmt::Display for AllocError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::TooLarge { size_bytes, .. } => write!(
                f,
                "an object of {size_bytes} bytes exceeds the largest size class, {MAX_SIZE} bytes"
            ),
            Self::OverAligned { align_bytes, .. } => write!(
                f,
                "an alignment of {align_bytes} bytes exceeds the largest supported, {MAX_ALIGN}"
            ),
            Self::EpochClosed { epoch, .. } => EpochError::Closed(epoch).fmt(f),
            Self::ForeignEpoch { epoch, .. } => EpochError::Foreign(epoch).fmt(f),
            Self::LimitReached { limit_bytes, .. } => {
                write!(f, "the limit of {limit_bytes} bytes is reached")
            }
            Self::OutOfMemory { .. } => EpochError::OutOfMemory.fmt(f),
            Self::RegionLimitReached { limit_bytes, .. } => {
                write!(f, "the region's limit of {limit_bytes} bytes is reached")
            }
            Self::Format { .. } => f.write_str("a formatting trait returned an error"),
        }
    }
}

impl<T> Error for AllocError<T> {}

/// The cause of an [`AllocError`], without the value. Every `AllocError<T>` converts into it, so `?`
/// works on values that borrow, and on values of several types in one function.
///
/// ```
/// use slab_tls::{Region, RegionError};
///
/// struct Node<'r>(&'r str);
///
/// fn parse<'r>(region: &'r Region<'_>, text: &str) -> Result<&'r Node<'r>, RegionError> {
///     let name = region.alloc_str(text)?;
///     Ok(region.alloc(Node(name))?)
/// }
///
/// let slab = slab_tls::Slab::new();
/// let region = slab.region().with_limit_bytes(8);
/// let refused = parse(&region, "ada").err();
/// assert_eq!(refused, Some(RegionError::RegionLimitReached { limit_bytes: 8 }));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegionError {
    /// The allocation would take the region past its own limit.
    RegionLimitReached {
        /// The region's limit.
        limit_bytes: usize,
    },
    /// The allocation would exceed the allocator's limit, even after a trim.
    LimitReached {
        /// The limit that the allocator was built with.
        limit_bytes: usize,
    },
    /// The system refused more memory.
    OutOfMemory,
    /// An argument failed to format itself.
    Format,
    /// An allocation in an epoch was refused, for a cause that no region has.
    Epoch(AllocError),
}

impl<T> From<AllocError<T>> for RegionError {
    fn from(error: AllocError<T>) -> Self {
        match error.split().1 {
            AllocError::RegionLimitReached { limit_bytes, .. } => {
                Self::RegionLimitReached { limit_bytes }
            }
            AllocError::LimitReached { limit_bytes, .. } => Self::LimitReached { limit_bytes },
            AllocError::OutOfMemory { .. } => Self::OutOfMemory,
            AllocError::Format { .. } => Self::Format,
            cause => Self::Epoch(cause),
        }
    }
}

impl fmt::Display for RegionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match *self {
            Self::RegionLimitReached { limit_bytes } => {
                AllocError::RegionLimitReached { value: (), limit_bytes }
            }
            Self::LimitReached { limit_bytes } => {
                AllocError::LimitReached { value: (), limit_bytes }
            }
            Self::OutOfMemory => AllocError::OutOfMemory { value: () },
            Self::Format => AllocError::Format { value: () },
            Self::Epoch(cause) => cause,
        };
        cause.fmt(f)
    }
}

impl Error for RegionError {}

/// Why an epoch could not be opened or closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EpochError {
    /// The epoch has already been closed, or another thread is closing it.
    Closed(Epoch),
    /// The epoch belongs to another allocator.
    Foreign(Epoch),
    /// The system refused the memory for a new epoch's record.
    OutOfMemory,
}

impl fmt::Display for EpochError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed(epoch) => write!(f, "{epoch:?} is closed"),
            Self::Foreign(epoch) => write!(f, "{epoch:?} belongs to another allocator"),
            Self::OutOfMemory => f.write_str("the system is out of memory"),
        }
    }
}

impl Error for EpochError {}

/// Why a handle was refused. The object, if there is one, is untouched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HandleError {
    /// The object has been taken or freed, through this copy of the handle or another.
    Stale,
    /// The handle belongs to another allocator.
    Foreign,
    /// The object is borrowed in a way that rules this use out, or already has as many readers as
    /// it can count.
    Busy,
}

impl fmt::Display for HandleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Stale => "the handle's object has already been taken or freed",
            Self::Foreign => "the handle belongs to another allocator",
            Self::Busy => "the handle's object is borrowed",
        })
    }
}

impl Error for HandleError {}

/// Why [`Builder::build`](crate::Builder::build) refused its settings.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum ConfigError {
    /// The limit, in bytes, is less than one slab.
    LimitTooSmall(usize),
    /// The cache's capacity is 0 or above 65,536.
    CacheCapacity(usize),
    /// The refill is 0 or above the cache's capacity.
    Refill(usize),
    /// The drain target is not below the cache's capacity.
    DrainTarget(usize),
    /// The dribble is 0 or above the cache's capacity.
    Dribble(usize),
    /// The bypass threshold is not a ratio from 0 to 1.
    BypassThreshold(f64),
    /// The bypass window is 0.
    ZeroBypassWindow,
    /// The bypass length is 0.
    ZeroBypassLength,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LimitTooSmall(n) => {
                write!(f, "limit_bytes is {n}, less than one slab of {SLAB_BYTES}")
            }
            Self::CacheCapacity(n) => write!(f, "cache_capacity is {n}, not from 1 to 65536"),
            Self::Refill(n) => write!(f, "refill is {n}, not from 1 to cache_capacity"),
            Self::DrainTarget(n) => write!(f, "drain_target is {n}, not below cache_capacity"),
            Self::Dribble(n) => write!(f, "dribble is {n}, not from 1 to cache_capacity"),
            Self::BypassThreshold(n) => write!(f, "bypass_threshold is {n}, not from 0 to 1"),
            Self::ZeroBypassWindow => f.write_str("bypass_window is 0"),
            Self::ZeroBypassLength => f.write_str("bypass_length is 0"),
        }
    }
}

impl Error for ConfigError {}

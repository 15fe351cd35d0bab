//! An epoch's name, and the report of its closing.

use std::fmt;
use std::num::NonZeroU64;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// How many open epochs a thread caches side by side. An epoch is given its way when it opens.
pub(crate) const WAYS: usize = if cfg!(feature = "tls-cache") { 4 } else { 1 };

/// No epoch has either of these ids.
pub(crate) const NO_EPOCH: u64 = 0;
pub(crate) const PARKED: u64 = u64::MAX;

/// A number that nothing else in the process has had. At one a nanosecond, the bits that an epoch
/// leaves for it last more than a century.
#[inline]
pub(crate) fn unique_number() -> NonZeroU64 {
    static ISSUED: AtomicU64 = AtomicU64::new(0);
    NonZeroU64::MIN.saturating_add(ISSUED.fetch_add(1, Relaxed))
}

/// A group of objects that are expected to die together, from
/// [`Slab::open_epoch`](crate::Slab::open_epoch).
///
/// No two epochs in a process are ever equal, so a copy that outlives its epoch stays harmless.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Epoch {
    /// Unique in the process, with the way in its low bits.
    id: NonZeroU64,
    /// The low half of the allocator's number, then the index of the epoch's arena. One word, so
    /// that an epoch travels in two registers.
    place: u64,
}

impl Epoch {
    #[inline]
    pub(crate) fn fresh_id(way: usize) -> NonZeroU64 {
        let stride = const { NonZeroU64::new(WAYS as u64).unwrap() };
        unique_number().saturating_mul(stride).saturating_add(way as u64)
    }

    #[inline]
    pub(crate) fn new(id: NonZeroU64, allocator: NonZeroU64, arena: u32) -> Self {
        let place = allocator.get() << 32 | u64::from(arena);
        Self { id, place }
    }

    #[inline]
    pub(crate) fn id(self) -> u64 {
        self.id.get()
    }

    #[inline]
    pub(crate) fn arena(self) -> u32 {
        self.place as u32
    }

    /// Only chooses between two errors: it is the id that is checked before an epoch is used.
    #[inline]
    pub(crate) fn seems_from(self, allocator: NonZeroU64) -> bool {
        (self.place >> 32) as u32 == allocator.get() as u32
    }
}

#[inline]
pub(crate) fn way_of(id: u64) -> usize {
    (id % WAYS as u64) as usize
}

impl fmt::Debug for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Epoch({})", self.id)
    }
}

/// What [`Slab::close_epoch`](crate::Slab::close_epoch) released, and what it had to leave.
///
/// The figures are exact unless other threads free the epoch's objects during the call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CloseReport {
    /// Empty slabs that went back to the system.
    pub released_slabs: u64,
    /// The size of those slabs.
    pub released_bytes: u64,
    /// Empty slabs that stay resident in the warm reserve instead, for the next epochs.
    pub warm_bytes: u64,
    /// Objects that are still alive. They stay valid.
    pub live_objects: u64,
    /// Slabs that hold those objects. Each leaves the epoch when its last object is freed.
    pub live_slabs: u64,
    /// The size of those slabs.
    pub resident_bytes: u64,
}

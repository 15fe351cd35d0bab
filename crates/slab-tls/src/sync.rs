//! The one switch between std and loom, so that the models run the real code.

use std::sync::PoisonError;

#[cfg(loom)]
use loom::sync as imp;
#[cfg(not(loom))]
use std::sync as imp;

pub(crate) use imp::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};
pub(crate) use imp::{Mutex, MutexGuard};

/// Whether zeroed memory holds valid atomics. Loom's have to be constructed.
#[cfg(target_os = "linux")]
pub(crate) const ZEROED_ATOMICS: bool = cfg!(not(loom));

/// Whether clocks run and the scheduler does timed work. A model has to repeat exactly, so it does
/// that work itself.
pub(crate) const REAL_TIME: bool = cfg!(not(loom));

/// How many locks threads without a cache spread over. Two show every interaction between them.
pub(crate) const SHARDS: usize = if cfg!(loom) { 2 } else { 8 };

/// A closed heap keeps its owner if it has this many live objects. The atomic frees of fewer cost
/// less than one revocation would.
pub(crate) const OBJECTS_WORTH_AN_OWNER: usize = if cfg!(loom) { 2 } else { 256 };

/// A growing heap takes over another thread's slabs once that has this many to spare.
pub(crate) const SURPLUS_SLABS: usize = if cfg!(loom) { 1 } else { 32 };

/// No user code runs under this crate's locks, so a poisoned one still holds valid state.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

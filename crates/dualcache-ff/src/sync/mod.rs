//! The one switch between std, bare `core` and loom, so that the models run the real code.

#[cfg(not(feature = "std"))]
mod spin;

#[cfg(not(loom))]
pub(crate) use core::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence,
};
#[cfg(all(feature = "std", not(loom)))]
pub(crate) use std::thread;

#[cfg(loom)]
pub(crate) use loom::{
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence},
    thread,
};
#[cfg(feature = "std")]
pub(crate) use thread_slots::barrier;

#[cfg(feature = "std")]
pub(crate) use self::blocking::{Mutex, MutexGuard};
#[cfg(not(feature = "std"))]
pub(crate) use self::spin::{Mutex, MutexGuard};

/// Whether this is a loom build, where batches and queues are tiny so that models can fill them.
pub(crate) const MODEL: bool = cfg!(loom);

/// With no system to ask for help, both sides of the barrier are real fences.
#[cfg(not(feature = "std"))]
pub(crate) mod barrier {
    pub(crate) use self::light as heavy;

    #[inline]
    pub(crate) fn light() {
        super::fence(core::sync::atomic::Ordering::SeqCst);
    }
}

#[cfg(feature = "std")]
mod blocking {
    #[cfg(not(loom))]
    use std::sync as imp;
    use std::sync::{PoisonError, TryLockError};

    pub(crate) use imp::MutexGuard;
    #[cfg(loom)]
    use loom::sync as imp;

    /// Ignores poison: the only user code that runs under a lock is `Eq`, before anything changes.
    #[derive(Default)]
    pub(crate) struct Mutex<T>(imp::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(imp::Mutex::new(value))
        }

        #[inline]
        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.try_lock().unwrap_or_else(|| self.lock_contended())
        }

        /// Spins for about as long as maintenance holds a shard, which is less than a sleep costs.
        #[cold]
        fn lock_contended(&self) -> MutexGuard<'_, T> {
            for spins in (0..32).filter(|_| !super::MODEL) {
                (0..=spins).for_each(|_| core::hint::spin_loop());
                if let Some(guard) = self.try_lock() {
                    return guard;
                }
            }
            self.0.lock().unwrap_or_else(PoisonError::into_inner)
        }

        #[inline]
        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            match self.0.try_lock() {
                Ok(guard) => Some(guard),
                Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
                Err(TryLockError::WouldBlock) => None,
            }
        }
    }
}

#[cfg(feature = "std")]
macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $ty:ty = $init:expr;) => {
        #[cfg(not(loom))]
        std::thread_local!($(#[$doc])* static $name: $ty = const { $init });
        #[cfg(loom)]
        loom::thread_local!(static $name: $ty = $init);
    };
}
#[cfg(feature = "std")]
pub(crate) use per_thread;

/// A wait that spins, then yields, then sleeps. Without `std` it can only spin.
#[derive(Default)]
pub(crate) struct Backoff {
    steps: u32,
}

impl Backoff {
    const SPINS: u32 = 8;
    const YIELDS: u32 = 32;
    /// With `std`, about 50 ms: longer than a runnable thread usually stays off its core.
    const PATIENCE: u32 = if MODEL { 1 } else { 320 };

    pub(crate) fn snooze(&mut self) {
        match self.steps {
            #[cfg(loom)]
            _ if MODEL => thread::yield_now(),
            #[cfg(feature = "std")]
            Self::SPINS..Self::YIELDS => std::thread::yield_now(),
            #[cfg(feature = "std")]
            Self::YIELDS.. => std::thread::sleep(core::time::Duration::from_micros(100)),
            steps => {
                let spins = steps.min(Self::YIELDS) * Self::SPINS;
                (0..=spins).for_each(|_| core::hint::spin_loop());
            }
        }
        self.steps = self.steps.saturating_add(1);
    }

    /// Whether a wait that is only a courtesy has gone on long enough.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.steps >= Self::PATIENCE
    }
}

/// Asks for a cache line that will soon be needed. The address need not be valid.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: the target has SSE, and a prefetch neither reads nor faults.
    unsafe {
        core::arch::x86_64::_mm_prefetch(address.cast(), core::arch::x86_64::_MM_HINT_T0);
    }
    let _ = address;
}

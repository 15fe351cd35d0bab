//! Locks and waits, which know nothing of entries.
//!
//! This file is the one switch between std, bare `core` and loom, so that the models run the real
//! code.

pub(crate) mod block_on;
pub(crate) mod context;
#[cfg(feature = "std")]
pub(crate) mod cycles;
pub(crate) mod flight;
#[cfg(any(test, not(loom)))]
mod lock;
pub(crate) mod signal;
pub(crate) mod timeout;

#[cfg(not(loom))]
pub(crate) use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, fence};
#[cfg(all(feature = "std", not(loom)))]
pub(crate) use std::thread;

#[cfg(loom)]
pub(crate) use loom::{
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, fence},
    thread,
};
#[cfg(feature = "std")]
pub(crate) use thread_slots::barrier;

#[cfg(not(loom))]
pub(crate) use self::lock::{Mutex, MutexGuard};
#[cfg(loom)]
pub(crate) use self::modelled::{Mutex, MutexGuard};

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

/// The real lock has a model of its own. Its spinning would multiply the states of all the others.
#[cfg(loom)]
mod modelled {
    pub(crate) use loom::sync::MutexGuard;

    #[derive(Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn get_mut(&mut self) -> &mut T {
            self.0.get_mut().expect("no model panics")
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().expect("no model panics")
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

/// With no thread-locals, nothing can tell who waits for whom.
#[cfg(not(feature = "std"))]
pub(crate) mod cycles {
    use super::context::LoadId;

    pub(crate) struct Dependency;

    /// As with `std`, where callers drop it to say that their wait has ended.
    impl Drop for Dependency {
        fn drop(&mut self) {}
    }

    pub(crate) fn link(_from: LoadId, _to: LoadId) -> Option<Dependency> {
        Some(Dependency)
    }
}

/// A wait that spins, then yields, then sleeps. Without `std` it can only spin.
#[derive(Default)]
pub(crate) struct Backoff {
    steps: u32,
}

impl Backoff {
    #[cfg(feature = "std")]
    const SPINS: u32 = 24;
    const YIELDS: u32 = 64;
    /// With `std`, about 50 ms: longer than a runnable thread usually stays off its core.
    const PATIENCE: u32 = if MODEL { 1 } else { 350 };

    pub(crate) fn snooze(&mut self) {
        match self.steps {
            #[cfg(loom)]
            _ if MODEL => thread::yield_now(),
            #[cfg(feature = "std")]
            Self::SPINS..Self::YIELDS => std::thread::yield_now(),
            #[cfg(feature = "std")]
            Self::YIELDS.. => std::thread::sleep(core::time::Duration::from_micros(100)),
            steps => {
                (0..=steps.min(Self::YIELDS)).for_each(|_| core::hint::spin_loop());
            }
        }
        self.steps = self.steps.saturating_add(1);
    }

    /// Whether a wait that is only a courtesy has gone on long enough.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.steps >= Self::PATIENCE
    }
}

/// Calls its closure when it is dropped, so also when user code unwinds.
pub(crate) struct OnDrop<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for OnDrop<F> {
    #[inline]
    fn drop(&mut self) {
        (self.0)();
    }
}

//! The one switch between std and loom, so that the models run the real code.

use std::sync::PoisonError;

pub(crate) use imp::*;

/// No user code runs under this crate's locks, so a poisoned one still holds valid state.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(not(loom))]
mod imp {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};
    pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};
    use std::time::Duration;

    /// Whether there are system calls: a barrier that stands in for a fence, and `fork`.
    pub(crate) const REAL_SYSTEM: bool = true;
    /// The thread indices below this are looked up with no bounds check.
    pub(crate) const NEAR: usize = 127;
    /// The slots that a visitor claims at once.
    pub(crate) const GROUP: usize = 128;

    /// Marks where the system's barrier may fence this thread.
    #[inline]
    pub(crate) fn barrier_point() {
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
    }

    macro_rules! per_thread {
        (static $name:ident: $ty:ty = $init:expr;) => {
            std::thread_local!(static $name: $ty = const { $init });
        };
    }
    pub(crate) use per_thread;

    macro_rules! per_process {
        (static $name:ident: $ty:ty = $init:expr;) => {
            static $name: $ty = $init;
        };
    }
    pub(crate) use per_process;

    /// Spins, then yields, then sleeps, as `round` grows.
    pub(crate) fn pause(round: &mut u32) {
        match *round {
            0..64 => std::hint::spin_loop(),
            64..128 => std::thread::yield_now(),
            _ => std::thread::sleep(Duration::from_micros(50)),
        }
        *round = round.saturating_add(1);
    }

    pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);
    pub(crate) struct MutPtr<T>(*mut T);

    impl<T> UnsafeCell<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(std::cell::UnsafeCell::new(value))
        }

        #[inline]
        pub(crate) fn get_mut(&self) -> MutPtr<T> {
            MutPtr(self.0.get())
        }
    }

    impl<T> MutPtr<T> {
        #[inline]
        pub(crate) fn with<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
            f(self.0)
        }
    }
}

#[cfg(loom)]
mod imp {
    pub(crate) use loom::cell::{MutPtr, UnsafeCell};
    pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};
    pub(crate) use loom::sync::{Condvar, Mutex, MutexGuard};

    pub(crate) const REAL_SYSTEM: bool = false;
    /// So that two threads use both of the directory's tables.
    pub(crate) const NEAR: usize = 1;
    pub(crate) const GROUP: usize = 2;

    /// Loom has no barrier, so the model fences wherever one could land.
    pub(crate) fn barrier_point() {
        fence(std::sync::atomic::Ordering::SeqCst);
    }

    macro_rules! per_thread {
        (static $name:ident: $ty:ty = $init:expr;) => {
            loom::thread_local!(static $name: $ty = $init);
        };
    }
    pub(crate) use per_thread;

    /// Leaked, because loom drops its statics while threads are still exiting.
    macro_rules! per_process {
        (static $name:ident: $ty:ty = $init:expr;) => {
            loom::lazy_static! { static ref $name: &'static $ty = Box::leak(Box::new($init)); }
        };
    }
    pub(crate) use per_process;

    pub(crate) fn pause(_round: &mut u32) {
        loom::thread::yield_now();
    }
}

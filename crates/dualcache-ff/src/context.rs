//! What the calling thread is in the middle of, so that a nested call never waits for itself.
//!
//! Without `std` there are no thread-locals, and only a worker's own record can tell.

pub(crate) use imp::*;

/// Names user code that others may be waiting for: a load, a locked compute, or a key's notices.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct LoadId {
    /// An address inside its shard.
    pub(crate) place: usize,
    pub(crate) serial: u64,
}

#[cfg(feature = "std")]
mod imp {
    use core::cell::Cell;
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::LoadId;
    use crate::sync::{OnDrop, per_thread};

    impl LoadId {
        pub(crate) const FIRST: Self = Self { place: 0, serial: 0 };
        pub(crate) const LAST: Self = Self { place: usize::MAX, serial: u64::MAX };
    }

    /// How many caches' listeners and destructors may run one inside another.
    const DEPTH: usize = 4;

    per_thread! {
        /// Whether any cache is running user code that other threads may be waiting on.
        static NESTED: Cell<bool> = Cell::new(false);
    }
    per_thread! {
        /// The addresses of the caches whose listener or destructors are running, innermost first.
        static DISPOSING: Cell<[usize; DEPTH]> = Cell::new([0; DEPTH]);
    }
    per_thread! {
        /// The innermost load that is running, or `FIRST`.
        static LOADING: Cell<LoadId> = Cell::new(LoadId::FIRST);
    }

    macro_rules! scoped {
        ($local:ident = $value:expr, $body:expr) => {{
            let outer = $local.with(|cell| cell.replace($value));
            let _restore = OnDrop(move || $local.with(|cell| cell.set(outer)));
            $body
        }};
    }

    /// Runs user code whose writes must not wait for readers.
    #[inline]
    pub(crate) fn nested<R>(f: impl FnOnce() -> R) -> R {
        scoped!(NESTED = true, f())
    }

    pub(crate) fn is_nested() -> bool {
        NESTED.with(Cell::get)
    }

    pub(crate) fn disposing<R>(cache: usize, f: impl FnOnce() -> R) -> R {
        let mut caches = DISPOSING.with(Cell::get);
        caches.copy_within(..DEPTH - 1, 1);
        caches[0] = cache;
        scoped!(DISPOSING = caches, nested(f))
    }

    /// Whether running the cache's listener and destructors here keeps the stack shallow.
    pub(crate) fn may_dispose(cache: usize) -> bool {
        let caches = DISPOSING.with(Cell::get);
        caches[DEPTH - 1] == 0 && !caches.contains(&cache)
    }

    /// Whether it is certain that the caller is not inside a listener or destructor.
    pub(crate) fn is_outermost() -> bool {
        !is_nested()
    }

    #[inline]
    pub(crate) fn loading<R>(load: LoadId, f: impl FnOnce() -> R) -> R {
        scoped!(LOADING = load, nested(f))
    }

    #[inline]
    pub(crate) fn current_load() -> Option<LoadId> {
        Some(LOADING.with(Cell::get)).filter(|load| load.place != 0)
    }

    /// A number that no other running thread has.
    #[inline]
    pub(crate) fn thread_token() -> Option<core::num::NonZero<usize>> {
        NESTED.with(|cell| core::num::NonZero::new(core::ptr::from_ref(cell).addr()))
    }

    pub(crate) fn is_panicking() -> bool {
        std::thread::panicking()
    }

    /// Runs user code on behalf of nobody in particular. Returns false if it panicked.
    #[inline]
    pub(crate) fn contain_panic(f: impl FnOnce()) -> bool {
        let Err(payload) = catch_unwind(AssertUnwindSafe(f)) else {
            return true;
        };
        if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
            core::mem::forget(second);
        }
        false
    }
}

#[cfg(not(feature = "std"))]
mod imp {
    #[inline]
    pub(crate) fn nested<R>(f: impl FnOnce() -> R) -> R {
        f()
    }

    pub(crate) fn is_nested() -> bool {
        false
    }

    pub(crate) fn disposing<R>(_cache: usize, f: impl FnOnce() -> R) -> R {
        f()
    }

    pub(crate) fn may_dispose(_cache: usize) -> bool {
        true
    }

    pub(crate) fn is_outermost() -> bool {
        false
    }

    pub(crate) fn loading<R>(_load: super::LoadId, f: impl FnOnce() -> R) -> R {
        f()
    }

    pub(crate) fn thread_token() -> Option<core::num::NonZero<usize>> {
        None
    }

    pub(crate) fn is_panicking() -> bool {
        false
    }

    pub(crate) fn contain_panic(f: impl FnOnce()) -> bool {
        f();
        true
    }
}

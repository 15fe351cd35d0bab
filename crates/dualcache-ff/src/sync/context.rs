//! What the calling thread is in the middle of, so that a nested call never waits for itself.
//!
//! Without `std` there are no thread-locals, and only a worker's own record can tell.

pub(crate) use imp::*;

/// Names user code that others may be waiting for: a load, a locked compute, or the listener.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct LoadId {
    /// An address inside its cache.
    pub(crate) place: usize,
    pub(crate) serial: u64,
}

/// A number that no other running thread has.
pub(crate) type ThreadToken = core::num::NonZero<usize>;

#[cfg(feature = "std")]
mod imp {
    use core::cell::Cell;
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::{LoadId, ThreadToken};
    use crate::sync::{OnDrop, per_thread};

    impl LoadId {
        pub(crate) const FIRST: Self = Self { place: 0, serial: 0 };
        pub(crate) const LAST: Self = Self { place: usize::MAX, serial: u64::MAX };
    }

    /// How many caches' listeners and destructors may run one inside another.
    const MOST_DEPTH: usize = 4;

    struct Context {
        /// Whether any cache is running a closure such as that of `read`.
        is_nested: Cell<bool>,
        /// The innermost load that is running, or `FIRST`.
        load: Cell<LoadId>,
        /// How many caches' listeners or destructors are running...
        depth: Cell<usize>,
        /// ...and those caches' addresses, outermost first.
        disposing: [Cell<usize>; MOST_DEPTH],
    }

    per_thread! {
        static CONTEXT: Context = Context {
            is_nested: Cell::new(false),
            load: Cell::new(LoadId::FIRST),
            depth: Cell::new(0),
            disposing: [const { Cell::new(0) }; MOST_DEPTH],
        };
    }

    /// Runs user code whose writes must not wait for readers.
    #[inline]
    pub(crate) fn nested<R>(f: impl FnOnce() -> R) -> R {
        let outer = CONTEXT.with(|context| context.is_nested.replace(true));
        let _restore = OnDrop(move || CONTEXT.with(|context| context.is_nested.set(outer)));
        f()
    }

    /// Whether any cache is running user code that other threads may be waiting on.
    pub(crate) fn is_nested() -> bool {
        current_load().is_some()
            || CONTEXT.with(|context| context.is_nested.get() || context.depth.get() > 0)
    }

    /// Runs the listener or a destructor of the cache at this address.
    #[inline(always)]
    pub(crate) fn disposing<R>(cache: usize, f: impl FnOnce() -> R) -> R {
        let outer = CONTEXT.with(|context| {
            let outer = context.depth.replace(context.depth.get() + 1);
            context.disposing.get(outer).inspect(|address| address.set(cache));
            outer
        });
        let _restore = OnDrop(move || CONTEXT.with(|context| context.depth.set(outer)));
        f()
    }

    /// Whether running the cache's listener and destructors here keeps the stack shallow.
    #[inline]
    pub(crate) fn may_dispose(cache: usize) -> bool {
        CONTEXT.with(|context| match context.depth.get() {
            0 => true,
            MOST_DEPTH.. => false,
            depth => context.disposing[..depth].iter().all(|other| other.get() != cache),
        })
    }

    /// Whether it is certain that the caller is not inside a listener or destructor.
    pub(crate) fn is_outermost() -> bool {
        !is_nested()
    }

    #[inline]
    pub(crate) fn loading<R>(load: LoadId, f: impl FnOnce() -> R) -> R {
        let outer = CONTEXT.with(|context| context.load.replace(load));
        let _restore = OnDrop(move || CONTEXT.with(|context| context.load.set(outer)));
        f()
    }

    #[inline]
    pub(crate) fn current_load() -> Option<LoadId> {
        Some(CONTEXT.with(|context| context.load.get())).filter(|load| load.place != 0)
    }

    #[inline]
    pub(crate) fn thread_token() -> Option<ThreadToken> {
        CONTEXT.with(|context| ThreadToken::new(core::ptr::from_ref(context).addr()))
    }

    pub(crate) fn is_panicking() -> bool {
        std::thread::panicking()
    }

    /// Runs user code on behalf of nobody in particular. Returns false if it panicked.
    #[inline(always)]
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

    pub(crate) fn current_load() -> Option<super::LoadId> {
        None
    }

    pub(crate) fn thread_token() -> Option<super::ThreadToken> {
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

//! What the calling thread is in the middle of, so that a nested call never waits for itself.
//!
//! Without `std` there are no thread-locals, and only a worker's own record can tell.

pub(crate) use imp::*;

#[cfg(feature = "std")]
mod imp {
    use core::cell::Cell;
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use crate::sync::per_thread;

    per_thread! {
        /// Whether any cache is running user code that other threads may be waiting on.
        static NESTED: Cell<bool> = Cell::new(false);
    }
    per_thread! {
        /// The address of the cache whose listener or destructors are running, or 0.
        static DISPOSING: Cell<usize> = Cell::new(0);
    }
    per_thread! {
        /// The address of the innermost load that is running, or 0.
        static LOADING: Cell<usize> = Cell::new(0);
    }

    struct OnDrop<F: FnMut()>(F);

    impl<F: FnMut()> Drop for OnDrop<F> {
        #[inline]
        fn drop(&mut self) {
            (self.0)();
        }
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
        scoped!(DISPOSING = cache, nested(f))
    }

    pub(crate) fn is_disposing(cache: usize) -> bool {
        DISPOSING.with(Cell::get) == cache
    }

    /// Whether it is certain that the caller is not inside a listener or destructor.
    pub(crate) fn is_outermost() -> bool {
        !is_nested()
    }

    pub(crate) fn loading<R>(load: usize, f: impl FnOnce() -> R) -> R {
        scoped!(LOADING = load, nested(f))
    }

    pub(crate) fn current_load() -> Option<usize> {
        Some(LOADING.with(Cell::get)).filter(|&load| load != 0)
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

    pub(crate) fn is_disposing(_cache: usize) -> bool {
        false
    }

    pub(crate) fn is_outermost() -> bool {
        false
    }

    pub(crate) fn loading<R>(_load: usize, f: impl FnOnce() -> R) -> R {
        f()
    }

    pub(crate) fn contain_panic(f: impl FnOnce()) -> bool {
        f();
        true
    }
}

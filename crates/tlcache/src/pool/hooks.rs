//! The user's code that sees an object on its way back.

use alloc::boxed::Box;
use core::panic::AssertUnwindSafe;
use std::{panic, thread};

type Keep<T> = Box<dyn Fn(&T) -> bool + Send + Sync>;
type Reset<T> = Box<dyn Fn(&mut T) + Send + Sync>;

pub(super) struct Hooks<T> {
    pub(super) keep: Option<Keep<T>>,
    pub(super) reset: Option<Reset<T>>,
}

impl<T> Hooks<T> {
    pub(super) fn none() -> Self {
        Self { keep: None, reset: None }
    }

    /// `None` if there is no hook, so that a pool without any finds out in one test.
    pub(super) fn if_any(self) -> Option<Box<Self>> {
        (self.keep.is_some() || self.reset.is_some()).then(|| Box::new(self))
    }

    /// Readies `value` for its next user and says whether to keep it, or returns a hook's panic.
    #[inline]
    pub(super) fn run(&self, value: &mut T) -> thread::Result<bool> {
        // An object whose hook panicked is dropped, so nobody sees it half reset.
        panic::catch_unwind(AssertUnwindSafe(|| {
            if self.keep.as_ref().is_some_and(|keep| !keep(value)) {
                return false;
            }
            if let Some(reset) = &self.reset {
                reset(value);
            }
            true
        }))
    }
}

//! Options for a [`ThreadSlots`].

use std::fmt;
use std::sync::Arc;

use crate::roster::ExitHook;
use crate::slots::Init;
use crate::{ThreadSlots, barrier, token};

/// Options for a [`ThreadSlots`], from [`ThreadSlots::builder`].
#[must_use]
pub struct Builder<L, S = ()> {
    init: Init<L>,
    on_exit: Option<ExitHook<L, S>>,
    background_registration: bool,
}

impl<L: Send + 'static, S: Default + Send + Sync + 'static> Builder<L, S> {
    pub(crate) fn new(init: Init<L>) -> Self {
        Self { init, on_exit: None, background_registration: true }
    }

    /// Runs `hook` on an exiting thread, just before its local state is dropped.
    ///
    /// It does not run for threads that outlive the instance, nor for one that calls
    /// `process::exit` during a visit. Inside it the thread has no slot in any instance, and should
    /// reach other instances with `try_visit`, which never waits. A panic in it is contained, and
    /// the state is still dropped.
    pub fn on_exit(mut self, hook: impl Fn(&mut L, &S) + Send + Sync + 'static) -> Self {
        self.on_exit = Some(Arc::new(hook));
        self
    }

    /// Whether [`build`](Self::build) may start the one short-lived thread that registers the
    /// process for the cheap fence (see [`barrier`]). It may by default.
    pub fn background_registration(mut self, allowed: bool) -> Self {
        self.background_registration = allowed;
        self
    }

    /// Makes the instance. No combination of options is invalid.
    pub fn build(self) -> ThreadSlots<L, S> {
        token::watch_for_forks();
        barrier::register_soon(self.background_registration);
        ThreadSlots::from_parts(self.init, self.on_exit)
    }
}

impl<L, S> fmt::Debug for Builder<L, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("background_registration", &self.background_registration)
            .finish_non_exhaustive()
    }
}

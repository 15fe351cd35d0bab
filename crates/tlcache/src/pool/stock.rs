//! A pool without its handles: the idle objects, and the user's code that makes and readies them.

use alloc::boxed::Box;
use alloc::sync::{Arc, Weak};
use core::time::Duration;
use std::thread;

use super::hooks::Hooks;
use super::levels::Levels;
use super::object::{Aligned, Object, drop_each, resume};
use super::stats::Event;
use super::timer::Timer;

pub(super) type Factory<T> = Box<dyn Fn() -> T + Send + Sync>;

pub(super) struct Stock<T: Send + 'static> {
    levels: Levels<T>,
    hooks: Option<Box<Hooks<T>>>,
    factory: Factory<T>,
    timer: Option<Timer>,
}

impl<T: Send + 'static> Stock<T> {
    /// The idle timeout, if there is one, leaves `keep` objects.
    pub(super) fn new(
        levels: Levels<T>,
        hooks: Hooks<T>,
        factory: Factory<T>,
        idle_timeout: Option<Duration>,
        keep: usize,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| {
            let this = this.clone();
            let sweep = move || {
                let this = this.upgrade()?;
                this.timer.as_ref()?.sweep(|| this.levels.expire(keep))
            };
            let timer = idle_timeout.map(|period| Timer::new(period, sweep));
            Self { levels, hooks: hooks.if_any(), factory, timer }
        })
    }

    #[inline]
    pub(super) fn levels(&self) -> &Levels<T> {
        &self.levels
    }

    #[inline]
    pub(super) fn has_hooks(&self) -> bool {
        self.hooks.is_some()
    }

    /// Adds an object to a shared level that has room for it.
    pub(super) fn prefill(&self) {
        let stored = self.levels.shared().push(self.create(Event::Prefilled));
        assert!(stored.is_ok(), "prefill is at most max_idle");
    }

    #[inline]
    pub(super) fn take(&self) -> Object<T> {
        let cached = self.levels.enter_quickly().and_then(|mut own| own.try_take());
        cached.unwrap_or_else(|| self.take_slowly())
    }

    #[cold]
    #[inline(never)]
    fn take_slowly(&self) -> Object<T> {
        let idle = self.levels.take();
        self.arm_timer();
        idle.unwrap_or_else(|| self.create(Event::Miss))
    }

    /// Not inlined, because its stack frame is as large as the object.
    #[inline(never)]
    fn create(&self, reason: Event) -> Object<T> {
        let object = Box::new(Aligned((self.factory)()));
        self.levels.record(reason, 1);
        object
    }

    #[inline]
    pub(super) fn put(&self, object: Object<T>) {
        match &self.hooks {
            None => self.store(object),
            Some(hooks) => self.put_through(hooks, object),
        }
    }

    /// Not inlined, so that a guard's destructor stays small enough to be.
    #[inline(never)]
    fn put_through(&self, hooks: &Hooks<T>, mut object: Object<T>) {
        match hooks.run(&mut object.0) {
            Ok(true) => self.store(object),
            refusal => self.discard(object, Event::Rejected, refusal.map(drop)),
        }
    }

    #[inline]
    fn store(&self, object: Object<T>) {
        let stored = match self.levels.enter_quickly() {
            Some(mut own) => own.try_put(object),
            None => Err(object),
        };
        if let Err(object) = stored {
            self.store_slowly(object);
        }
    }

    #[cold]
    #[inline(never)]
    fn store_slowly(&self, object: Object<T>) {
        let stored = self.levels.put(object).or_else(|object| self.make_room(object));
        self.arm_timer();
        if let Err(object) = stored {
            self.discard(object, Event::Overflowed, Ok(()));
        }
    }

    #[inline(never)]
    fn make_room(&self, object: Object<T>) -> Result<(), Object<T>> {
        if self.levels.recall_room() { self.levels.put(object) } else { Err(object) }
    }

    /// Drops an object, then passes on its hook's panic or its destructor's.
    #[cold]
    #[inline(never)]
    fn discard(&self, object: Object<T>, reason: Event, hooks: thread::Result<()>) {
        self.levels.record(reason, 1);
        resume(hooks.and(drop_each([object])));
    }

    #[inline]
    fn arm_timer(&self) {
        if let Some(timer) = &self.timer {
            timer.arm();
        }
    }

    pub(super) fn trim(&self) -> usize {
        let (count, outcome) = self.levels.clear();
        self.levels.record(Event::Trimmed, count);
        resume(outcome);
        count
    }

    /// For the last owner. The levels would drop their objects too, but would leak or abort if
    /// destructors panic.
    pub(super) fn shut_down(&self) {
        if let Some(timer) = &self.timer {
            timer.stop();
        }
        resume(self.levels.clear().1);
    }
}

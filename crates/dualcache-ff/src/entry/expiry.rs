//! Gives each entry its lifetime, and says whether it may still be served.
//!
//! Every read checks its entry's own deadline, so timers only free the memory.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use super::node::NodeRef;
use super::time::{Clock, CoarseTime, Lifetime, Span, Time};
use crate::sync::AtomicBool;

/// How long a write may live.
#[derive(Clone, Copy)]
pub(crate) enum Ttl {
    /// The cache's time to live.
    Usual,
    /// What the builder's `expire_after` says of the value.
    Derived(Span),
    /// What the user says of this one entry.
    Own(Span),
    /// Until the moment that the user gave to an earlier value.
    Until(Time),
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Durations {
    pub(crate) time_to_live: Option<Duration>,
    pub(crate) time_to_idle: Option<Duration>,
    pub(crate) refresh_after: Option<Duration>,
}

pub(crate) struct Expiry {
    /// Whether any entry may have a time of any kind. Until then the clock is not read.
    is_in_use: AtomicBool,
    time_to_live: Span,
    time_to_idle: Span,
    refresh_after: Span,
    /// The exact clock moves a deadline only by more than this, so that readers of a hot key seldom
    /// write. The coarse clock has steps of its own.
    idle_step: Span,
    has_coarse_clock: bool,
    clock: Option<Clock>,
}

impl Expiry {
    pub(crate) fn new(clock: Option<Clock>, durations: Durations) -> Self {
        let span = |duration: Option<Duration>| duration.map_or(Span::ENDLESS, Span::from);
        let time_to_live = span(durations.time_to_live);
        let time_to_idle = span(durations.time_to_idle);
        let refresh_after = span(durations.refresh_after);
        let is_in_use = [time_to_live, time_to_idle, refresh_after] != [Span::ENDLESS; 3];
        Self {
            is_in_use: AtomicBool::new(is_in_use),
            time_to_live,
            time_to_idle,
            refresh_after,
            idle_step: Span((time_to_idle.0 / 1024).min(500_000)),
            has_coarse_clock: clock.as_ref().is_some_and(Clock::has_coarse_twin),
            clock,
        }
    }

    #[inline]
    pub(crate) fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    /// The time, or [`Time::START`] if no entry has had a deadline.
    #[inline]
    pub(crate) fn now(&self) -> Time {
        if self.is_in_use() { self.read_clock() } else { Time::START }
    }

    /// The time as [`now`](Self::now) gives it, and the lifetime of an entry that is written then.
    #[inline]
    pub(crate) fn begin(&self, ttl: Ttl) -> (Time, Lifetime) {
        let span = match ttl {
            Ttl::Usual => self.time_to_live,
            Ttl::Derived(span) | Ttl::Own(span) => span,
            Ttl::Until(_) => Span::ENDLESS,
        };
        if span != Span::ENDLESS && !self.is_in_use() {
            self.is_in_use.store(true, Relaxed);
        }
        let now = self.now();
        let after = |span: Span| match (span, &self.clock) {
            (Span::ENDLESS, _) => Time::NEVER,
            (_, Some(_)) => now.after(span),
            // A deadline that cannot be checked is met by not keeping the entry.
            (_, None) => Time::START,
        };
        let limit = if let Ttl::Until(limit) = ttl { limit } else { after(span) };
        let lifetime = Lifetime {
            deadline: limit.min(after(self.time_to_idle)),
            limit,
            refresh: after(self.refresh_after),
            is_own: matches!(ttl, Ttl::Own(_) | Ttl::Until(_)),
        };
        (now, lifetime)
    }

    /// Whether the entry may be served.
    #[inline]
    pub(crate) fn is_live<K, V>(&self, node: NodeRef<'_, K, V>) -> bool {
        !self.has_come(node.deadline())
    }

    /// Like [`is_live`](Self::is_live), and restarts the idle time of an entry that is.
    #[inline(always)]
    pub(crate) fn touch<K, V>(&self, node: NodeRef<'_, K, V>) -> bool {
        if self.has_coarse_clock {
            let now = CoarseTime::now();
            let deadline = node.deadline();
            if now.is_far_from(deadline) {
                if deadline.0 - now.0.0 < self.time_to_idle.0 && node.renews() {
                    self.renew(node, now.0, deadline);
                }
                return true;
            }
        }
        self.touch_exactly(node)
    }

    #[inline(never)]
    fn touch_exactly<K, V>(&self, node: NodeRef<'_, K, V>) -> bool {
        if node.deadline() == Time::NEVER {
            return true;
        }
        let now = self.read_clock();
        let deadline = node.deadline();
        if deadline <= now {
            return false;
        }
        if node.renews() {
            self.renew(node, now, deadline.after(self.idle_step));
        }
        true
    }

    /// Moves the deadline to the idle time from `now`, if that is later than `least`.
    #[inline]
    fn renew<K, V>(&self, node: NodeRef<'_, K, V>, now: Time, least: Time) {
        let renewed = now.after(self.time_to_idle);
        if renewed > least && node.limit() > least {
            node.renew(renewed.min(node.limit()));
        }
    }

    /// Whether the entry is old enough for a load call to reload it.
    #[inline]
    pub(crate) fn is_due_for_reload<K, V>(&self, node: NodeRef<'_, K, V>) -> bool {
        self.refresh_after != Span::ENDLESS && self.has_come(node.refresh())
    }

    /// When a reload that has just failed may be tried again.
    pub(crate) fn next_reload(&self, now: Time) -> Time {
        match self.refresh_after {
            Span::ENDLESS => Time::NEVER,
            Span(age) => now.after(Span(age / 2)),
        }
    }

    /// [`Duration::MAX`] for a deadline that never comes.
    pub(crate) fn time_left(&self, deadline: Time) -> Duration {
        if deadline == Time::NEVER { Duration::MAX } else { self.now().until(deadline) }
    }

    #[inline]
    fn has_come(&self, moment: Time) -> bool {
        let is_far = || self.has_coarse_clock && CoarseTime::now().is_far_from(moment);
        moment != Time::NEVER && !is_far() && moment <= self.read_clock()
    }

    fn read_clock(&self) -> Time {
        self.clock.as_ref().map_or(Time::START, Clock::now)
    }
}

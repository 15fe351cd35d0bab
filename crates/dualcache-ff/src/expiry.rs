//! Gives each entry its lifetime, and says whether it may still be served.
//!
//! Every read checks its entry's own deadline, so timers only free the memory.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use crate::node::NodeRef;
use crate::sync::AtomicBool;
use crate::time::{Clock, Lifetime, Time, nanos};

/// How long a write may live.
#[derive(Clone, Copy)]
pub(crate) enum Ttl {
    /// The cache's time to live.
    Usual,
    /// What the builder's `expire_after` says of the value.
    Derived(Duration),
    /// What the user says of this one entry.
    Own(Duration),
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
    in_use: AtomicBool,
    durations: Durations,
    /// A read moves a deadline only by more than this, so that readers of a hot key seldom write.
    idle_step: u64,
    has_coarse_clock: bool,
    clock: Option<Clock>,
}

impl Expiry {
    pub(crate) fn new(clock: Option<Clock>, durations: Durations) -> Self {
        let Durations { time_to_live, time_to_idle, refresh_after } = durations;
        let all = [time_to_live, time_to_idle, refresh_after].map(finite);
        let [time_to_live, time_to_idle, refresh_after] = all;
        Self {
            in_use: AtomicBool::new(all != [None; 3]),
            durations: Durations { time_to_live, time_to_idle, refresh_after },
            idle_step: time_to_idle.map_or(0, |idle| (nanos(idle) / 1024).min(500_000)),
            has_coarse_clock: !matches!(clock, None | Some(Clock::Custom(_))),
            clock,
        }
    }

    #[inline(always)]
    pub(crate) fn is_in_use(&self) -> bool {
        self.in_use.load(Relaxed)
    }

    /// The time, or [`Time::START`] if no entry has had a deadline.
    #[inline]
    pub(crate) fn now(&self) -> Time {
        if self.in_use.load(Relaxed) { self.read_clock() } else { Time::START }
    }

    /// The time as [`now`](Self::now) gives it, and the lifetime of an entry that is written then.
    /// `None` stands for the start of time and an endless life.
    #[inline(always)]
    pub(crate) fn begin(&self, ttl: Ttl) -> Option<(Time, Lifetime)> {
        (!matches!(ttl, Ttl::Usual) || self.in_use.load(Relaxed)).then(|| self.begin_timed(ttl))
    }

    pub(crate) fn begin_timed(&self, ttl: Ttl) -> (Time, Lifetime) {
        let Durations { time_to_live, time_to_idle, refresh_after } = self.durations;
        let duration = match ttl {
            Ttl::Usual => time_to_live,
            Ttl::Derived(duration) | Ttl::Own(duration) => finite(Some(duration)),
            Ttl::Until(_) => None,
        };
        if duration.is_some() && !self.in_use.load(Relaxed) {
            self.in_use.store(true, Relaxed);
        }
        let now = self.now();
        let after = |duration: Option<Duration>| match (duration, &self.clock) {
            (None, _) => Time::NEVER,
            (Some(duration), Some(_)) => now.after(duration),
            // A deadline that cannot be checked is met by not keeping the entry.
            (Some(_), None) => Time::START,
        };
        let limit = if let Ttl::Until(limit) = ttl { limit } else { after(duration) };
        let (deadline, refresh) = (limit.min(after(time_to_idle)), after(refresh_after));
        let is_own = matches!(ttl, Ttl::Own(_) | Ttl::Until(_));
        (now, Lifetime { deadline, limit, refresh, is_own })
    }

    /// Whether the entry may be served. If it may, `touch` restarts its idle time.
    #[inline(always)]
    pub(crate) fn is_live<K, V>(&self, node: NodeRef<'_, K, V>, touch: bool) -> bool {
        let deadline = node.deadline();
        deadline == Time::NEVER
            || (!node.renews() && self.is_far_from(deadline))
            || self.is_live_exactly(node, touch)
    }

    #[inline(never)]
    pub(crate) fn is_live_exactly<K, V>(&self, node: NodeRef<'_, K, V>, touch: bool) -> bool {
        let now = self.read_clock();
        let deadline = node.deadline();
        if deadline <= now {
            return false;
        }
        if let (true, Some(idle)) = (touch, self.durations.time_to_idle) {
            let renewed = now.after(idle).min(node.limit());
            if renewed.0.saturating_sub(deadline.0) > self.idle_step {
                node.renew(renewed);
            }
        }
        true
    }

    /// Whether the entry is old enough for a load call to reload it.
    #[inline(always)]
    pub(crate) fn is_stale<K, V>(&self, node: NodeRef<'_, K, V>) -> bool {
        self.durations.refresh_after.is_some() && self.has_come(node.refresh())
    }

    /// When a reload that has just failed may be tried again.
    pub(crate) fn next_reload(&self, now: Time) -> Time {
        self.durations.refresh_after.map_or(Time::NEVER, |age| now.after(age / 2))
    }

    #[inline(never)]
    fn has_come(&self, moment: Time) -> bool {
        !self.is_far_from(moment) && moment <= self.read_clock()
    }

    #[inline(always)]
    pub(crate) fn is_far_from(&self, moment: Time) -> bool {
        self.has_coarse_clock && Clock::system_is_far_from(moment)
    }

    fn read_clock(&self) -> Time {
        self.clock.as_ref().map_or(Time::START, Clock::now)
    }
}

fn finite(duration: Option<Duration>) -> Option<Duration> {
    duration.filter(|&duration| nanos(duration) < u64::MAX)
}

//! Deadlines. Every read checks its entry's own, so timers only free the memory.

mod timers;

use alloc::boxed::Box;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

pub(crate) use self::timers::Timers;
use crate::node::{Extras, NodeRef};
use crate::sync::AtomicBool;

pub(crate) type Clock = Box<dyn Fn() -> Duration + Send + Sync>;

/// Nanoseconds on the cache's clock.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Time(pub(crate) u64);

impl Time {
    /// Before every live entry's deadline. It stands in for the time while nothing can expire.
    pub(crate) const START: Self = Self(0);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// Stops short of `NEVER`, so that entries expire if the clock runs out, after 584 years.
    fn after(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)).min(u64::MAX - 1))
    }

    pub(crate) fn until(self, later: Self) -> Duration {
        Duration::from_nanos(later.0.saturating_sub(self.0))
    }
}

fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[derive(Clone, Copy)]
pub(crate) struct Lifetime {
    pub(crate) deadline: Time,
    /// The latest that reads can move the deadline to.
    pub(crate) limit: Time,
}

impl Lifetime {
    const ENDLESS: Self = Self { deadline: Time::NEVER, limit: Time::NEVER };
    const OVER: Self = Self { deadline: Time::START, limit: Time::START };
}

pub(crate) struct Expiry {
    /// Whether any entry has ever had a deadline. Until then the clock is not read.
    in_use: AtomicBool,
    time_to_live: Option<Duration>,
    time_to_idle: Option<Duration>,
    /// A read moves a deadline only by more than this, so that readers of a hot key seldom write.
    idle_step: u64,
    clock: Option<Clock>,
}

impl Expiry {
    pub(crate) fn new(
        clock: Option<Clock>,
        time_to_live: Option<Duration>,
        time_to_idle: Option<Duration>,
    ) -> Self {
        let (time_to_live, time_to_idle) = (finite(time_to_live), finite(time_to_idle));
        let idle_step = time_to_idle.map_or(0, |idle| (nanos(idle) / 1024).min(500_000));
        Self { in_use: AtomicBool::new(false), time_to_live, time_to_idle, idle_step, clock }
    }

    /// The time, or [`Time::START`] if no entry has had a deadline.
    #[inline]
    pub(crate) fn now(&self) -> Time {
        if self.in_use.load(Relaxed) { self.read_clock() } else { Time::START }
    }

    /// The time as [`now`](Self::now) gives it, and the lifetime of an entry that is written then.
    #[inline]
    pub(crate) fn begin(&self, own_ttl: Option<Duration>) -> (Time, Lifetime) {
        let ttl = if own_ttl.is_some() { finite(own_ttl) } else { self.time_to_live };
        if ttl.is_none() && self.time_to_idle.is_none() {
            return (self.now(), Lifetime::ENDLESS);
        }
        self.begin_timed(ttl)
    }

    fn begin_timed(&self, ttl: Option<Duration>) -> (Time, Lifetime) {
        if self.clock.is_none() {
            // A deadline that cannot be checked is met by not keeping the entry.
            return (Time::START, Lifetime::OVER);
        }
        if !self.in_use.load(Relaxed) {
            self.in_use.store(true, Relaxed);
        }
        let now = self.read_clock();
        let [limit, idle] =
            [ttl, self.time_to_idle].map(|d| d.map_or(Time::NEVER, |d| now.after(d)));
        (now, Lifetime { deadline: limit.min(idle), limit })
    }

    /// Whether the entry may be served. If it may, `touch` restarts its idle time.
    #[inline(always)]
    pub(crate) fn is_live<K, V>(&self, node: NodeRef<'_, K, V>, touch: bool) -> bool {
        node.extras()
            .is_none_or(|extras| extras.deadline() == Time::NEVER || self.check(extras, touch))
    }

    #[inline(never)]
    fn check(&self, extras: &Extras, touch: bool) -> bool {
        let now = self.read_clock();
        let deadline = extras.deadline();
        if deadline <= now {
            return false;
        }
        if let (true, Some(idle)) = (touch, self.time_to_idle) {
            let renewed = now.after(idle).min(extras.limit);
            if renewed.0.saturating_sub(deadline.0) > self.idle_step {
                extras.set_deadline(renewed);
            }
        }
        true
    }

    fn read_clock(&self) -> Time {
        Time::START.after(self.clock.as_ref().map_or(Duration::ZERO, |clock| clock()))
    }
}

fn finite(duration: Option<Duration>) -> Option<Duration> {
    duration.filter(|&duration| nanos(duration) < u64::MAX)
}

#[cfg(feature = "std")]
pub(crate) fn system_clock() -> Clock {
    let start = std::sync::OnceLock::new();
    Box::new(move || start.get_or_init(std::time::Instant::now).elapsed())
}

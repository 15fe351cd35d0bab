//! Moments, lifetimes, and the clocks that tell the time.

use alloc::boxed::Box;
use core::time::Duration;

/// Nanoseconds on the cache's clock.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Time(pub(crate) u64);

impl Time {
    /// Before every live entry's deadline. It stands in for the time while nothing can expire.
    pub(crate) const START: Self = Self(0);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// Stops short of `NEVER`, so that entries expire if the clock runs out, after 584 years.
    #[inline]
    pub(crate) fn after(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0).min(u64::MAX - 1))
    }

    pub(crate) fn until(self, later: Self) -> Duration {
        Duration::from_nanos(later.0.saturating_sub(self.0))
    }
}

/// A duration in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span(pub(crate) u64);

impl Span {
    /// What any duration of 584 years or more becomes.
    pub(crate) const ENDLESS: Self = Self(u64::MAX);
}

impl From<Duration> for Span {
    #[inline]
    fn from(duration: Duration) -> Self {
        duration.as_nanos().try_into().map_or(Self::ENDLESS, Self)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Lifetime {
    pub(crate) deadline: Time,
    /// The latest that reads can move the deadline to.
    pub(crate) limit: Time,
    /// When a load call should reload the value.
    pub(crate) refresh: Time,
    /// Whether the user gave this one entry its limit, which `compute` then keeps.
    pub(crate) is_own: bool,
}

impl Lifetime {
    pub(crate) const ENDLESS: Self =
        Self { deadline: Time::NEVER, limit: Time::NEVER, refresh: Time::NEVER, is_own: false };
}

pub(crate) enum Clock {
    #[cfg(feature = "std")]
    System,
    Custom(Box<dyn Fn() -> Duration + Send + Sync>),
}

impl Clock {
    #[inline]
    pub(crate) fn now(&self) -> Time {
        match self {
            #[cfg(feature = "std")]
            Self::System => system::now(),
            Self::Custom(clock) => Time::START.after(clock().into()),
        }
    }

    /// Whether [`CoarseTime`] follows this clock.
    pub(crate) fn has_coarse_twin(&self) -> bool {
        cfg!(all(feature = "std", target_os = "linux")) && !matches!(self, Self::Custom(_))
    }
}

/// The system's clock as of the kernel's last tick, which is much cheaper to read.
#[derive(Clone, Copy)]
pub(crate) struct CoarseTime(pub(crate) Time);

impl CoarseTime {
    /// It lags by 10 ms at most. The rest of the margin is for ticks that come late.
    const MARGIN: u64 = 500_000_000;

    #[inline]
    pub(crate) fn now() -> Self {
        #[cfg(all(feature = "std", target_os = "linux"))]
        return Self(system::coarse_now());
        #[cfg(not(all(feature = "std", target_os = "linux")))]
        unreachable!("no clock has a coarse twin here")
    }

    /// Whether `moment` is certainly still to come. False says nothing.
    #[inline]
    pub(crate) fn is_far_from(self, moment: Time) -> bool {
        self.0.0 + Self::MARGIN < moment.0
    }
}

#[cfg(all(feature = "std", target_os = "linux"))]
mod system {
    use rustix::time::{ClockId, clock_gettime};

    use super::Time;

    #[inline]
    fn read(clock: ClockId) -> u64 {
        let time = clock_gettime(clock);
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }

    #[inline]
    pub(super) fn now() -> Time {
        Time(read(ClockId::Monotonic))
    }

    #[inline]
    pub(super) fn coarse_now() -> Time {
        Time(read(ClockId::MonotonicCoarse))
    }
}

#[cfg(all(feature = "std", not(target_os = "linux")))]
mod system {
    use std::sync::LazyLock;
    use std::time::Instant;

    use super::Time;

    pub(super) fn now() -> Time {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        Time::START.after(START.elapsed().into())
    }
}

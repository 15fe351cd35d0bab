//! Monotonic time, and a cheap way to ask whether a deadline is still ahead.

use std::ops::Add;
use std::time::Duration;

/// Nanoseconds since a fixed moment in the past.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) u64);

impl Moment {
    pub(crate) const NEVER: Self = Self(u64::MAX);

    pub(crate) fn now() -> Self {
        Self(system::exact())
    }

    /// Whether this moment has yet to come. Only a near one costs a reading of the exact clock.
    #[inline]
    pub(crate) fn is_ahead(self) -> bool {
        system::upper_bound().is_some_and(|bound| bound < self.0) || Self::now() < self
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

#[cfg(target_os = "linux")]
mod system {
    use rustix::time::{ClockId, clock_gettime};

    /// The coarse clock is the exact one as of the kernel's last tick. Ticks are at most 10 ms
    /// apart, and if the core that keeps time stalls, another takes over after five.
    const MOST_LAG_NANOS: u64 = 500_000_000;

    #[inline]
    fn read(clock: ClockId) -> u64 {
        let time = clock_gettime(clock);
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }

    pub(super) fn exact() -> u64 {
        read(ClockId::Monotonic)
    }

    #[inline]
    pub(super) fn upper_bound() -> Option<u64> {
        Some(read(ClockId::MonotonicCoarse) + MOST_LAG_NANOS)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::sync::LazyLock;
    use std::time::Instant;

    pub(super) fn exact() -> u64 {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        START.elapsed().as_nanos() as u64
    }

    #[inline]
    pub(super) fn upper_bound() -> Option<u64> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_is_never_ahead_once_it_has_come() {
        assert!((0..100_000).all(|_| !Moment::now().is_ahead()));
    }

    #[test]
    fn a_distant_moment_is_ahead_and_does_not_wrap() {
        assert!((Moment::now() + Duration::from_secs(3600)).is_ahead());
        assert_eq!(Moment::now() + Duration::MAX, Moment::NEVER);
    }
}

//! A limit on several waits together, which needs no async runtime.

use alloc::sync::Arc;
use core::future::poll_fn;
use core::pin::Pin;
use core::task::{Context, Poll};
use core::time::Duration;

use super::flight::Flight;
use super::{Backoff, MODEL};

pub(crate) struct Timeout {
    limit: Duration,
    /// Whether the scheduler's threads may keep the time. Otherwise the waiter looks again and again.
    may_spawn: bool,
    backoff: Backoff,
    /// Started by the first wait.
    timer: Option<Timer>,
}

impl Timeout {
    /// [`Duration::MAX`] is no limit.
    pub(crate) fn new(limit: Duration, may_spawn: bool) -> Self {
        Self { limit, may_spawn, backoff: Backoff::default(), timer: None }
    }

    /// Waits for the flight to land. Returns false if the time has run out.
    pub(crate) async fn wait(&mut self, flight: Arc<Flight<()>>) -> bool {
        let mut landing = flight.wait();
        poll_fn(|cx| {
            if self.has_run_out(cx) {
                return Poll::Ready(false);
            }
            Pin::new(&mut landing).poll(cx).map(|_| true)
        })
        .await
    }

    /// If not, it sees to it that the caller is woken to ask again.
    fn has_run_out(&mut self, cx: &mut Context<'_>) -> bool {
        if self.limit.is_zero() {
            return true;
        }
        if self.limit == Duration::MAX || MODEL {
            return false;
        }
        let timer = self.timer.get_or_insert_with(|| Timer::start(self.limit, self.may_spawn));
        if !timer.wakes(cx) {
            self.backoff.snooze();
            cx.waker().wake_by_ref();
        }
        timer.has_reached(self.limit)
    }
}

#[cfg(feature = "std")]
struct Timer {
    start: std::time::Instant,
    /// The task lands the flight at the limit.
    alarm: Option<(cache_scheduler::Task, super::flight::Wait<()>)>,
}

#[cfg(feature = "std")]
impl Timer {
    fn start(limit: Duration, may_spawn: bool) -> Self {
        let start = std::time::Instant::now();
        let set_alarm = || {
            let flight = Arc::new(Flight::new());
            let landing = Arc::clone(&flight).wait();
            let task = cache_scheduler::Task::new(move || {
                flight.land(None);
                None
            });
            task.try_wake_after(limit).ok()?;
            Some((task, landing))
        };
        Self { start, alarm: may_spawn.then(set_alarm).flatten() }
    }

    /// Whether an alarm that is still to come will wake the caller.
    fn wakes(&mut self, cx: &mut Context<'_>) -> bool {
        self.alarm.as_mut().is_some_and(|(_, landing)| Pin::new(landing).poll(cx).is_pending())
    }

    fn has_reached(&mut self, limit: Duration) -> bool {
        self.start.elapsed() >= limit
    }
}

/// With no system clock, each look at the timer counts as a microsecond.
#[cfg(not(feature = "std"))]
struct Timer(Duration);

#[cfg(not(feature = "std"))]
impl Timer {
    fn start(_limit: Duration, _may_spawn: bool) -> Self {
        Self(Duration::ZERO)
    }

    fn wakes(&mut self, _: &mut Context<'_>) -> bool {
        false
    }

    fn has_reached(&mut self, limit: Duration) -> bool {
        self.0 += Duration::from_micros(1);
        self.0 >= limit
    }
}

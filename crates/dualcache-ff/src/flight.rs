//! An outcome that is yet to come, and those who wait for it, on a thread or in a task.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::pin::Pin;
use core::task::{Context, Poll, Waker};

use crate::sync::Mutex;

enum State<T> {
    Flying {
        /// By ticket, so that a follower who is cancelled can take its waker back.
        wakers: BTreeMap<u64, Waker>,
        next_ticket: u64,
    },
    /// With no outcome if the leader gave up, panicked or was cancelled. The `Arc` lets followers
    /// clone the outcome outside the lock.
    Landed(Option<Arc<T>>),
}

pub(crate) struct Flight<T>(Mutex<State<T>>);

impl<T> Flight<T> {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(State::Flying { wakers: BTreeMap::new(), next_ticket: 0 }))
    }

    /// Sets the outcome, unless it is set already, and wakes the followers.
    pub(crate) fn land(&self, outcome: Option<T>) {
        let mut state = self.0.lock();
        if let State::Flying { wakers, .. } = &mut *state {
            let wakers = core::mem::take(wakers);
            *state = State::Landed(outcome.map(Arc::new));
            drop(state);
            wakers.into_values().for_each(Waker::wake);
        }
    }

    pub(crate) fn wait(&self) -> Wait<'_, T> {
        Wait { flight: self, ticket: None }
    }
}

/// The duty to land a flight. Dropping it lands the flight with no outcome.
pub(crate) struct Landing<T>(pub(crate) Arc<Flight<T>>);

impl<T> Drop for Landing<T> {
    fn drop(&mut self) {
        self.0.land(None);
    }
}

/// Runs `future` on this thread, so that blocking and async calls share their code.
#[inline]
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = core::pin::pin!(future);
    // Most never wait, and need no waker.
    match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => sleep_on(future),
    }
}

#[cold]
fn sleep_on<T>(mut future: Pin<&mut dyn Future<Output = T>>) -> T {
    let (waker, mut pause) = sleeper();
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => pause(),
        }
    }
}

#[cfg(feature = "std")]
fn sleeper() -> (Waker, impl FnMut()) {
    use crate::sync::thread;

    struct Unpark(thread::Thread);

    impl alloc::task::Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    (Arc::new(Unpark(thread::current())).into(), thread::park)
}

#[cfg(not(feature = "std"))]
fn sleeper() -> (Waker, impl FnMut()) {
    let mut backoff = crate::sync::Backoff::default();
    (Waker::noop().clone(), move || backoff.snooze())
}

pub(crate) struct Wait<'a, T> {
    flight: &'a Flight<T>,
    ticket: Option<u64>,
}

impl<T> Future for Wait<'_, T> {
    type Output = Option<Arc<T>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        // A waker's clone and drop are the runtime's code, so they stay outside the lock.
        let waker = cx.waker().clone();
        let mut state = self.flight.0.lock();
        let replaced = match &mut *state {
            State::Landed(outcome) => {
                self.ticket = None;
                return Poll::Ready(outcome.clone());
            }
            State::Flying { wakers, next_ticket } => {
                *next_ticket += 1;
                wakers.insert(*self.ticket.get_or_insert(*next_ticket), waker)
            }
        };
        drop(state);
        drop(replaced);
        Poll::Pending
    }
}

impl<T> Drop for Wait<'_, T> {
    fn drop(&mut self) {
        let _waker = self.ticket.and_then(|ticket| match &mut *self.flight.0.lock() {
            State::Flying { wakers, .. } => wakers.remove(&ticket),
            State::Landed(_) => None,
        });
    }
}

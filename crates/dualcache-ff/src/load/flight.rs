//! The outcome of one load, and those who wait for it.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::pin::Pin;
use core::task::{Context, Poll, Waker};

use crate::sync::Mutex;

enum State<V> {
    Flying {
        /// By ticket, so that a follower who is cancelled can take its waker back.
        wakers: BTreeMap<u64, Waker>,
        next_ticket: u64,
    },
    /// With no value if the load failed, panicked or was cancelled. The `Arc` lets followers clone
    /// the value outside the lock.
    Landed(Option<Arc<V>>),
}

pub(super) struct Flight<V>(Mutex<State<V>>);

impl<V> Flight<V> {
    pub(super) fn new() -> Self {
        Self(Mutex::new(State::Flying { wakers: BTreeMap::new(), next_ticket: 0 }))
    }

    /// Names the load for as long as it lasts.
    pub(super) fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    /// Sets the outcome, unless it is set already, and wakes the followers.
    pub(super) fn land(&self, value: Option<V>) {
        let mut state = self.0.lock();
        if let State::Flying { wakers, .. } = &mut *state {
            let wakers = core::mem::take(wakers);
            *state = State::Landed(value.map(Arc::new));
            drop(state);
            wakers.into_values().for_each(Waker::wake);
        }
    }

    pub(super) fn wait(&self) -> Wait<'_, V> {
        Wait { flight: self, ticket: None }
    }

    /// Waits on this thread.
    pub(super) fn block(&self) -> Option<Arc<V>> {
        let (waker, mut pause) = sleeper();
        let mut wait = self.wait();
        loop {
            match Pin::new(&mut wait).poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(outcome) => return outcome,
                Poll::Pending => pause(),
            }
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

pub(super) struct Wait<'a, V> {
    flight: &'a Flight<V>,
    ticket: Option<u64>,
}

impl<V> Future for Wait<'_, V> {
    type Output = Option<Arc<V>>;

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

impl<V> Drop for Wait<'_, V> {
    fn drop(&mut self) {
        let _waker = self.ticket.and_then(|ticket| match &mut *self.flight.0.lock() {
            State::Flying { wakers, .. } => wakers.remove(&ticket),
            State::Landed(_) => None,
        });
    }
}

//! An outcome that is yet to come, and those who wait for it, on a thread or in a task.
//!
//! Whoever has the flight's [`Turn`] is to bring the outcome about. If it does not, the turn passes
//! to one waiter and the rest sleep on, so a queue of any length is served in linear time.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::pin::Pin;
use core::task::{Context, Poll, Waker};

use super::Mutex;

enum State<T> {
    Flying {
        /// By ticket, so that a waiter who is cancelled can take its waker back.
        wakers: BTreeMap<u64, Waker>,
        next_ticket: u64,
        /// Whether the turn is there for the first waiter that asks.
        is_turn_free: bool,
    },
    /// With no outcome if everybody is to try again. The `Arc` lets waiters clone the outcome
    /// outside the lock.
    Landed(Option<Arc<T>>),
}

pub(crate) struct Flight<T>(Mutex<State<T>>);

impl<T> Flight<T> {
    pub(crate) fn new() -> Self {
        let state = State::Flying { wakers: BTreeMap::new(), next_ticket: 0, is_turn_free: false };
        Self(Mutex::new(state))
    }

    /// Sets the outcome, unless it is set already, and wakes every waiter.
    pub(crate) fn land(&self, outcome: Option<T>) {
        let mut state = self.0.lock();
        if let State::Flying { wakers, .. } = &mut *state {
            let wakers = core::mem::take(wakers);
            *state = State::Landed(outcome.map(Arc::new));
            drop(state);
            wakers.into_values().for_each(Waker::wake);
        }
    }

    pub(crate) fn wait(self: Arc<Self>) -> Wait<T> {
        Wait { flight: self, ticket: None }
    }
}

/// The duty to land a flight. Dropping it passes the duty to the waiter that came first.
pub(crate) struct Turn<T>(Arc<Flight<T>>);

impl<T> Turn<T> {
    /// That of a new flight.
    pub(crate) fn first() -> Self {
        Self(Arc::new(Flight::new()))
    }

    pub(crate) fn flight(&self) -> Arc<Flight<T>> {
        Arc::clone(&self.0)
    }

    pub(crate) fn land(self, outcome: Option<T>) {
        self.0.land(outcome);
    }
}

impl<T> Drop for Turn<T> {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        let State::Flying { wakers, is_turn_free, .. } = &mut *state else { return };
        debug_assert!(!*is_turn_free, "a flight has one turn");
        *is_turn_free = true;
        let first = wakers.pop_first();
        drop(state);
        first.into_iter().for_each(|(_, waker)| waker.wake());
    }
}

/// How a wait ends.
pub(crate) enum Arrival<T> {
    Landed(Option<Arc<T>>),
    Turn(Turn<T>),
}

pub(crate) struct Wait<T> {
    flight: Arc<Flight<T>>,
    ticket: Option<u64>,
}

impl<T> Future for Wait<T> {
    type Output = Arrival<T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Arrival<T>> {
        let Self { flight, ticket } = self.get_mut();
        // A waker's clone and drop are the runtime's code, so they stay outside the lock.
        let mut waker = Some(cx.waker().clone());
        let mut state = flight.0.lock();
        let _replaced;
        let arrival = match &mut *state {
            State::Landed(outcome) => {
                *ticket = None;
                Poll::Ready(Arrival::Landed(outcome.clone()))
            }
            State::Flying { wakers, is_turn_free: is_turn_free @ true, .. } => {
                *is_turn_free = false;
                _replaced = ticket.take().and_then(|ticket| wakers.remove(&ticket));
                Poll::Ready(Arrival::Turn(Turn(Arc::clone(flight))))
            }
            State::Flying { wakers, next_ticket, .. } => {
                *next_ticket += 1;
                let ticket = *ticket.get_or_insert(*next_ticket);
                _replaced = waker.take().and_then(|waker| wakers.insert(ticket, waker));
                Poll::Pending
            }
        };
        drop(state);
        arrival
    }
}

impl<T> Drop for Wait<T> {
    fn drop(&mut self) {
        let Some(ticket) = self.ticket else { return };
        let mut state = self.flight.0.lock();
        let State::Flying { wakers, is_turn_free, .. } = &mut *state else { return };
        let own = wakers.remove(&ticket);
        // If this waiter was woken for the turn, the next must be.
        let next = if own.is_none() && *is_turn_free { wakers.pop_first() } else { None };
        drop(state);
        next.into_iter().for_each(|(_, waker)| waker.wake());
    }
}

#[cfg(all(test, loom))]
mod tests {
    use super::*;
    use crate::sync::block_on::block_on;
    use crate::sync::thread;

    #[test]
    fn loom_the_turn_reaches_every_waiter_though_one_is_cancelled() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let turn = Turn::<()>::first();
            let mut cancelled = turn.flight().wait();
            let poll = Pin::new(&mut cancelled).poll(&mut Context::from_waker(Waker::noop()));
            assert!(poll.is_pending());
            // A lost wake-up leaves a thread parked, which loom reports as a deadlock.
            let waiters = [(); 2].map(|()| {
                let wait = turn.flight().wait();
                thread::spawn(move || matches!(block_on(wait), Arrival::Turn(_)))
            });
            drop(turn);
            drop(cancelled);
            assert!(waiters.into_iter().all(|waiter| waiter.join().unwrap()));
        });
    }
}

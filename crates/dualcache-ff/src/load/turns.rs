//! The queues that a caller has come to the head of.
//!
//! When a leader or the holder of a lock leaves no outcome, only its first follower is woken. That
//! one tries again, and the rest wait for it, whatever it does.

use alloc::vec::Vec;

use crate::shard::Outcome;
use crate::sync::context::LoadId;
use crate::sync::cycles::{self, Dependency};
use crate::sync::flight::Turn;

struct Queue<V> {
    /// From the load that its members think they wait for, to the one that the caller does.
    _edge: Option<Dependency>,
    leader: LoadId,
    turn: Turn<Outcome<V>>,
}

/// Dropping it wakes the next member of each queue.
pub(super) struct Turns<V>(Vec<Queue<V>>);

impl<V> Turns<V> {
    pub(super) fn new() -> Self {
        Self(Vec::new())
    }

    /// Takes the turn of the queue that was following `leader`.
    pub(super) fn add(&mut self, turn: Turn<Outcome<V>>, leader: LoadId) {
        self.0.push(Queue { _edge: None, leader, turn });
    }

    /// Notes that the caller now waits for `load`, or leads it. A queue for which that closes a
    /// cycle is woken, so that each member finds out for itself.
    pub(super) fn wait_for(&mut self, load: LoadId) {
        for mut queue in core::mem::take(&mut self.0) {
            queue._edge = cycles::link(queue.leader, load);
            match queue._edge {
                Some(_) => self.0.push(queue),
                None => queue.turn.land(None),
            }
        }
    }

    /// For when the members need not take turns any longer.
    pub(super) fn wake_all(&mut self) {
        self.0.drain(..).for_each(|queue| queue.turn.land(None));
    }
}

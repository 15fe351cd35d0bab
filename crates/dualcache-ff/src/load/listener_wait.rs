//! A load or compute begins only after the listener has finished with its key's earlier values.

use core::sync::atomic::Ordering::Relaxed;

use super::turns::Turns;
use crate::entry::hash::KeyHash;
use crate::maintenance::delivery::deliver_first_of;
use crate::ops::Session;
use crate::shard::Event;
use crate::sync::context;
use crate::sync::timeout::Timeout;

/// Which kind of method the user has called.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    Blocking,
    #[cfg(feature = "std")]
    Async,
}

/// What a call does after a wait for the listener.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    /// It looks again, since the listener has made progress.
    Retry,
    /// It goes on as if the listener had finished.
    Proceed,
    /// It goes on if the key still has a live value.
    ProceedWithValue,
    /// It goes on, but the source may lack what the listener has yet to save. So it stores nothing.
    Bypass,
}

/// All of one call's waits for the listener, which share one limit.
pub(super) struct ListenerWait<'a, K, V> {
    session: Session<'a, K, V>,
    timeout: Timeout,
}

impl<'a, K, V> ListenerWait<'a, K, V> {
    pub(super) fn new(session: Session<'a, K, V>) -> Self {
        let settings = &session.inner.settings;
        Self { session, timeout: Timeout::new(settings.listener_timeout, !settings.is_headless) }
    }

    /// Waits for one of the key's events. `has_value` is for a compute that will be shown a live
    /// value, which is newer than any that the listener has, and so is safe to build on.
    pub(super) async fn for_key(
        &mut self,
        hash: KeyHash,
        has_value: bool,
        turns: &mut Turns<V>,
    ) -> Verdict {
        let session = self.session;
        let inner = session.inner;
        if !inner.listener.runs_in_background() && deliver_first_of(inner, hash) {
            return Verdict::Retry;
        }
        let (flight, id, is_first) = {
            let mut shard = session.lock(hash);
            let id = Event::id(&shard, hash.short());
            let Some(lane) = shard.events().lane(hash.short()) else { return Verdict::Retry };
            let is_only_event = lane.len() == 1 && lane.is_being_delivered();
            if is_only_event && context::current_load() == Some(id) {
                // The listener itself makes the call, for the value that it has been given.
                return Verdict::Proceed;
            }
            // A listener that is stuck on this thread's caller would cost each compute the limit.
            if !inner.may_dispose() || (has_value && lane.waiters.have_timed_out) {
                return self.give_up(has_value);
            }
            if !inner.listener.runs_in_background() && !lane.is_being_delivered() {
                return Verdict::Retry;
            }
            let is_first = lane.waiters.is_empty();
            (lane.waiters.join(), id, is_first)
        };
        if is_first {
            inner.listener.hurry(hash);
        }

        let Some(_dependency) = session.depend(id) else { return self.give_up(has_value) };
        turns.wait_for(id);
        if self.timeout.wait(flight).await {
            return Verdict::Retry;
        }
        match session.lock(hash).events().lane(hash.short()) {
            Some(lane) => lane.waiters.have_timed_out = true,
            None => return Verdict::Retry,
        }
        turns.wake_all();
        self.give_up(has_value)
    }

    fn give_up(&self, has_value: bool) -> Verdict {
        self.session.inner.counts.listener_timeouts.fetch_add(1, Relaxed);
        if has_value { Verdict::ProceedWithValue } else { Verdict::Bypass }
    }

    /// Has an async load wait while an async listener is far behind in the key's shard. Once a
    /// whole wait has seen no event finished, no load waits again until one has been.
    pub(super) async fn for_backlog(&self, style: Style, hash: KeyHash) {
        let session = self.session;
        let inner = session.inner;
        let has_task = || inner.listener.runs_in_background() && !inner.listener.is_called_here();
        // It has a limit of its own, so that the key's wait has the whole of the other.
        let mut timeout = Self::new(session).timeout;
        while style != Style::Blocking
            && has_task()
            && inner.may_dispose()
            && !inner.listener.is_stuck()
        {
            let progress = inner.listener.progress();
            let (flight, id) = {
                let share = inner.shared().budget.share();
                let mut shard = session.lock(hash);
                let Some(flight) = shard.events().join_backlog(share) else { return };
                (flight, Event::id(&shard, hash.short()))
            };
            inner.listener.wake();
            let Some(_dependency) = session.depend(id) else { return };
            if !timeout.wait(flight).await {
                inner.listener.note_stuck_at(progress);
                return;
            }
        }
    }
}

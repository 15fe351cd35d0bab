//! The share of the pending work that one writer does, once it has unlocked.

use core::sync::atomic::Ordering::Relaxed;

use super::delivery::{deliver, deliver_first_of};
use super::garbage::{Backlog, Which, backlog, drop_some};
use super::inner::Inner;
use crate::entry::hash::KeyHash;
use crate::shard::{Caller, Delivery};
use crate::sync::Backoff;

/// The most times that one call runs the listener.
const MOST_EVENTS: usize = 8;
/// A writer waits for the listener once its own key has this many events.
const LONGEST_LANE: usize = 1024;

/// What a call that has only removed entries owes. It never waits.
#[inline]
pub(crate) fn assist<K, V>(inner: &Inner<K, V>, caller: Caller<'_>) {
    if !inner.shared().pending.is_empty() {
        do_pending_work(inner, caller);
    }
}

/// Like [`assist`], for a write to `hash`. It waits if it has run too far ahead of a reader or of
/// the listener.
#[inline]
pub(crate) fn assist_and_wait<K, V>(inner: &Inner<K, V>, caller: Caller<'_>, hash: KeyHash) {
    if !inner.shared().pending.is_empty() {
        let delivered = do_pending_work(inner, caller);
        wait_for_listener(inner, caller, hash, MOST_EVENTS - delivered);
        wait_for_readers(inner, caller, hash);
    }
}

/// Returns how many events it has delivered.
#[cold]
fn do_pending_work<K, V>(inner: &Inner<K, V>, caller: Caller<'_>) -> usize {
    let shared = inner.shared();
    let numbers = shared.pending.take();
    let mut delivered = 0;
    if inner.listener.is_called_here() {
        for number in numbers.clone() {
            let is_headless = shared.delivery == Delivery::Headless;
            if is_headless || inner.shards().lock_number(number).is_backed_up() {
                delivered += deliver(inner, number, MOST_EVENTS - delivered);
            }
        }
    } else {
        inner.listener.wake();
    }

    let drop_surplus = |number| _ = drop_some(inner, caller, number, Which::Surplus);
    if shared.epochs.advance(caller, &shared.limits()) {
        (0..inner.shards().count()).for_each(drop_surplus);
    } else {
        numbers.for_each(drop_surplus);
    }
    delivered
}

#[cold]
fn wait_for_listener<K, V>(
    inner: &Inner<K, V>,
    caller: Caller<'_>,
    hash: KeyHash,
    mut most: usize,
) {
    let is_ahead = || {
        let mut shard = inner.shards().lock(hash);
        shard.events().lane(hash.short()).is_some_and(|lane| lane.len() > LONGEST_LANE)
    };
    let mut backoff = Backoff::default();
    while most > 0 && inner.listener.is_called_here() && is_ahead() && inner.may_wait(caller) {
        if deliver_first_of(inner, hash) {
            most -= 1;
        } else {
            backoff.snooze();
        }
    }
}

#[cold]
fn wait_for_readers<K, V>(inner: &Inner<K, V>, caller: Caller<'_>, hash: KeyHash) {
    let shared = inner.shared();
    let mut backoff = Backoff::default();
    loop {
        let safe = shared.epochs.safe();
        let must_wait = match backlog(inner) {
            Backlog::Small => false,
            Backlog::Lagging if backoff.is_exhausted() => {
                inner.stuck_epoch.store(safe, Relaxed);
                false
            }
            Backlog::Lagging => inner.stuck_epoch.load(Relaxed) != safe,
            Backlog::Stalled => true,
        };
        if !must_wait || !inner.may_wait(caller) {
            return;
        }
        // So that the next writer comes here too.
        shared.pending.add(inner.shards().number(hash));
        backoff.snooze();
        shared.epochs.flush(caller, &shared.limits());
    }
}

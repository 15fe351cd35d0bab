//! Gives eviction events to a blocking listener.

use super::inner::Inner;
use crate::entry::hash::KeyHash;
use crate::shard::Event;
use crate::sync::Backoff;

/// Delivers up to `most` of the events that a shard has now, but not those of keys that others are
/// on. Returns how many.
pub(crate) fn deliver<K, V>(inner: &Inner<K, V>, number: usize, most: usize) -> usize {
    if !inner.listener.is_called_here() || !inner.may_dispose() {
        return 0;
    }
    let lock = || inner.shards().lock_number(number);
    let backlog = lock().events().backlog();
    let events = core::iter::from_fn(|| Event::next(&mut lock(), None));
    events.take(backlog.min(most)).map(|event| inner.deliver(&event)).count()
}

/// Delivers what every shard has now, or has the async listener's task do so.
pub(crate) fn deliver_all<K, V>(inner: &Inner<K, V>) {
    inner.listener.wake();
    for number in 0..inner.shards().count() {
        deliver(inner, number, usize::MAX);
    }
}

/// Delivers the first event with this hash. Returns false if there is none to be had.
pub(crate) fn deliver_first_of<K, V>(inner: &Inner<K, V>, hash: KeyHash) -> bool {
    if !inner.listener.is_called_here() || !inner.may_dispose() {
        return false;
    }
    let event = Event::next(&mut inner.shards().lock(hash), Some(hash.short()));
    event.map(|event| inner.deliver(&event)).is_some()
}

/// The next event that somebody is waiting for. They ask again if their key has more.
#[cfg(feature = "std")]
pub(super) fn next_urgent<K, V>(inner: &Inner<K, V>) -> Option<Event<'_, K, V>> {
    loop {
        let hash = inner.listener.next_urgent()?;
        let event = Event::next(&mut inner.shards().lock(hash), Some(hash.short()));
        if event.is_some() {
            return event;
        }
    }
}

/// Like [`deliver_all`], and waits for the events that other threads are delivering.
pub(super) fn finish_all<K, V>(inner: &Inner<K, V>) {
    inner.listener.wake();
    for number in 0..inner.shards().count() {
        let lock = || inner.shards().lock_number(number);
        let serial = lock().events().next_serial();
        let mut backoff = Backoff::default();
        deliver(inner, number, usize::MAX);
        while inner.listener.is_called_here() && lock().events().has_any_before(serial) {
            backoff.snooze();
            deliver(inner, number, usize::MAX);
        }
    }
}

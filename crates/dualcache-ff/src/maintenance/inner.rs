//! The state behind every handle.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use core::time::Duration;

use cache_metrics::Tally;

use super::listener::Listener;
use crate::shard::{Caller, Event, Shards, Shared};
use crate::store::Store;
use crate::sync::context::{self, contain_panic};

/// The builder's options that the store has no use for.
pub(crate) struct Settings {
    pub(crate) threads: usize,
    pub(crate) is_headless: bool,
    pub(crate) poll_interval: Duration,
    pub(crate) flush_tick_threshold: u64,
    pub(crate) listener_timeout: Duration,
}

#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) polls: Tally,
    pub(crate) panics: AtomicU64,
    pub(crate) failed_reloads: AtomicU64,
    pub(crate) listener_timeouts: AtomicU64,
    /// How many workers exist.
    pub(crate) workers: AtomicUsize,
}

/// Everything in a cache that does not depend on the hasher.
pub(crate) struct Inner<K, V> {
    pub(crate) store: Store<K, V>,
    pub(crate) listener: Listener<K, V>,
    pub(crate) settings: Settings,
    pub(crate) counts: Counts,
    /// Whether a listener or destructor has called `sync`, which the outer call then does for it.
    pub(super) resync: AtomicBool,
    /// The epoch of the last read that a writer has tired of waiting for.
    pub(super) stuck_epoch: AtomicU64,
}

impl<K, V> Inner<K, V> {
    pub(crate) fn new(store: Store<K, V>, listener: Listener<K, V>, settings: Settings) -> Self {
        Self {
            store,
            listener,
            settings,
            counts: Counts::default(),
            resync: AtomicBool::new(false),
            stuck_epoch: AtomicU64::new(0),
        }
    }

    pub(crate) fn shards(&self) -> &Shards<K, V> {
        &self.store.shards
    }

    pub(crate) fn shared(&self) -> &Shared<K, V> {
        &self.store.shards.shared
    }

    /// Whether this thread may run the listener or a destructor, which it may not from inside one.
    #[inline]
    pub(crate) fn may_dispose(&self) -> bool {
        context::may_dispose(self.address())
    }

    /// Runs the listener or a destructor, and counts a panic.
    #[inline(always)]
    pub(super) fn dispose(&self, f: impl FnOnce()) {
        if !context::disposing(
            self.address(),
            #[inline(always)]
            || contain_panic(f),
        ) {
            self.counts.panics.fetch_add(1, Relaxed);
        }
    }

    /// Runs a part of the listener's work on `event`.
    pub(super) fn run_listener(&self, event: &Event<'_, K, V>, f: impl FnOnce()) {
        context::loading(event.id, || self.dispose(f));
    }

    /// Gives an event to the blocking listener, if there is one.
    pub(crate) fn deliver(&self, event: &Event<'_, K, V>) {
        // If the caller is a loader, the listener is now part of what that load waits for.
        #[cfg(feature = "std")]
        let _dependency = crate::sync::cycles::depend(event.id);
        let node = event.held.node();
        self.run_listener(event, || self.listener.call(node.key(), node.value(), event.cause));
    }

    /// False where the caller might itself be what a reader is waiting for.
    pub(super) fn may_wait(&self, caller: Caller<'_>) -> bool {
        let is_busy = |reader: &crate::shard::Reader| {
            reader.is_reading() || reader.local.is_loading.load(Relaxed)
        };
        !context::is_nested() && !self.store.readers().of(caller).is_some_and(is_busy)
    }

    fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }
}

impl<K, V> Drop for Inner<K, V> {
    /// Sees off the entries that have already left. The shards then drop the rest.
    fn drop(&mut self) {
        if self.shared().delivery == crate::shard::Delivery::None {
            return;
        }
        for number in 0..self.shards().count() {
            let next = || Event::next(&mut self.shards().lock_number(number), None);
            core::iter::from_fn(next).for_each(|event| self.deliver(&event));
        }
    }
}

//! The user's listener, and the way to whoever calls it in the background.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
#[cfg(feature = "std")]
use alloc::sync::Arc;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::Cause;

#[cfg(feature = "std")]
use super::relay::Relay;
use crate::entry::hash::KeyHash;
use crate::shard::Delivery;
use crate::sync::Mutex;

pub(crate) type Callback<K, V> = Box<dyn Fn(&K, &V, Cause) + Send + Sync>;

pub(crate) struct Listener<K, V> {
    callback: Option<Callback<K, V>>,
    /// The keys whose events somebody is waiting for.
    urgent: Mutex<VecDeque<KeyHash>>,
    /// How many events the async listener has finished...
    progress: AtomicU64,
    /// ...and had when the last wait for it that ran out began.
    stuck_at: AtomicU64,
    #[cfg(feature = "std")]
    pub(super) relay: Option<Arc<Relay>>,
    /// Delivers urgent events to a blocking listener, whatever the daemon is in the middle of.
    #[cfg(feature = "std")]
    pub(super) courier: std::sync::OnceLock<Arc<cache_scheduler::Task>>,
}

impl<K, V> Listener<K, V> {
    pub(crate) fn new(callback: Option<Callback<K, V>>, delivery: Delivery) -> Self {
        let _ = delivery;
        Self {
            callback,
            urgent: Mutex::default(),
            progress: AtomicU64::new(0),
            stuck_at: AtomicU64::new(u64::MAX),
            #[cfg(feature = "std")]
            relay: (delivery == Delivery::Task).then(Arc::default),
            #[cfg(feature = "std")]
            courier: std::sync::OnceLock::new(),
        }
    }

    /// Whether there are events for writers and the daemon to take. While the async listener's
    /// task lives it takes them all, and once it has gone they must still be cleared.
    pub(crate) fn is_called_here(&self) -> bool {
        #[cfg(feature = "std")]
        if let Some(relay) = &self.relay {
            return !relay.has_task();
        }
        self.callback.is_some()
    }

    /// Whether anything but the caller will answer [`hurry`](Self::hurry).
    pub(crate) fn runs_in_background(&self) -> bool {
        #[cfg(feature = "std")]
        return self.relay.as_ref().map_or(self.courier.get().is_some(), |relay| relay.has_task());
        #[cfg(not(feature = "std"))]
        false
    }

    pub(crate) fn progress(&self) -> u64 {
        self.progress.load(Relaxed)
    }

    #[cfg(feature = "std")]
    pub(super) fn note_progress(&self) {
        self.progress.fetch_add(1, Relaxed);
    }

    /// Notes that a wait which began at this [`progress`](Self::progress) has run out.
    pub(crate) fn note_stuck_at(&self, progress: u64) {
        self.stuck_at.store(progress, Relaxed);
    }

    /// Whether the async listener has finished no event since such a wait began.
    pub(crate) fn is_stuck(&self) -> bool {
        self.stuck_at.load(Relaxed) == self.progress()
    }

    pub(super) fn call(&self, key: &K, value: &V, cause: Cause) {
        self.callback.as_ref().inspect(|callback| callback(key, value, cause));
    }

    /// Has the async listener's task look for events.
    pub(crate) fn wake(&self) {
        #[cfg(feature = "std")]
        self.relay.as_ref().inspect(|relay| relay.wake());
    }

    /// Has the events with this hash delivered before the others.
    pub(crate) fn hurry(&self, hash: KeyHash) {
        if self.runs_in_background() {
            self.urgent.lock().push_back(hash);
            self.wake();
            #[cfg(feature = "std")]
            self.courier.get().inspect(|courier| courier.wake());
        }
    }

    #[cfg(feature = "std")]
    pub(super) fn next_urgent(&self) -> Option<KeyHash> {
        self.urgent.lock().pop_front()
    }
}

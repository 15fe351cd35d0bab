//! The daemon's work, and when writers do it instead.
//!
//! A *round* applies hits and journals to the policy, expires and evicts. It runs no user code and
//! never waits for a reader, so anyone may wait for one. *Disposal* comes after it, under no lock:
//! it calls the listener, and drops what readers can no longer see.

mod disposal;
mod election;
mod round;

use alloc::boxed::Box;
use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::{Cause, Tally};
use crossbeam_utils::CachePadded;

use self::disposal::{Disposal, Urgency};
use self::round::{Maintainer, Plan};
use crate::context;
use crate::daemon::NextPoll;
use crate::index::Backlog;
use crate::reclaim::Caller;
use crate::store::Store;
use crate::sync::{AtomicBool, Backoff, Mutex, MutexGuard};

pub(crate) type Listener<K, V> = Box<dyn Fn(&K, &V, Cause) + Send + Sync>;

/// Each is written under one of the two locks.
#[derive(Default)]
pub(crate) struct Counts {
    /// By [`Cause`].
    pub(crate) departures: [Tally; 4],
    pub(crate) polls: Tally,
    pub(crate) panics: Tally,
}

pub(crate) struct Maintenance<K, V> {
    /// Whether readers are holding back more garbage than the limit.
    stalled: AtomicBool,
    listener: Option<Listener<K, V>>,
    maintainer: CachePadded<Mutex<Maintainer>>,
    disposal: CachePadded<Mutex<Disposal>>,
    pub(crate) counts: CachePadded<Counts>,
}

impl<K, V> Maintenance<K, V> {
    pub(crate) fn new(shards: usize, tiers: [usize; 2], listener: Option<Listener<K, V>>) -> Self {
        Self {
            stalled: AtomicBool::new(false),
            listener,
            maintainer: CachePadded::new(Mutex::new(Maintainer::new(shards, tiers))),
            disposal: CachePadded::new(Mutex::new(Disposal::new())),
            counts: CachePadded::default(),
        }
    }

    #[inline]
    pub(crate) fn is_stalled(&self) -> bool {
        self.stalled.load(Relaxed)
    }
}

impl<K, V> Store<K, V> {
    /// What a writer owes once it has published: help, and then a wait for stalled readers.
    #[inline]
    pub(crate) fn settle(&self, caller: Caller<'_>, backlog: Backlog) {
        self.catch_up(caller, backlog);
        if self.maintenance.is_stalled() {
            self.wait_for_readers(caller);
        }
    }

    #[inline]
    pub(crate) fn catch_up(&self, caller: Caller<'_>, backlog: Backlog) {
        if backlog > Backlog::Light || self.hits.is_backed_up() {
            self.help(caller, backlog == Backlog::Full, None);
        }
    }

    /// Evicts until `weight` more would fit.
    pub(crate) fn make_room(&self, caller: Caller<'_>, weight: u64) {
        self.help(caller, true, Some(weight));
    }

    #[inline(never)]
    fn help(&self, caller: Caller<'_>, must: bool, room: Option<u64>) {
        let (after_write, room) = (room.is_none(), room.unwrap_or(0));
        let helper = self.readers.of(caller);
        let plan = Plan { room, helper, after_write, ..Plan::at(self.expiry.now()) };
        let lock = &self.maintenance.maintainer;
        let maintainer = if must { Some(lock.lock()) } else { lock.try_lock() };
        if let Some(maintainer) = maintainer {
            self.maintain(maintainer, plan, Urgency::Batched);
        }
    }

    #[cold]
    fn wait_for_readers(&self, caller: Caller<'_>) {
        let mut backoff = Backoff::default();
        while self.maintenance.is_stalled() && self.may_wait(caller) {
            backoff.snooze();
            self.dispose(Urgency::Now);
        }
    }

    /// False where the caller might itself be what a reader is waiting for.
    fn may_wait(&self, caller: Caller<'_>) -> bool {
        let reader = self.readers.of(caller);
        !context::is_nested()
            && !reader.is_some_and(|reader| reader.is_pinned() || reader.loading.load(Relaxed))
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        self.budget.set_capacity(capacity);
        self.make_room(Caller::Thread, 0);
        self.index.signal.raise();
    }

    /// One tick of the daemon.
    pub(crate) fn poll(&self, tick: u64) -> NextPoll {
        let soon = NextPoll::After(self.settings.poll_interval);
        let was_raised = self.index.signal.lower();
        let now = self.expiry.now();
        let Some(maintainer) = self.maintenance.maintainer.try_lock() else {
            return soon;
        };
        self.maintenance.counts.polls.increment();
        let flush = !was_raised || tick.is_multiple_of(self.settings.flush_tick_threshold);
        let deadline = self.maintain(maintainer, Plan { flush, ..Plan::at(now) }, Urgency::Now);
        match deadline.map(|deadline| now.until(deadline)) {
            Some(wait) if wait.is_zero() => NextPoll::After(wait),
            _ if was_raised || !self.maintenance.disposal.lock().is_idle() => soon,
            Some(wait) => NextPoll::Idle { deadline: Some(wait.max(self.settings.poll_interval)) },
            None => NextPoll::Idle { deadline: None },
        }
    }

    pub(crate) fn sync(&self) {
        // The second pass is for what listeners and destructors wrote during the first.
        for _ in 0..2 {
            let plan =
                Plan { flush: true, expire_at_most: usize::MAX, ..Plan::at(self.expiry.now()) };
            self.maintain(self.maintenance.maintainer.lock(), plan, Urgency::Now);
            if self.may_wait(Caller::Thread) {
                self.finish_disposal();
            }
        }
    }

    /// Returns the earliest deadline that is left.
    fn maintain(
        &self,
        mut maintainer: MutexGuard<'_, Maintainer>,
        plan: Plan<'_>,
        urgency: Urgency,
    ) -> Option<crate::expiry::Time> {
        let has_garbage = maintainer.round(self, plan);
        let deadline = maintainer.next_deadline();
        drop(maintainer);
        if has_garbage || urgency == Urgency::Now {
            self.dispose(urgency);
        }
        deadline
    }
}

impl<K, V> Drop for Store<K, V> {
    /// Sees off the entries that have already left. The index then drops the rest.
    fn drop(&mut self) {
        self.maintenance.maintainer.lock().close(self);
        self.dispose_regardless(Urgency::Now);
    }
}

//! What a write leaves for later: telling the listener, and dropping what readers cannot see.
//!
//! Both run user code, so both run under no lock, on the daemon or on a writer. If that code writes
//! to the cache, the garbage that it makes is left for later, which keeps the stack shallow.

mod listener;

use alloc::vec::Vec;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use core::time::Duration;

use cache_metrics::Tally;

#[cfg(feature = "std")]
pub(crate) use self::listener::Relay;
pub(crate) use self::listener::{Callback, Listener};
use crate::context::{self, contain_panic};
use crate::hash::KeyHash;
use crate::node::Retired;
use crate::reclaim::Caller;
use crate::shard::{Announcement, Chores, Common};
use crate::store::Store;
use crate::sync::{Backoff, OnDrop};
use crate::time::Time;

/// How many nodes are dropped for each visit to a shard.
const DROP_BATCH: usize = 16;
/// A writer waits for the listener once its own key has this many notices.
const LONGEST_LANE: usize = 1024;
/// How often `sync` starts again for a listener that has called it.
const MOST_RESYNCS: usize = 10_000;
/// The daemon comes back at once for expiry that takes more visits to a shard than this.
const EXPIRY_VISITS: usize = 256;

/// When a [`Daemon`](crate::Daemon) next has something to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NextPoll {
    /// The cache is in use, so poll again after this long.
    After(Duration),
    /// There is nothing to do until the cache is used again, or an entry expires.
    Idle {
        /// How long it is until the first entry expires, if any will.
        deadline: Option<Duration>,
    },
    /// The cache has been dropped.
    Stopped,
}

/// The builder's numbers that the store has no use for.
pub(crate) struct Settings {
    pub(crate) threads: usize,
    pub(crate) poll_interval: Duration,
    pub(crate) flush_tick_threshold: u64,
}

/// The store and its upkeep: everything that does not depend on the hasher.
pub(crate) struct Upkeep<K, V> {
    pub(crate) store: Store<K, V>,
    pub(crate) listener: Listener<K, V>,
    pub(crate) settings: Settings,
    /// How many workers exist.
    pub(crate) workers: AtomicUsize,
    pub(crate) polls: Tally,
    pub(crate) panics: AtomicU64,
    pub(crate) failed_reloads: AtomicU64,
    /// Whether a listener or destructor has called `sync`, which the outer call then does for it.
    resync: AtomicBool,
}

impl<K, V> Upkeep<K, V> {
    pub(crate) fn new(store: Store<K, V>, listener: Listener<K, V>, settings: Settings) -> Self {
        let (workers, polls, panics, failed_reloads, resync) = Default::default();
        Self { store, listener, settings, workers, polls, panics, failed_reloads, resync }
    }

    #[inline(always)]
    pub(crate) fn common(&self) -> &Common<K, V> {
        &self.store.shards.common
    }

    /// What a writer of `hash` owes once it has published: its chores, and a wait if it has run too
    /// far ahead of a reader or of the listener.
    #[inline(always)]
    pub(crate) fn settle(&self, caller: Caller<'_>, hash: KeyHash, chores: Chores) {
        if chores.0 != 0 || self.common().epochs.is_stalled() {
            self.catch_up(chores);
            self.hold_back(caller, hash);
        }
    }

    #[inline(never)]
    pub(crate) fn catch_up(&self, chores: Chores) {
        if chores.0 == 0 {
            return;
        }
        let numbers = || (0..self.store.shards.len()).filter(|number| chores.0 >> number & 1 == 1);
        numbers().for_each(|number| self.announce(number));
        let common = self.common();
        let is_due = common.epochs.is_due();
        if is_due {
            common.epochs.seal(&common.limits());
        }
        if is_due && common.budget.is_weighted() {
            // A few heavy values in each shard would add up.
            self.drop_all(false);
        } else {
            numbers().for_each(|number| _ = self.drop_some(number, false));
        }
    }

    #[inline(never)]
    fn hold_back(&self, caller: Caller<'_>, hash: KeyHash) {
        let (common, shards) = (self.common(), &self.store.shards);
        let is_ahead = || {
            self.listener.is_called_here()
                && shards.lock(hash).notices().lane_len(hash.short()) > LONGEST_LANE
        };
        let mut backoff = Backoff::default();
        while (common.epochs.is_stalled() || is_ahead()) && self.may_wait(caller) {
            backoff.snooze();
            self.announce(shards.number(hash));
            common.epochs.scan(&common.limits());
        }
    }

    /// False where the caller might itself be what a reader is waiting for.
    fn may_wait(&self, caller: Caller<'_>) -> bool {
        let reader = self.store.readers().of(caller);
        !context::is_nested()
            && !reader.is_some_and(|reader| reader.is_pinned() || reader.loading.load(Relaxed))
    }

    /// After many removals at once, which no later write can be counted on to clear up.
    pub(crate) fn catch_up_fully(&self, chores: Chores) {
        if chores.0 != 0 {
            self.catch_up(chores);
            self.drop_all(false);
        }
    }

    /// One tick of the daemon.
    pub(crate) fn poll(&self, tick: u64) -> NextPoll {
        let (common, interval) = (self.common(), self.settings.poll_interval);
        let was_raised = common.signal.lower();
        let now = self.store.expiry.now();
        self.polls.increment();
        self.fill_tiers(!was_raised || tick.is_multiple_of(self.settings.flush_tick_threshold));
        let is_behind = self.expire(now, EXPIRY_VISITS);
        let _ = self.store.trim(0);
        self.announce_all();
        // While writers are about, they recycle nodes that own nothing, and need no barrier from us.
        if !was_raised || !Retired::<K, V>::IS_PLAIN || common.epochs.is_stalled() {
            self.seal();
            self.drop_all(true);
        }

        let (mut is_busy, mut deadline) = (was_raised, Time::NEVER);
        for mut shard in self.store.shards.each() {
            is_busy |=
                shard.watch() || (self.listener.is_called_here() && shard.notices().backlog() > 0);
            if !is_busy {
                deadline = deadline.min(shard.first_deadline());
            }
        }
        match deadline {
            _ if is_behind => NextPoll::After(Duration::ZERO),
            _ if is_busy => NextPoll::After(interval),
            Time::NEVER => NextPoll::Idle { deadline: None },
            _ => NextPoll::Idle { deadline: Some(now.until(deadline).max(interval)) },
        }
    }

    pub(crate) fn sync(&self) {
        let is_nested = !context::may_dispose(self.address());
        // The second pass is for what listeners and destructors wrote during the first.
        for pass in 0..MOST_RESYNCS {
            if pass >= 2 && (is_nested || !self.resync.swap(false, Relaxed)) {
                break;
            }
            self.fill_tiers(true);
            self.expire(self.store.expiry.now(), usize::MAX);
            let _ = self.store.trim(0);
            self.finish_disposal();
        }
        if is_nested {
            self.resync.store(true, Relaxed);
        }
    }

    /// Sees off everything that has left so far, but gives up on a reader that stays in its read.
    fn finish_disposal(&self) {
        let (shards, common) = (&self.store.shards, self.common());
        let may_wait = self.may_wait(Caller::Thread);
        let may_wait_for_others = may_wait && context::is_outermost();
        for number in 0..shards.len() {
            let serial = shards.lock_number(number).notices().next_serial();
            let is_owed = || shards.lock_number(number).notices().has_any_before(serial);
            let mut backoff = Backoff::default();
            self.announce(number);
            while may_wait_for_others && self.listener.is_called_here() && is_owed() {
                backoff.snooze();
                self.announce(number);
            }
        }
        let (epoch, mut backoff) = (self.seal(), Backoff::default());
        while may_wait && common.epochs.safe() < epoch && !backoff.is_exhausted() {
            backoff.snooze();
            common.epochs.scan(&common.limits());
        }
        self.drop_all(true);
        for number in (0..shards.len()).filter(|_| may_wait_for_others) {
            let drops = || shards.lock_number(number).drops();
            let ((_, last), mut backoff) = (drops(), Backoff::default());
            while drops().0.is_some_and(|first| first <= last) {
                backoff.snooze();
            }
        }
    }

    fn fill_tiers(&self, flush: bool) {
        let Some(tiers) = &self.common().tiers else { return };
        let mut votes = Vec::new();
        if flush {
            self.store.readers().for_each(|reader| votes.extend(reader.batch.take()));
        }
        for (tier, hash) in tiers.elect(&votes) {
            self.store.shards.lock(hash).promote(tier, hash.short());
        }
    }

    /// Returns whether expired entries are left after so many visits to each shard.
    fn expire(&self, now: Time, visits: usize) -> bool {
        let shards = &self.store.shards;
        let numbers = (0..shards.len()).filter(|_| now != Time::START);
        let is_left = |&number: &usize| (0..visits).all(|_| shards.lock_number(number).expire(now));
        numbers.filter(is_left).count() > 0
    }

    fn seal(&self) -> u64 {
        self.store.shards.each().for_each(|mut shard| shard.report_garbage());
        self.common().epochs.seal(&self.common().limits())
    }

    fn announce_all(&self) {
        (0..self.store.shards.len()).for_each(|number| self.announce(number));
    }

    /// Tells as many of a shard's notices as it has now, but not those of keys that others are on.
    fn announce(&self, number: usize) {
        if !self.listener.is_called_here() {
            return self.listener.wake();
        }
        if !context::may_dispose(self.address()) {
            return;
        }
        let lock = || self.store.shards.lock_number(number);
        let backlog = lock().notices().backlog();
        let next = || Announcement::next(&mut lock(), None);
        core::iter::from_fn(next).take(backlog).for_each(|notice| self.tell(&notice));
    }

    pub(crate) fn tell(&self, notice: &Announcement<'_, K, V>) {
        // If the caller is a loader, the listener is now part of what that load waits for.
        #[cfg(feature = "std")]
        let _dependency = crate::cycles::depend(notice.id);
        let node = notice.held.node();
        self.run_listener(notice, || self.listener.call(node.key(), node.value(), notice.cause));
    }

    /// Runs a part of the listener's work on `notice`. Returns false if it panicked.
    pub(crate) fn run_listener(&self, notice: &Announcement<'_, K, V>, f: impl FnOnce()) -> bool {
        context::disposing(self.address(), || context::loading(notice.id, || self.contain(f)))
    }

    fn drop_all(&self, spares_too: bool) {
        for number in 0..self.store.shards.len() {
            while self.drop_some(number, spares_too) {}
        }
    }

    /// Returns whether there may be more.
    fn drop_some(&self, number: usize, spares_too: bool) -> bool {
        if !context::may_dispose(self.address()) {
            return false;
        }
        let lock = || self.store.shards.lock_number(number);
        let Some((job, nodes)) = lock().begin_drop::<DROP_BATCH>(spares_too) else {
            return false;
        };
        let _end = OnDrop(|| lock().end_drop(job));
        let is_full = nodes[DROP_BATCH - 1].is_some();
        context::disposing(self.address(), || {
            nodes.into_iter().flatten().for_each(|node| _ = self.contain(|| drop(node)));
        });
        is_full
    }

    fn contain(&self, f: impl FnOnce()) -> bool {
        let is_fine = contain_panic(f);
        if !is_fine {
            self.panics.fetch_add(1, Relaxed);
        }
        is_fine
    }

    pub(crate) fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }
}

impl<K, V> Drop for Upkeep<K, V> {
    /// Sees off the entries that have already left. The shards then drop the rest.
    fn drop(&mut self) {
        for number in 0..self.store.shards.len() {
            let next = || Announcement::next(&mut self.store.shards.lock_number(number), None);
            core::iter::from_fn(next).for_each(|notice| self.tell(&notice));
        }
    }
}

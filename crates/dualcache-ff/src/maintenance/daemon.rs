//! The daemon's tick, and `sync`, which does the same work to its end.

use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;
use core::fmt;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use super::assist::assist;
use super::inner::Inner;
use super::{delivery, garbage};
use crate::entry::time::Time;
use crate::shard::Caller;
use crate::sync::context;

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

/// The maintenance of a headless cache, from
/// [`Builder::build_headless`](crate::Builder::build_headless).
///
/// It does not keep the cache alive. A cache whose daemon is never polled stays correct and
/// bounded, because writers do the work; but between writes it frees nothing, and it never
/// fills its tiers.
pub struct Daemon<K, V> {
    pub(super) inner: Weak<Inner<K, V>>,
    tick: u64,
}

impl<K, V> Daemon<K, V> {
    pub(crate) fn new(inner: &Arc<Inner<K, V>>) -> Self {
        Self { inner: Arc::downgrade(inner), tick: 0 }
    }

    /// One tick: fills the tiers, expires, evicts for `offer`, calls the listener and frees what
    /// no reader can see. It never waits for a reader.
    pub fn poll(&mut self) -> NextPoll {
        self.tick += 1;
        self.inner.upgrade().map_or(NextPoll::Stopped, |inner| tick(&inner, self.tick))
    }
}

impl<K, V> fmt::Debug for Daemon<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Daemon").field("tick", &self.tick).finish_non_exhaustive()
    }
}

fn tick<K, V>(inner: &Inner<K, V>, tick: u64) -> NextPoll {
    let settings = &inner.settings;
    let was_raised = inner.shared().signal.lower();
    let now = inner.store.expiry.now();
    inner.counts.polls.increment();
    fill_tiers(inner, !was_raised || tick.is_multiple_of(settings.flush_tick_threshold));
    let is_behind = expire(inner, now, EXPIRY_VISITS);
    trim(inner, u64::MAX);
    delivery::deliver_all(inner);
    if was_raised && !settings.is_headless {
        garbage::collect_from_quiet_shards(inner);
    } else {
        garbage::collect(inner);
    }

    let mut is_busy = was_raised;
    let mut deadline = Time::NEVER;
    for mut shard in inner.shards().each() {
        shard.watch();
        is_busy |= !shard.limbo().is_empty();
        is_busy |= inner.listener.is_called_here() && shard.events().backlog() > 0;
        if !is_busy {
            deadline = deadline.min(shard.first_deadline());
        }
    }
    match deadline {
        _ if is_behind => NextPoll::After(Duration::ZERO),
        _ if is_busy => NextPoll::After(settings.poll_interval),
        Time::NEVER => NextPoll::Idle { deadline: None },
        _ => NextPoll::Idle { deadline: Some(now.until(deadline).max(settings.poll_interval)) },
    }
}

pub(crate) fn sync<K, V>(inner: &Inner<K, V>) {
    let is_nested = !inner.may_dispose();
    // The second pass is for what listeners and destructors wrote during the first.
    for pass in 0..MOST_RESYNCS {
        if pass >= 2 && (is_nested || !inner.resync.swap(false, Relaxed)) {
            break;
        }
        fill_tiers(inner, true);
        expire(inner, inner.store.expiry.now(), usize::MAX);
        trim(inner, u64::MAX);
        see_off_departures(inner);
    }
    if is_nested {
        inner.resync.store(true, Relaxed);
    }
}

/// Waits for other threads only as far as the caller cannot be what they are waiting for.
fn see_off_departures<K, V>(inner: &Inner<K, V>) {
    if !inner.may_wait(Caller::Thread) {
        delivery::deliver_all(inner);
        garbage::collect(inner);
    } else if !context::is_outermost() {
        delivery::deliver_all(inner);
        garbage::collect_patiently(inner);
    } else {
        delivery::finish_all(inner);
        garbage::collect_patiently(inner);
        garbage::await_drops(inner);
    }
}

/// Evicts down to the capacity, but stops once `most` weight has gone.
pub(crate) fn trim<K, V>(inner: &Inner<K, V>, most: u64) {
    inner.store.trim(0, most, || assist(inner, Caller::Thread));
}

/// If `flush`, it also counts the votes in threads' part-filled batches.
fn fill_tiers<K, V>(inner: &Inner<K, V>, flush: bool) {
    let Some(tiers) = &inner.shared().index.tiers else { return };
    let mut votes = Vec::new();
    if flush {
        inner.store.readers().for_each(|reader| votes.extend(reader.local.voter.flush()));
    }
    for (tier, hash) in tiers.elect(&votes) {
        let shard = inner.shards().lock(hash);
        if let Some(slot) = shard.find(hash.short(), |_| true) {
            tiers.promote(tier, shard.table().node(slot));
        }
    }
}

/// Returns whether expired entries are left after so many visits to each shard.
fn expire<K, V>(inner: &Inner<K, V>, now: Time, visits: usize) -> bool {
    if now == Time::START {
        return false;
    }
    let mut is_behind = false;
    for number in 0..inner.shards().count() {
        let visit = |_| inner.shards().lock_number(number).expire(now, || false);
        is_behind |= (0..visits).all(visit);
    }
    is_behind
}

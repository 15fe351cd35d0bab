//! What one shard is made of, and how that lies in memory.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::bookmarks::Bookmarks;
use super::budget::Credit;
use super::claims::Claims;
use super::events::Events;
use crate::policy::{Policy, Queues};
use crate::reclaim::Limbo;
use crate::sync::Mutex;
use crate::table::Table;

/// A figure that is written under the shard's lock, and read without it.
#[derive(Default)]
pub(crate) struct Gauge(AtomicU64);

impl Gauge {
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(super) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub(super) fn add(&self, amount: u64) {
        self.set(self.get() + amount);
    }

    #[inline]
    pub(super) fn subtract(&self, amount: u64) {
        self.set(self.get() - amount);
    }
}

#[derive(Default)]
#[repr(C)]
pub(crate) struct Gauges {
    /// By cause.
    pub(crate) departures: [Gauge; 4],
    pub(crate) len: Gauge,
    pub(crate) weight: Gauge,
    /// How many of the entries are pinned.
    pub(crate) pinned: Gauge,
    /// New keys ever taken in.
    pub(crate) admitted: Gauge,
}

impl Gauges {
    #[inline]
    pub(crate) fn evictable(&self) -> u64 {
        self.len.get().saturating_sub(self.pinned.get())
    }
}

/// When a shard may evict its own entries for a write without looking at the other shards.
#[derive(Clone, Copy, Default)]
pub(crate) struct Quota {
    /// How many more times.
    pub(crate) turns: u32,
    /// For a write that needs no more weight than this...
    pub(crate) most_weight: u32,
    /// ...while it has more evictable entries than this.
    pub(crate) least_len: u32,
}

/// The new keys that `offer` has added to a shard since any other write or the daemon did anything.
#[derive(Clone, Copy, Default)]
pub(crate) struct OfferRun {
    pub(crate) len: u64,
    /// The shard's admissions plus the daemon's polls, when the run last grew.
    pub(crate) activity: u64,
}

/// In the order in which a write uses them, so that it touches few cache lines.
#[repr(C)]
pub(super) struct State<K, V> {
    /// Whether the next change must raise the daemon's signal.
    pub(super) is_watched: bool,
    /// Whether entries have left, and no new one has taken their room.
    pub(super) has_shrunk: bool,
    pub(super) quota: Quota,
    pub(super) credit: Credit,
    pub(super) table: Table<K, V>,
    pub(super) queues: Queues,
    /// After the table, whose nodes it has the memory of.
    pub(super) limbo: Limbo<K, V>,
    pub(super) claims: Claims<K, V>,
    pub(super) events: Events<K, V>,
    pub(super) bookmarks: Bookmarks,
    pub(super) offers: OfferRun,
    /// The shard's departures at the daemon's last look.
    pub(super) departures_seen: u64,
}

#[repr(C, align(128))]
pub(super) struct Shard<K, V> {
    pub(super) gauges: Gauges,
    pub(super) state: Mutex<State<K, V>>,
    pub(super) number: usize,
}

impl<K, V> Shard<K, V> {
    pub(super) fn new(number: usize, policy: Policy) -> Self {
        let state = State {
            is_watched: true,
            has_shrunk: false,
            quota: Quota::default(),
            credit: Credit::default(),
            table: Table::new(),
            queues: Queues::new(policy),
            limbo: Limbo::new(),
            claims: Claims::new(),
            events: Events::new(),
            bookmarks: Bookmarks::default(),
            offers: OfferRun::default(),
            departures_seen: 0,
        };
        Self { gauges: Gauges::default(), state: Mutex::new(state), number }
    }
}

//! One shard's eviction events that the listener has yet to finish with.
//!
//! Events with one hash form a *lane*, which one thread at a time delivers, oldest first. So one
//! key's events arrive in order, and a listener that is stuck on one key holds up no other.

use alloc::collections::VecDeque;
use alloc::sync::Arc;

use cache_metrics::Cause;
use hashbrown::HashTable;

use super::budget::Budget;
use crate::entry::hash::ShortHash;
use crate::entry::node::Hold;
use crate::sync::flight::Flight;

/// The listener has fallen behind once a shard has this many events...
const MOST_EVENTS: usize = 128;
/// ...or more than this many that weigh an eighth of its part of the capacity.
const MOST_HEAVY_EVENTS: usize = 8;

/// Those who wait for the backlog to shrink are woken after this many events at most.
const BACKLOG_STEP: usize = 32;

struct Pending<K, V> {
    /// `None` while it is being delivered.
    node: Option<Hold<K, V>>,
    cause: Cause,
    serial: u64,
}

/// Callers that wait for the listener to finish an event.
#[derive(Default)]
pub(crate) struct Waiters {
    flight: Option<Arc<Flight<()>>>,
    /// Whether one has given up since the listener last did.
    pub(crate) have_timed_out: bool,
}

impl Waiters {
    pub(crate) fn is_empty(&self) -> bool {
        self.flight.is_none()
    }

    pub(crate) fn join(&mut self) -> Arc<Flight<()>> {
        Arc::clone(self.flight.get_or_insert_with(|| Arc::new(Flight::new())))
    }
}

pub(crate) struct Lane<K, V> {
    hash: ShortHash,
    /// Never empty.
    events: VecDeque<Pending<K, V>>,
    pub(crate) waiters: Waiters,
}

impl<K, V> Lane<K, V> {
    pub(crate) fn len(&self) -> usize {
        self.events.len()
    }

    pub(crate) fn is_being_delivered(&self) -> bool {
        self.events[0].node.is_none()
    }
}

#[repr(C)]
pub(crate) struct Events<K, V> {
    len: usize,
    weight: u64,
    lanes: HashTable<Lane<K, V>>,
    /// Every lane that nobody is delivering, and perhaps others.
    ready: VecDeque<ShortHash>,
    next_serial: u64,
    /// Those who wait for the backlog to shrink.
    backlog_waiters: Waiters,
    /// The events that must still finish before they are woken.
    backlog_countdown: usize,
}

impl<K, V> Events<K, V> {
    pub(super) fn new() -> Self {
        Self {
            len: 0,
            weight: 0,
            lanes: HashTable::new(),
            ready: VecDeque::new(),
            next_serial: 0,
            backlog_waiters: Waiters::default(),
            backlog_countdown: 0,
        }
    }

    /// At least the number of events.
    pub(crate) fn backlog(&self) -> usize {
        self.len.max(self.ready.len())
    }

    pub(super) fn is_backed_up(&self, budget: &Budget) -> bool {
        let is_heavy =
            budget.is_weighted() && self.weight > (budget.share() / 8).max(MOST_EVENTS as u64);
        self.backlog() >= MOST_EVENTS || (is_heavy && self.len > MOST_HEAVY_EVENTS)
    }

    /// What an async load waits on, if the events outweigh the shard's `share` of the capacity twice
    /// over. So entries that all expire at once hold no load up.
    pub(crate) fn join_backlog(&mut self, share: u64) -> Option<Arc<Flight<()>>> {
        let most_weight = share.saturating_mul(2).max(MOST_EVENTS as u64);
        if self.weight <= most_weight || self.len <= MOST_HEAVY_EVENTS {
            return None;
        }
        if self.backlog_waiters.is_empty() {
            self.backlog_countdown = BACKLOG_STEP.min(self.len / 2);
        }
        Some(self.backlog_waiters.join())
    }

    /// Every event so far has a serial below this.
    pub(crate) fn next_serial(&self) -> u64 {
        self.next_serial
    }

    pub(crate) fn has_any_before(&self, serial: u64) -> bool {
        self.lanes.iter().any(|lane| lane.events[0].serial < serial)
    }

    #[inline]
    pub(crate) fn lane(&mut self, hash: ShortHash) -> Option<&mut Lane<K, V>> {
        if self.len == 0 {
            return None;
        }
        self.lanes.find_mut(hash.wide(), |lane| lane.hash == hash)
    }

    pub(super) fn push(&mut self, hash: ShortHash, node: Hold<K, V>, weight: u64, cause: Cause) {
        let entry =
            self.lanes.entry(hash.wide(), |lane| lane.hash == hash, |lane| lane.hash.wide());
        let lane = entry.or_insert_with(|| {
            self.ready.push_back(hash);
            Lane { hash, events: VecDeque::with_capacity(1), waiters: Waiters::default() }
        });
        let event = Pending { node: Some(node), cause, serial: self.next_serial };
        lane.into_mut().events.push_back(event);
        self.len += 1;
        self.weight += weight;
        self.next_serial += 1;
    }

    /// Begins to deliver the first event of the given lane, or of any, unless another thread has.
    pub(super) fn begin(&mut self, hash: Option<ShortHash>) -> Option<(Hold<K, V>, Cause)> {
        if let Some(hash) = hash {
            let event = &mut self.lane(hash)?.events[0];
            return Some((event.node.take()?, event.cause));
        }
        loop {
            let hash = self.ready.pop_front()?;
            if let Some(event) = self.begin(Some(hash)) {
                return Some(event);
            }
        }
    }

    /// Ends what `begin` began. The caller lands the flights outside the lock.
    pub(super) fn finish(&mut self, hash: ShortHash, weight: u64) -> [Option<Arc<Flight<()>>>; 2] {
        let entry = self.lanes.find_entry(hash.wide(), |lane| lane.hash == hash);
        let mut entry = entry.ok().expect("a lane lasts while it has an event");
        let lane = entry.get_mut();
        debug_assert!(lane.is_being_delivered());
        lane.events.pop_front();
        self.len -= 1;
        self.weight -= weight;
        let for_lane = core::mem::take(&mut lane.waiters).flight;
        if lane.events.is_empty() {
            entry.remove();
        } else {
            self.ready.push_back(hash);
        }

        self.backlog_countdown = self.backlog_countdown.saturating_sub(1);
        let for_backlog = self.backlog_waiters.flight.take_if(|_| self.backlog_countdown == 0);
        if self.len == 0 {
            debug_assert_eq!(self.weight, 0);
            self.ready.clear();
            self.ready.shrink_to(256);
            self.lanes.shrink_to(256, |lane| lane.hash.wide());
        }
        [for_lane, for_backlog]
    }
}

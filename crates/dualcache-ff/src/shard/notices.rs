//! One shard's departures that the listener has yet to hear of.
//!
//! Notices with one hash form a lane, and a lane is told by one thread at a time, oldest first. So
//! one key's notices arrive in order, and a listener that is stuck on one key holds up no other.

use alloc::collections::VecDeque;
use alloc::sync::Arc;

use cache_metrics::Cause;
use hashbrown::HashTable;

use crate::flight::{Flight, Landing};
use crate::hash::ShortHash;
use crate::node::Hold;

struct Notice<K, V> {
    /// `None` while it is being told.
    node: Option<Hold<K, V>>,
    cause: Cause,
    serial: u64,
}

struct Lane<K, V> {
    hash: ShortHash,
    /// Never empty.
    notices: VecDeque<Notice<K, V>>,
    expiries: usize,
    waiters: Option<Landing<()>>,
}

pub(crate) struct Notices<K, V> {
    lanes: HashTable<Lane<K, V>>,
    /// Every lane that nobody is telling, and perhaps others.
    ready: VecDeque<ShortHash>,
    len: usize,
    next_serial: u64,
}

impl<K, V> Notices<K, V> {
    pub(super) fn new() -> Self {
        Self { lanes: HashTable::new(), ready: VecDeque::new(), len: 0, next_serial: 0 }
    }

    /// At least the number of notices.
    pub(crate) fn backlog(&self) -> usize {
        self.len.max(self.ready.len())
    }

    /// Every notice so far has a serial below this.
    pub(crate) fn next_serial(&self) -> u64 {
        self.next_serial
    }

    pub(crate) fn has_any_before(&self, serial: u64) -> bool {
        self.lanes.iter().any(|lane| lane.notices[0].serial < serial)
    }

    pub(crate) fn lane_len(&mut self, hash: ShortHash) -> usize {
        self.lane(hash).map_or(0, |lane| lane.notices.len())
    }

    /// Whether a value with this hash has expired, and the listener has not finished hearing so.
    pub(crate) fn owes_expiry(&mut self, hash: ShortHash) -> bool {
        self.len > 0 && self.lane(hash).is_some_and(|lane| lane.expiries > 0)
    }

    /// What lands when the lane's first notice has been told.
    pub(crate) fn progress(&mut self, hash: ShortHash) -> Option<Arc<Flight<()>>> {
        let waiters = &mut self.lane(hash)?.waiters;
        Some(Arc::clone(&waiters.get_or_insert_with(|| Landing(Arc::new(Flight::new()))).0))
    }

    pub(super) fn push(&mut self, hash: ShortHash, node: Hold<K, V>, cause: Cause) {
        let entry =
            self.lanes.entry(hash.wide(), |lane| lane.hash == hash, |lane| lane.hash.wide());
        let lane = entry.or_insert_with(|| {
            self.ready.push_back(hash);
            Lane { hash, notices: VecDeque::with_capacity(1), expiries: 0, waiters: None }
        });
        let lane = lane.into_mut();
        lane.notices.push_back(Notice { node: Some(node), cause, serial: self.next_serial });
        lane.expiries += usize::from(cause == Cause::Expired);
        self.len += 1;
        self.next_serial += 1;
    }

    /// Begins to tell the first notice of the given lane, or of any, unless another thread has.
    pub(super) fn begin(&mut self, lane: Option<ShortHash>) -> Option<(Hold<K, V>, Cause)> {
        let first_of = |this: &mut Self, hash| {
            let notice = &mut this.lane(hash)?.notices[0];
            Some((notice.node.take()?, notice.cause))
        };
        if let Some(hash) = lane {
            return first_of(self, hash);
        }
        loop {
            let hash = self.ready.pop_front()?;
            if let Some(notice) = first_of(self, hash) {
                return Some(notice);
            }
        }
    }

    /// Ends what `begin` began. The caller drops the result outside the lock.
    pub(super) fn finish(&mut self, hash: ShortHash) -> Option<Landing<()>> {
        let mut entry = self.lanes.find_entry(hash.wide(), |lane| lane.hash == hash).ok()?;
        let lane = entry.get_mut();
        let told = lane.notices.pop_front()?;
        lane.expiries -= usize::from(told.cause == Cause::Expired);
        self.len -= 1;
        let waiters = lane.waiters.take();
        if lane.notices.is_empty() {
            entry.remove();
        } else {
            self.ready.push_back(hash);
        }
        if self.len == 0 {
            self.ready.clear();
            self.ready.shrink_to(256);
            self.lanes.shrink_to(256, |lane| lane.hash.wide());
        }
        waiters
    }

    fn lane(&mut self, hash: ShortHash) -> Option<&mut Lane<K, V>> {
        self.lanes.find_mut(hash.wide(), |lane| lane.hash == hash)
    }
}

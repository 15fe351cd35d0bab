//! The three caches that all threads share, and the parts that they are made of.

mod alarm;
mod budget;
mod clock;
mod deferred;
mod doorkeeper;
mod entry;
mod ghosts;
mod patterns;
mod recency;
mod results;
mod shard;
mod sizing;
mod stored;

pub(crate) use alarm::Alarm;
pub(crate) use budget::Budget;
pub(crate) use clock::{Clock, Stamp, nanos};
pub(crate) use entry::Entry;
pub(crate) use patterns::{Found, Patterns, Victim};
pub(crate) use results::Results;
pub(crate) use shard::Outcome;
pub(crate) use sizing::{growth_bytes, shrink};

/// Why something leaves a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    Ttl,
    Lru,
    Cleared,
}

/// A number of entries that left, and their bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Freed {
    pub(crate) entries: u64,
    pub(crate) bytes: u64,
}

impl Freed {
    fn add(&mut self, entries: usize, bytes: usize) {
        self.entries += entries as u64;
        self.bytes += bytes as u64;
    }
}

/// What has left, by reason.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Departures {
    pub(crate) ttl: Freed,
    pub(crate) lru: Freed,
    pub(crate) cleared: Freed,
}

impl Departures {
    fn add(&mut self, reason: Reason, entries: usize, bytes: usize) {
        match reason {
            Reason::Ttl => self.ttl.add(entries, bytes),
            Reason::Lru => self.lru.add(entries, bytes),
            Reason::Cleared => self.cleared.add(entries, bytes),
        }
    }
}

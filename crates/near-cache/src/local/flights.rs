//! Work in progress on a key, which other callers wait for instead of repeating.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;
use foldhash::HashMap;
use foldhash::fast::RandomState;
use smallvec::SmallVec;
use tokio::sync::SetOnce;

const SHARDS: usize = 16;

/// A short key is held in place, which spares a hit one pointer to follow.
pub(crate) type Key = SmallVec<[u8; 24]>;
type Shard<T> = HashMap<Key, Arc<Flight<T>>>;

/// The current flight of each key. A flight that is detached goes on for those who have joined it,
/// but nobody else can, and its leader learns that it was overtaken.
pub(crate) struct Flights<T> {
    shards: Box<[CachePadded<Mutex<Shard<T>>>]>,
    hasher: RandomState,
}

pub(crate) struct Flight<T> {
    outcome: SetOnce<Option<T>>,
    /// Written, and then read, under the shard's lock.
    committed: AtomicBool,
}

pub(crate) enum Role<'a, T> {
    Lead(Lead<'a, T>),
    Follow(Arc<Flight<T>>),
}

/// The duty to do the work. Dropping it, as a panic or a cancelled future does, frees the followers.
pub(crate) struct Lead<'a, T> {
    flights: &'a Flights<T>,
    key: Key,
    flight: Arc<Flight<T>>,
    landed: bool,
}

impl<T> Flights<T> {
    pub(crate) fn new() -> Self {
        let shards = (0..SHARDS).map(|_| CachePadded::default()).collect();
        Self { shards, hasher: RandomState::default() }
    }

    pub(crate) fn join(&self, key: &[u8]) -> Role<'_, T> {
        let mut shard = self.shard(key);
        if let Some(flight) = shard.get(key) {
            return Role::Follow(Arc::clone(flight));
        }
        let key = Key::from_slice(key);
        let flight = Arc::new(Flight { outcome: SetOnce::new(), committed: false.into() });
        shard.insert(Key::from_slice(&key), Arc::clone(&flight));
        Role::Lead(Lead { flights: self, key, flight, landed: false })
    }

    /// Detaches the key's flight, unless it is [committed](Lead::commit). Such a flight is returned,
    /// and stays until it lands, so that every caller learns of it and not just the first.
    pub(crate) fn detach(&self, key: &[u8]) -> Option<Arc<Flight<T>>> {
        let mut shard = self.shard(key);
        let flight = shard.get(key)?;
        if flight.committed.load(Relaxed) {
            return Some(Arc::clone(flight));
        }
        shard.remove(key);
        None
    }

    fn shard(&self, key: &[u8]) -> MutexGuard<'_, Shard<T>> {
        let shard = &self.shards[self.hasher.hash_one(key) as usize % SHARDS];
        shard.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Flight<T> {
    /// What the leader published, or `None` if it gave up.
    pub(crate) async fn outcome(&self) -> Option<&T> {
        self.outcome.wait().await.as_ref()
    }
}

impl<T> Lead<'_, T> {
    pub(crate) fn key(&self) -> &[u8] {
        &self.key
    }

    pub(crate) fn is_attached(&self) -> bool {
        self.is_in(&self.flights.shard(&self.key))
    }

    /// Passes the point of no return, unless the flight has been detached.
    pub(crate) fn commit(&self) -> bool {
        let shard = self.flights.shard(&self.key);
        let current = self.is_in(&shard);
        self.flight.committed.store(current, Relaxed);
        current
    }

    /// Closes the flight to new followers. Returns false if it had been detached.
    pub(crate) fn land(&mut self) -> bool {
        let mut shard = self.flights.shard(&self.key);
        self.landed = true;
        let current = self.is_in(&shard);
        if current {
            shard.remove(&self.key);
        }
        current
    }

    /// Lands, and hands the followers what `outcome` makes, if there are any.
    pub(crate) fn publish(mut self, outcome: impl FnOnce() -> T) {
        self.leave();
        if Arc::strong_count(&self.flight) > 1 {
            _ = self.flight.outcome.set(Some(outcome()));
        }
    }

    fn leave(&mut self) {
        if !self.landed {
            self.land();
        }
    }

    fn is_in(&self, shard: &Shard<T>) -> bool {
        shard.get(&self.key).is_some_and(|flight| Arc::ptr_eq(flight, &self.flight))
    }
}

impl<T> Drop for Lead<'_, T> {
    fn drop(&mut self) {
        self.leave();
        if Arc::strong_count(&self.flight) > 1 {
            _ = self.flight.outcome.set(None);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn pair(flights: &Flights<u8>) -> (Lead<'_, u8>, Arc<Flight<u8>>) {
        match (flights.join(b"k"), flights.join(b"k")) {
            (Role::Lead(lead), Role::Follow(flight)) => (lead, flight),
            _ => panic!("the first caller leads and the second follows"),
        }
    }

    #[test]
    fn a_detached_flight_learns_of_it_and_leaves_its_successor_alone() {
        let flights = Flights::new();
        let (mut old, old_flight) = pair(&flights);
        assert!(flights.detach(b"k").is_none());
        let (mut new, _) = pair(&flights);
        assert!(!old.commit() && !old.is_attached() && !old.land());
        old.publish(|| 1);
        assert_eq!(old_flight.outcome().now_or_never(), Some(Some(&1)));
        assert!(new.commit() && new.land());
    }

    #[test]
    fn a_leader_that_gives_up_frees_its_followers_and_its_key() {
        let flights = Flights::new();
        let (lead, flight) = pair(&flights);
        assert_eq!(flight.outcome().now_or_never(), None);
        drop(lead);
        assert_eq!(flight.outcome().now_or_never(), Some(None));
        pair(&flights);
    }
}

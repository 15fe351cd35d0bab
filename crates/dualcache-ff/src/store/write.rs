//! The write path: lock the shard, reserve the weight, publish, and then help if need be.

use core::borrow::Borrow;
use core::time::Duration;

use cache_metrics::Cause;

use super::Store;
use crate::context;
use crate::expiry::{Lifetime, Time};
use crate::hash::KeyHash;
use crate::index::{Backlog, Found, Shard};
use crate::node::{Draft, Node};
use crate::reclaim::Caller;
use crate::sync::Backoff;

/// What `compute` should do with its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compute<V> {
    /// Leave it as it is.
    Keep,
    /// Give it this value, as `insert` would.
    Insert(V),
    /// Remove it.
    Remove,
}

/// What the user's weigher and clock say of a write. They run before any lock is taken.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    hash: KeyHash,
    weight: u32,
    lifetime: Lifetime,
    now: Time,
}

/// A write that holds its shard and its weight, and can no longer fail.
pub(crate) struct Reservation<'a, K, V> {
    pub(crate) shard: Shard<'a, K, V>,
    found: Option<Found<K, V>>,
    /// `Err` if the new entry cannot be kept, so that the write only removes the old one.
    room: Result<Backlog, Cause>,
}

impl<K: Eq, V> Store<K, V> {
    #[inline]
    pub(crate) fn insert(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        key: K,
        value: V,
        ttl: Option<Duration>,
    ) {
        let terms = self.terms(hash, &key, &value, ttl);
        self.write(caller, terms, key, value);
    }

    #[inline]
    fn write(&self, caller: Caller<'_>, terms: Terms, key: K, value: V) {
        let reservation = self.reserve(caller, terms, &key, |shard, _| {
            shard.loads().supersede(terms.hash, &key);
            true
        });
        if let Some(reservation) = reservation {
            self.settle(caller, self.commit(reservation, terms, key, value));
        }
    }

    pub(crate) fn offer(&self, caller: Caller<'_>, hash: KeyHash, key: K, value: V) -> bool {
        let terms = self.terms(hash, &key, &value, None);
        self.readers.with(caller, |reader| {
            let mut shard = self.index.lock(hash);
            if shard.find(hash, |node| *node.key() == key).is_some() {
                drop(shard);
                self.write(caller, terms, key, value);
                return true;
            }
            // Even if declined, the offer shows that what is being loaded may be out of date.
            shard.loads().supersede(hash, &key);

            let capacity = self.budget.capacity();
            let is_cold = self.budget.weight() + u64::from(terms.weight) <= capacity;
            let wanted = self.rejection(terms, &shard, true).is_none()
                && !self.maintenance.is_stalled()
                && (is_cold || reader.doorkeeper.lock().has_seen(hash, self.budget.len()));
            let room = (wanted && shard.backlog(capacity) < Backlog::Full)
                .then(|| self.budget.reserve(0, terms.weight, true))
                .flatten();
            let Some(room) = room else {
                drop(shard);
                reader.declined_offers.increment();
                if wanted {
                    self.index.signal.hurry();
                }
                return false;
            };
            let reservation = Reservation { shard, found: None, room: Ok(room) };
            if self.commit(reservation, terms, key, value) > Backlog::Light {
                self.index.signal.hurry();
            }
            true
        })
    }

    /// Removes the key, and shows `f` its value unless that had expired.
    pub(crate) fn remove<Q: Eq + ?Sized, R>(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        key: &Q,
        f: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
    {
        let now = self.expiry.now();
        let (result, backlog) = self.readers.with(caller, |reader| {
            let pin = self.readers.pin(reader);
            let mut shard = self.index.lock(hash);
            shard.loads().supersede(hash, key);
            // Found through the pin, so that it outlasts the lock.
            let Some(node) = self.find_key(&pin, hash, key) else {
                return (None, Backlog::Light);
            };
            self.remove_node(&mut shard, hash, node.as_ptr(), now);
            let backlog = shard.backlog(self.budget.capacity());
            drop(shard);
            (self.expiry.is_live(node, false).then(|| f(node.value())), backlog)
        });
        self.catch_up(caller, backlog);
        result
    }

    /// Returns the value that the key is left with. Starts again if another write gets in first.
    pub(crate) fn compute(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        mut key: K,
        mut f: impl FnMut(Option<&V>) -> Compute<V>,
    ) -> Option<V>
    where
        V: Clone,
    {
        loop {
            let attempt = self.readers.with(caller, |reader| {
                // The pin keeps the node's address from being used again, so it names one write.
                let pin = self.readers.pin(reader);
                let seen = self.find_key(&pin, hash, &key);
                let live = seen.filter(|&node| self.expiry.is_live(node, true));
                let seen = seen.map(|node| node.as_ptr());
                match context::nested(|| f(live.map(|node| node.value()))) {
                    Compute::Keep => Ok((live.map(|node| node.value().clone()), Backlog::Light)),
                    Compute::Insert(value) => self.insert_if(caller, hash, key, value, seen),
                    Compute::Remove => self.remove_if(hash, key, seen),
                }
            });
            match attempt {
                Ok((value, backlog)) => {
                    self.settle(caller, backlog);
                    return value;
                }
                Err(unused) => key = unused,
            }
        }
    }

    fn insert_if(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        key: K,
        value: V,
        seen: Option<*mut Node<K, V>>,
    ) -> Result<(Option<V>, Backlog), K>
    where
        V: Clone,
    {
        let (terms, copy) = (self.terms(hash, &key, &value, None), value.clone());
        let reservation = self.reserve(caller, terms, &key, |shard, current| {
            shard.loads().supersede(hash, &key);
            current == seen
        });
        let Some(reservation) = reservation else { return Err(key) };
        Ok((Some(copy), self.commit(reservation, terms, key, value)))
    }

    fn remove_if(
        &self,
        hash: KeyHash,
        key: K,
        seen: Option<*mut Node<K, V>>,
    ) -> Result<(Option<V>, Backlog), K> {
        let now = self.expiry.now();
        let mut shard = self.index.lock(hash);
        shard.loads().supersede(hash, &key);
        let unchanged = match seen {
            Some(node) => self.remove_node(&mut shard, hash, node, now),
            None => shard.find(hash, |node| *node.key() == key).is_none(),
        };
        let backlog = shard.backlog(self.budget.capacity());
        drop(shard);
        if unchanged { Ok((None, backlog)) } else { Err(key) }
    }

    #[inline]
    pub(crate) fn terms(&self, hash: KeyHash, key: &K, value: &V, ttl: Option<Duration>) -> Terms {
        let weight = self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1));
        let (now, lifetime) = self.expiry.begin(ttl);
        Terms { hash, weight, lifetime, now }
    }

    /// Locks the key's shard with room for the write, evicting first if there is none.
    ///
    /// `proceed` sees the key's current node each time that the lock is taken, and may call it off.
    #[inline(always)]
    pub(crate) fn reserve(
        &self,
        caller: Caller<'_>,
        terms: Terms,
        key: &K,
        mut proceed: impl FnMut(&mut Shard<'_, K, V>, Option<*mut Node<K, V>>) -> bool,
    ) -> Option<Reservation<'_, K, V>> {
        let mut backoff = None;
        loop {
            let mut shard = self.index.lock(terms.hash);
            let found = shard.find(terms.hash, |node| node.key() == key);
            let current = found.as_ref().map(|found| shard.node(found));
            let (current, old_weight) =
                (current.map(|n| n.as_ptr()), current.map_or(0, |n| n.weight()));
            if !proceed(&mut shard, current) {
                return None;
            }
            let room = match self.rejection(terms, &shard, found.is_none()) {
                Some(cause) => Some(Err(cause)),
                None => self.budget.reserve(old_weight, terms.weight, false).map(Ok),
            };
            if let Some(room) = room {
                return Some(Reservation { shard, found, room });
            }
            drop(shard);
            // Not the first time: only other writers taking the room can make it fail twice.
            backoff.as_mut().map(Backoff::snooze);
            backoff.get_or_insert_default();
            self.make_room(caller, u64::from(terms.weight - old_weight));
        }
    }

    #[inline(always)]
    pub(crate) fn commit(
        &self,
        reservation: Reservation<'_, K, V>,
        terms: Terms,
        key: K,
        value: V,
    ) -> Backlog {
        let Reservation { mut shard, found, room } = reservation;
        let Terms { hash, weight, lifetime, .. } = terms;
        let draft = Draft { hash, weight, lifetime, key, value };
        let capacity = self.budget.capacity();
        let old = found.map(|found| {
            let cause = cause_at(terms.now, shard.node(&found).deadline(), Cause::Replaced);
            (found, cause)
        });
        match (room, old) {
            (Ok(_), Some((found, cause))) => shard.replace(found, draft, cause),
            (Ok(_), None) => shard.admit(draft, capacity),
            (Err(rejection), old) => {
                if let Some((found, cause)) = old {
                    self.budget.release(1, shard.remove(found, cause).into());
                }
                shard.reject(draft, rejection);
            }
        }
        shard.backlog(capacity).max(room.unwrap_or(Backlog::Light))
    }

    #[inline]
    fn rejection(&self, terms: Terms, shard: &Shard<'_, K, V>, is_new: bool) -> Option<Cause> {
        if terms.lifetime.deadline <= terms.now {
            return Some(Cause::Expired);
        }
        let too_heavy = u64::from(terms.weight) > self.budget.capacity();
        (too_heavy || (is_new && !shard.has_spare_id())).then_some(Cause::Size)
    }
}

impl<K, V> Store<K, V> {
    /// Removes `node` at the user's request, if it is still in the shard.
    pub(super) fn remove_node(
        &self,
        shard: &mut Shard<'_, K, V>,
        hash: KeyHash,
        node: *mut Node<K, V>,
        now: Time,
    ) -> bool {
        let found = shard.find(hash, |other| other.as_ptr() == node);
        found.map(|found| self.remove_found(shard, found, now)).is_some()
    }

    pub(super) fn remove_found(&self, shard: &mut Shard<'_, K, V>, found: Found<K, V>, now: Time) {
        let cause = cause_at(now, shard.node(&found).deadline(), Cause::Explicit);
        self.budget.release(1, shard.remove(found, cause).into());
    }
}

/// An entry that had already expired left for that reason, whatever removes it.
#[inline]
pub(crate) fn cause_at(now: Time, deadline: Time, otherwise: Cause) -> Cause {
    if deadline <= now { Cause::Expired } else { otherwise }
}

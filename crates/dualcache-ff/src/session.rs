//! One caller's reads and plain writes, each with the upkeep that it owes.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use cache_metrics::Cause;

use crate::context::{self, LoadId};
use crate::expiry::Ttl;
use crate::hash::KeyHash;
use crate::node::{NodeRef, Traits};
use crate::reclaim::Caller;
use crate::shard::{Chores, Held, PinId, Shard};
use crate::store::{Access, Store, Terms};
use crate::sync::OnDrop;
use crate::table::Slot;
use crate::time::{Lifetime, Time};
use crate::upkeep::Upkeep;

pub(crate) struct Session<'a, K, V> {
    pub(crate) upkeep: &'a Upkeep<K, V>,
    pub(crate) caller: Caller<'a>,
}

impl<K, V> Clone for Session<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Session<'_, K, V> {}

impl<'a, K, V> Session<'a, K, V> {
    #[inline(always)]
    pub(crate) fn store(self) -> &'a Store<K, V> {
        &self.upkeep.store
    }

    #[inline(always)]
    pub(crate) fn lock(self, hash: KeyHash) -> Shard<'a, K, V> {
        self.store().shards.lock(hash)
    }

    #[inline(always)]
    pub(crate) fn settle(self, hash: KeyHash, chores: Chores) {
        self.upkeep.settle(self.caller, hash, chores);
    }

    #[inline(always)]
    pub(crate) fn read<R>(
        self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
        access: Access,
        f: impl FnOnce(NodeRef<'_, K, V>) -> R,
    ) -> Option<R> {
        self.store().read(self.caller, hash, is_key, access, f)
    }

    /// Removes the key, and shows `f` its value unless that had expired.
    pub(crate) fn remove<R>(
        self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
        f: impl FnOnce(&V) -> R,
    ) -> Option<R> {
        let (store, now) = (self.store(), self.store().expiry.now());
        let (result, chores) = store.readers().with(self.caller, |reader| {
            let pin = store.readers().pin(reader);
            let mut shard = self.lock(hash);
            shard.claims_mut().supersede(hash.short(), &is_key);
            // Found through the pin, so that it outlasts the lock.
            let found = store.shards.common.find(&pin, hash, |node| is_key(node.key()));
            let Some((slot, node)) = found else {
                return (None, Chores::default());
            };
            shard.remove(slot, now, Cause::Explicit);
            shard.tidy();
            let chores = shard.unlock();
            (store.expiry.is_live(node, false).then(|| f(node.value())), chores)
        });
        self.upkeep.catch_up(chores);
        result
    }

    /// The key's live entry, lent for as long as the caller likes.
    pub(crate) fn hold(self, hash: KeyHash, is_key: impl Fn(&K) -> bool) -> Option<Held<'a, K, V>> {
        let mut shard = self.lock(hash);
        let held = shard.find(hash.short(), is_key).map(|slot| Held::entry(&mut shard, slot));
        drop(shard);
        held.filter(|held| self.store().expiry.is_live(held.node(), false))
    }

    pub(crate) fn pin(self, hash: KeyHash, is_key: impl Fn(&K) -> bool) -> Option<PinId> {
        let now = self.store().expiry.now();
        let mut shard = self.lock(hash);
        let slot = shard.find(hash.short(), is_key)?;
        (shard.table().node(slot).deadline() > now).then(|| shard.pin(slot))
    }

    pub(crate) fn time_left(self, hash: KeyHash, is_key: impl Fn(&K) -> bool) -> Option<Duration> {
        Some(match self.read(hash, is_key, Access::Peek, |node| node.deadline())? {
            Time::NEVER => Duration::MAX,
            deadline => self.store().expiry.now().until(deadline),
        })
    }

    /// Readers may be in the node, and it may have no room for a deadline, so a copy takes its place.
    pub(crate) fn set_time_left(
        self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
        ttl: Duration,
    ) -> bool
    where
        K: Clone,
        V: Clone,
    {
        while let Some(held) = self.hold(hash, &is_key) {
            let node = held.node();
            let (key, value) = (node.key().clone(), node.value().clone());
            let (now, lifetime) = self.store().expiry.begin_timed(Ttl::Own(ttl));
            let lifetime = Lifetime { refresh: node.refresh(), ..lifetime };
            let traits = Traits::new(hash.short(), node.weight() as u32, lifetime);
            if node.deadline() <= now {
                return false;
            }
            let mut shard = self.lock(hash);
            let Some(slot) = held.slot(&shard) else { continue };
            if lifetime.deadline <= now {
                shard.claims_mut().supersede(hash.short(), &is_key);
                shard.remove(slot, now, Cause::Expired);
                shard.tidy();
            } else {
                shard.replace(slot, &traits, key, value, None);
            }
            shard.supersede_computes_of(node);
            let chores = shard.unlock();
            drop(held);
            self.settle(hash, chores);
            return true;
        }
        false
    }

    /// Runs user code that `load` cannot end without.
    #[inline(always)]
    pub(crate) fn as_loader<R>(self, load: LoadId, f: impl FnOnce() -> R) -> R {
        let _restore = match self.caller {
            Caller::Worker(reader) => {
                let outer = reader.loading.load(Relaxed);
                reader.loading.store(true, Relaxed);
                Some(OnDrop(move || reader.loading.store(outer, Relaxed)))
            }
            Caller::Thread => None,
        };
        context::loading(load, f)
    }

    /// Like [`as_loader`](Self::as_loader), for code that may have no claim of its own.
    pub(crate) fn as_loader_of<R>(self, load: Option<LoadId>, f: impl FnOnce() -> R) -> R {
        match load {
            Some(load) => self.as_loader(load, f),
            None => f(),
        }
    }

    /// Notes that the caller needs `load`. `None` if waiting for it could be waiting for itself.
    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn depend(self, load: LoadId) -> Option<crate::cycles::Dependency> {
        crate::cycles::depend(load)
    }

    /// With no way to trace who waits for whom, a worker that is inside a loader waits for nobody.
    #[cfg(not(feature = "std"))]
    pub(crate) fn depend(self, _load: LoadId) -> Option<impl Sized> {
        matches!(self.caller, Caller::Worker(reader) if !reader.loading.load(Relaxed)).then_some(())
    }
}

impl<K: Eq, V> Session<'_, K, V> {
    #[inline(never)]
    pub(crate) fn insert(self, hash: KeyHash, key: K, value: V) {
        match self.store().plain_terms(hash) {
            Some(terms) => self.write_quickly(terms, key, value),
            None => self.insert_with(hash, key, value, Ttl::Usual),
        }
    }

    #[inline(never)]
    pub(crate) fn insert_with(self, hash: KeyHash, key: K, value: V, ttl: Ttl) {
        let terms = self.store().terms(hash, &key, &value, ttl);
        if self.upkeep.common().budget.is_weighted() {
            return self.write(terms, key, value);
        }
        self.write_quickly(terms, key, value);
    }

    #[inline(always)]
    fn write_quickly(self, terms: Terms, key: K, value: V) {
        let mut shard = self.lock(terms.hash);
        shard.prefetch();
        let found = Self::locate(&mut shard, terms.hash, &key);
        if !self.store().has_room(&terms, &mut shard, found) {
            core::hint::cold_path();
            drop(shard);
            return self.write(terms, key, value);
        }
        shard.put(found, &terms.traits, key, value, terms.now);
        self.settle(terms.hash, shard.unlock());
    }

    #[inline(never)]
    fn write(self, terms: Terms, key: K, value: V) {
        let locate = &mut |shard: &mut Shard<'_, K, V>| Some(Self::locate(shard, terms.hash, &key));
        let reservation = self.store().reserve(&terms, locate);
        let chores = reservation.map_or_else(|chores| chores, |it| it.commit(&terms, key, value));
        self.settle(terms.hash, chores);
    }

    /// Notes a write to the key, and finds its slot.
    #[inline(always)]
    fn locate(shard: &mut Shard<'_, K, V>, hash: KeyHash, key: &K) -> Option<Slot> {
        shard.claims_mut().supersede(hash.short(), |other| other == key);
        shard.find(hash.short(), |other| other == key)
    }

    /// A new key may overdraw the budget, and the daemon evicts for it.
    pub(crate) fn offer(self, hash: KeyHash, key: K, value: V) -> bool {
        let (store, common) = (self.store(), self.upkeep.common());
        let (terms, is_key) =
            (store.terms(hash, &key, &value, Ttl::Usual), |other: &K| *other == key);
        let (weight, mut appraised) = (u64::from(terms.traits.weight), terms);
        if weight > 1 && self.read(hash, is_key, Access::Peek, |_| ()).is_none() {
            self.upkeep.catch_up(store.appraise(&mut appraised));
        }
        let mut shard = self.lock(hash);
        if shard.find(hash.short(), is_key).is_some() {
            drop(shard);
            self.write(terms, key, value);
            return true;
        }
        // Even if declined, the offer shows that what is being loaded may be out of date.
        shard.claims_mut().supersede(hash.short(), is_key);
        let is_wanted = store.rejection(&appraised, &shard, None).is_none()
            && !common.epochs.is_stalled()
            && (common.budget.excess(weight) == 0 || self.has_offered(hash));
        let is_taken = is_wanted && shard.takes_offers() && common.budget.overdraw(weight);
        let should_hurry = if is_taken {
            let is_backed_up = shard.admit_offer(&terms.traits, key, value);
            shard.leave();
            is_backed_up || common.budget.excess(0) > common.budget.capacity() / 200
        } else {
            drop(shard);
            store.readers().with(self.caller, |reader| reader.declined_offers.increment());
            is_wanted
        };
        if should_hurry {
            common.signal.hurry();
        }
        is_taken
    }

    fn has_offered(self, hash: KeyHash) -> bool {
        let entries = self.upkeep.common().budget.len() as usize;
        let has_seen = |reader: &crate::reclaim::Reader| {
            reader.doorkeeper.lock().has_seen(hash.short(), entries)
        };
        self.store().readers().with(self.caller, has_seen)
    }
}

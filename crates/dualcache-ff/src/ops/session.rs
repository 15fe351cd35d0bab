//! One caller's reads and plain writes, each with the maintenance that it owes.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::time::Duration;

use cache_metrics::Cause;

use crate::entry::expiry::Ttl;
use crate::entry::hash::KeyHash;
use crate::entry::node::{NodeMeta, NodeRef};
use crate::entry::time::{Lifetime, Time};
use crate::maintenance::Inner;
use crate::maintenance::assist::{assist, assist_and_wait};
use crate::maintenance::garbage::Garbage;
use crate::shard::{Caller, Held, PinId, ShardGuard};
use crate::store::{Access, Priority, Reservation, Store};
use crate::sync::context::{self, LoadId};
use crate::sync::cycles::Dependency;
use crate::sync::{OnDrop, fence};
use crate::table::Slot;

/// A cache, and on whose behalf a call to it runs.
pub(crate) struct Session<'a, K, V> {
    pub(crate) inner: &'a Inner<K, V>,
    pub(crate) caller: Caller<'a>,
}

impl<K, V> Clone for Session<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Session<'_, K, V> {}

impl<'a, K, V> Session<'a, K, V> {
    pub(crate) fn store(self) -> &'a Store<K, V> {
        &self.inner.store
    }

    #[inline]
    pub(crate) fn lock(self, hash: KeyHash) -> ShardGuard<'a, K, V> {
        self.inner.shards().lock(hash)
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

    /// Publishes a value and unlocks. Every write of a value ends here.
    #[inline(always)]
    pub(crate) fn commit(
        self,
        reservation: Reservation<'_, K, V>,
        meta: &NodeMeta,
        key: K,
        value: V,
    ) -> Garbage<'a, K, V> {
        let Reservation { mut shard, slot, rejection } = reservation;
        let garbage = Garbage::take(self.inner, self.caller, &mut shard);
        match rejection {
            None => {
                shard.put(slot, meta, key, value);
                drop(shard);
            }
            Some(cause) => shard.reject(slot, *meta, key, value, cause),
        }
        if slot.is_some() {
            end_of_old_value();
        }
        garbage
    }

    /// Removes the entry in `slot` and unlocks. Every removal of one key ends here.
    pub(crate) fn commit_removal(
        self,
        mut shard: ShardGuard<'_, K, V>,
        slot: Slot,
        now: Time,
        cause: Cause,
    ) -> Garbage<'a, K, V> {
        let garbage = Garbage::take(self.inner, self.caller, &mut shard);
        shard.remove(slot, now, cause);
        drop(shard);
        end_of_old_value();
        garbage
    }

    /// What a write to `hash` owes once it holds no lock and no claim.
    #[inline]
    pub(crate) fn finish_write(self, hash: KeyHash) {
        assist_and_wait(self.inner, self.caller, hash);
    }

    /// Removes the key, and shows `f` its value unless that had expired.
    pub(crate) fn remove<R>(
        self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
        f: impl FnOnce(&V) -> R,
    ) -> Option<R> {
        let now = self.store().expiry.now();
        let mut shard = self.lock(hash);
        shard.claims_mut().supersede(hash.short(), &is_key, None);
        let slot = shard.find(hash.short(), is_key)?;
        let readers = self.store().readers();
        let (result, garbage) = readers.with(self.caller, |reader| {
            let guard = readers.enter(reader);
            let old = shard.node_for(slot, &guard);
            let garbage = self.commit_removal(shard, slot, now, Cause::Explicit);
            (self.store().expiry.is_live(old).then(|| f(old.value())), garbage)
        });
        garbage.dispose();
        assist(self.inner, self.caller);
        result
    }

    pub(crate) fn pin(self, hash: KeyHash, is_key: impl Fn(&K) -> bool) -> Option<PinId> {
        let now = self.store().expiry.now();
        let mut shard = self.lock(hash);
        let slot = shard.find(hash.short(), is_key)?;
        (shard.table().node(slot).deadline() > now).then(|| shard.pin(slot))
    }

    pub(crate) fn time_left(self, hash: KeyHash, is_key: impl Fn(&K) -> bool) -> Option<Duration> {
        let deadline = self.read(hash, is_key, Access::Peek, |node| node.deadline())?;
        Some(self.store().expiry.time_left(deadline))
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
            let key = node.key().clone();
            let value = node.value().clone();
            let (now, lifetime) = self.store().expiry.begin(Ttl::Own(ttl.into()));
            let lifetime = Lifetime { refresh: node.refresh(), ..lifetime };
            let meta = NodeMeta::new(hash, node.weight() as u32, now, lifetime);
            if node.deadline() <= now {
                return false;
            }

            let mut shard = self.lock(hash);
            let Some(slot) = held.slot(&shard) else { continue };
            shard.claims_mut().supersede_computes_of(hash.short(), node.id());
            if meta.is_expired() {
                shard.claims_mut().supersede(hash.short(), &is_key, None);
                self.commit_removal(shard, slot, now, Cause::Expired).dispose();
            } else {
                let garbage = Garbage::take(self.inner, self.caller, &mut shard);
                shard.put_copy(slot, &meta, key, value);
                drop(shard);
                end_of_old_value();
                garbage.dispose();
            }
            drop(held);
            self.finish_write(hash);
            return true;
        }
        false
    }

    /// The key's live entry, lent for as long as the caller likes.
    fn hold(self, hash: KeyHash, is_key: impl Fn(&K) -> bool) -> Option<Held<'a, K, V>> {
        let mut shard = self.lock(hash);
        let held = shard.find(hash.short(), is_key).map(|slot| Held::entry(&mut shard, slot));
        drop(shard);
        held.filter(|held| self.store().expiry.is_live(held.node()))
    }

    /// Runs user code that `load` cannot end without.
    #[inline]
    pub(crate) fn as_loader<R>(self, load: LoadId, f: impl FnOnce() -> R) -> R {
        let _restore = match self.caller {
            // With `std`, the thread's own context says as much.
            Caller::Worker(reader) if !cfg!(feature = "std") => {
                let outer = reader.local.is_loading.swap(true, Relaxed);
                Some(OnDrop(move || reader.local.is_loading.store(outer, Relaxed)))
            }
            _ => None,
        };
        context::loading(load, f)
    }

    /// Notes that the caller needs `load`. `None` if waiting for it could be waiting for itself.
    #[cfg(feature = "std")]
    #[inline]
    pub(crate) fn depend(self, load: LoadId) -> Option<Dependency> {
        crate::sync::cycles::depend(load)
    }

    /// With no way to trace who waits for whom, a worker that is inside a loader waits for nobody.
    #[cfg(not(feature = "std"))]
    pub(crate) fn depend(self, _load: LoadId) -> Option<Dependency> {
        match self.caller {
            Caller::Worker(reader) if !reader.local.is_loading.load(Relaxed) => Some(Dependency),
            _ => None,
        }
    }
}

impl<'a, K: Eq, V> Session<'a, K, V> {
    #[inline(always)]
    pub(crate) fn meta(self, hash: KeyHash, key: &K, value: &V, ttl: Ttl) -> NodeMeta {
        self.store().meta(self.caller, hash, key, value, ttl)
    }

    /// The write is compiled a second time for a weight of 1 and no deadline, which spares it a
    /// sixth of its instructions.
    #[inline(never)]
    pub(crate) fn insert(self, hash: KeyHash, key: K, value: V) {
        if self.store().is_uniform() {
            self.write(&NodeMeta::new(hash, 1, Time::START, Lifetime::ENDLESS), key, value);
        } else {
            self.insert_with_ttl(hash, key, value, Ttl::Usual);
        }
    }

    #[inline(never)]
    pub(crate) fn insert_with_ttl(self, hash: KeyHash, key: K, value: V, ttl: Ttl) {
        let meta = self.meta(hash, &key, &value, ttl);
        self.write(&meta, key, value);
    }

    #[inline(always)]
    pub(super) fn write(self, meta: &NodeMeta, key: K, value: V) {
        let reservation = self.reserve(meta, &key);
        self.commit(reservation, meta, key, value).dispose();
        self.finish_write(meta.hash);
    }

    /// Inserts, and returns a clone of the live value that the key had.
    pub(crate) fn swap(self, hash: KeyHash, key: K, value: V) -> Option<V>
    where
        V: Clone,
    {
        let meta = self.meta(hash, &key, &value, Ttl::Usual);
        let mut reservation = self.reserve(&meta, &key);
        let old = reservation.slot.map(|slot| Held::entry(&mut reservation.shard, slot));
        self.commit(reservation, &meta, key, value).dispose();
        // By the write's own time, so that the listener hears of a replacement exactly then.
        let old = old.filter(|old| old.node().deadline() > meta.now || meta.now == Time::START);
        let value = old.map(|old| old.node().value().clone());
        self.finish_write(hash);
        value
    }

    /// Notes a write to the key, and makes room for it.
    #[inline(always)]
    fn reserve(self, meta: &NodeMeta, key: &K) -> Reservation<'a, K, V> {
        let hash = meta.hash.short();
        let reservation = self.store().reserve(
            meta,
            Priority::Required,
            #[inline(always)]
            move |shard| {
                shard.claims_mut().supersede(hash, |other| other == key, None);
                shard.find(hash, |other| other == key).into()
            },
        );
        reservation.expect("a plain write is not cancelled")
    }
}

/// Follows an overwrite or a removal. Without it the caller's next read could pass the write, and
/// two threads that each wrote one key could both read the other key's old value.
#[inline]
pub(super) fn end_of_old_value() {
    fence(SeqCst);
}
